//! Waystation's participant: writers, readers and links.
