//! Waystation's persistent repository.
