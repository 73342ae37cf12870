//! Which changes a topic allows.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::readable::{self, Cause};
use crate::Schema;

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

impl Compatibility {
    /// Checks a new version against the earlier ones, given oldest first.
    ///
    /// One schema can read another if a [`Projection`](crate::Projection) into it is sure to
    /// succeed by defaults, widening and declared renames alone. The key is not compared.
    pub fn check<'a>(
        self,
        new: &Schema,
        earlier: impl IntoIterator<Item = &'a Schema>,
    ) -> Result<(), Incompatible> {
        let (backward, forward, versions) = match self {
            Self::None => return Ok(()),
            Self::Backward => (true, false, 1),
            Self::Forward => (false, true, 1),
            Self::Full => (true, true, 1),
            Self::BackwardTransitive => (true, false, usize::MAX),
            Self::ForwardTransitive => (false, true, usize::MAX),
            Self::FullTransitive => (true, true, usize::MAX),
        };
        let earlier: Vec<_> = earlier.into_iter().collect();
        for (index, old) in earlier.iter().enumerate().rev().take(versions) {
            for (wanted, new_reads, reader, writer) in
                [(backward, true, new, *old), (forward, false, *old, new)]
            {
                if wanted && let Err((path, cause)) = readable::check(reader, writer) {
                    let is_last = index + 1 == earlier.len();
                    let version =
                        if is_last { "the previous version" } else { "an earlier version" };
                    let explanation = explain(&cause, new_reads, version);
                    return Err(Incompatible { mode: self, index, path, explanation });
                }
            }
        }
        Ok(())
    }
}

/// The cause and the way out, which is always a change to the new version.
fn explain(cause: &Cause, new_reads: bool, old: &str) -> String {
    match (cause, new_reads) {
        (Cause::Absent, true) => format!(
            "is required, but samples of {old} may lack it; give it a default, make it not \
             required, or declare its old name as an alias"
        ),
        (Cause::Absent, false) => format!(
            "is required by {old}, but new samples may lack it; keep it required, or first \
             register a version that gives it a default"
        ),
        (Cause::Null, true) => format!("may be null in samples of {old}; keep its type optional"),
        (Cause::Null, false) => {
            format!(
                "may now be null, which {old} does not take; put the nulls in a new optional field"
            )
        }
        (Cause::Symbol(symbol), true) => {
            format!(
                "drops the enum value `{symbol}`, which samples of {old} may hold; keep the value"
            )
        }
        (Cause::Symbol(symbol), false) => format!(
            "adds the enum value `{symbol}`, which {old} does not know; put it in a new optional field"
        ),
        (Cause::Type { reader, writer }, true) => format!(
            "is {reader}, which cannot hold every {writer} of {old}; keep the type, widen it, or \
             use a new optional field"
        ),
        (Cause::Type { reader, writer }, false) => format!(
            "is {writer}, which does not always fit the {reader} of {old}; keep the type, or use \
             a new optional field"
        ),
    }
}

/// Why a new version is refused, and the way out.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error(
    "the schema breaks {mode} compatibility: field `{path}` {explanation} \
     (or relax the topic's compatibility)"
)]
pub struct Incompatible {
    mode: Compatibility,
    index: usize,
    path: String,
    explanation: String,
}

impl Incompatible {
    /// The field at fault. `[]` stands for the elements of a sequence, and `*` for any map key.
    pub fn path(&self) -> &str {
        &self.path
    }

    /// Which of the earlier versions it conflicts with, from 0 for the oldest given.
    pub fn earlier_index(&self) -> usize {
        self.index
    }
}

impl std::str::FromStr for Compatibility {
    type Err = serde::de::value::Error;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        Self::deserialize(serde::de::value::StrDeserializer::new(text))
    }
}

impl fmt::Display for Compatibility {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}
