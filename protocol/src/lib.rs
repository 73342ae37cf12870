//! Waystation's link messages and catch-up state machine.
