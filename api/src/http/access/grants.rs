//! Roles, and the topics on which a token has them.

use std::fmt;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use waystation_schema::TopicName;
use wildmatch::WildMatch;

/// What may be done to a topic. Each role also shows its settings, counts and schemas.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Role {
    /// Read its samples and instances.
    Read,
    /// Write samples and end instances, but not read them.
    Write,
    /// Both, and define, declare and purge.
    Admin,
}

impl fmt::Display for Role {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Read => "read",
            Self::Write => "write",
            Self::Admin => "admin",
        })
    }
}

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(from = "String", into = "String")]
struct Pattern(WildMatch);

impl From<String> for Pattern {
    fn from(text: String) -> Self {
        Self(WildMatch::new(&text))
    }
}

impl From<Pattern> for String {
    fn from(pattern: Pattern) -> Self {
        pattern.0.pattern()
    }
}

/// The topic patterns of each role. In a pattern, `*` is any text and `?` any one character.
#[derive(Debug, Clone, Default, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Grants {
    #[serde(default)]
    #[schema(value_type = Vec<String>, required)]
    read: Vec<Pattern>,
    #[serde(default)]
    #[schema(value_type = Vec<String>, required)]
    write: Vec<Pattern>,
    #[serde(default)]
    #[schema(value_type = Vec<String>, required)]
    admin: Vec<Pattern>,
}

impl Grants {
    /// Adds a role on the topics that match.
    #[must_use]
    pub fn with(mut self, role: Role, pattern: &str) -> Self {
        let patterns = match role {
            Role::Read => &mut self.read,
            Role::Write => &mut self.write,
            Role::Admin => &mut self.admin,
        };
        patterns.push(pattern.to_owned().into());
        self
    }

    /// With `None`, those of any role.
    fn patterns(&self, role: Option<Role>) -> impl Iterator<Item = &WildMatch> {
        let of = |own, patterns| role.is_none_or(|role| role == own).then_some(patterns);
        let lists = [of(Role::Read, &self.read), of(Role::Write, &self.write), Some(&self.admin)];
        lists.into_iter().flatten().flatten().map(|pattern| &pattern.0)
    }

    pub(in crate::http) fn cover_all(&self, role: Option<Role>) -> bool {
        self.patterns(role).any(|pattern| pattern.pattern_chars() == ['*'])
    }

    /// The built-in topics describe all others, so only `*` covers them, whatever else matches.
    pub(in crate::http) fn cover(&self, role: Option<Role>, topic: &str) -> bool {
        self.cover_all(role)
            || (!is_built_in(topic) && self.patterns(role).any(|pattern| pattern.matches(topic)))
    }
}

pub(super) fn is_built_in(topic: &str) -> bool {
    topic.parse::<TopicName>().is_ok_and(|name| waystation_store::is_built_in(&name))
}
