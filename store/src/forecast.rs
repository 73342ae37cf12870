//! What a change of retention would delete.
