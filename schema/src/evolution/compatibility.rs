//! Which changes a topic allows.

use std::fmt;

use serde::{Deserialize, Serialize};

/// What a new version of a topic's schema must keep possible.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Compatibility {
    /// Any change is allowed.
    #[default]
    None,
    /// The new version can read samples of the one before.
    Backward,
    /// The version before can read samples of the new one.
    Forward,
    /// Both backward and forward.
    Full,
    /// The new version can read samples of every earlier one.
    BackwardTransitive,
    /// Every earlier version can read samples of the new one.
    ForwardTransitive,
    /// Both backward and forward, with every earlier version.
    FullTransitive,
}

impl fmt::Display for Compatibility {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}
