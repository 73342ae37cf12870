//! What changed between two versions.

use std::collections::HashSet;
use std::fmt;

use serde::{Deserialize, Serialize};

use super::{counterparts, join};
use crate::{Field, Fields, Schema, Type};

/// The changes from one schema to another. It displays one to a line.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct SchemaDiff {
    /// Empty only if the schemas are equal.
    pub changes: Vec<Change>,
}

/// One difference between two schemas.
///
/// `path` is the field's dotted path, under its new name; `from` and `to` are the old and the new.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(tag = "change", rename_all = "snake_case")]
#[non_exhaustive]
#[expect(missing_docs, reason = "the variants share their members, which are described above")]
pub enum Change {
    /// A field is new. Its default is given as JSON text.
    #[non_exhaustive]
    Added {
        path: String,
        #[serde(rename = "type")]
        ty: String,
        required: bool,
        default: Option<String>,
    },
    /// A field is gone.
    #[non_exhaustive]
    Removed { path: String },
    /// A field has a new name, and an alias says so.
    #[non_exhaustive]
    Renamed { path: String, from: String },
    /// A field has another type. The path `*` stands for the fields that are not listed.
    #[non_exhaustive]
    Type { path: String, from: String, to: String },
    /// An enum has other symbols, or has them in another order.
    #[non_exhaustive]
    Symbols { path: String, from: Vec<String>, to: Vec<String> },
    /// A field became required, or stopped being so.
    #[non_exhaustive]
    Required { path: String, to: bool },
    /// A field has another default, given as JSON text.
    #[non_exhaustive]
    Default { path: String, from: Option<String>, to: Option<String> },
    /// A field has other aliases.
    #[non_exhaustive]
    Aliases { path: String, from: Vec<String>, to: Vec<String> },
    /// The fields of a struct are in another order. The path is empty for the top level.
    #[non_exhaustive]
    Reordered { path: String },
    /// The key is made of other fields.
    #[non_exhaustive]
    Key { from: Vec<String>, to: Vec<String> },
}

impl Schema {
    /// What changed from this schema to `new`.
    pub fn diff(&self, new: &Self) -> SchemaDiff {
        let mut diff = SchemaDiff::default();
        diff.fields(self.fields(), new.fields(), "");
        match (self.other_fields(), new.other_fields()) {
            (Some(from), Some(to)) => diff.types(from, to, "*"),
            (Some(_), None) => diff.changes.push(Change::Removed { path: "*".to_owned() }),
            (None, Some(ty)) => {
                diff.added(&Field::new("*", ty.clone()).required(false), "*".to_owned())
            }
            (None, None) => {}
        }
        if self.key_fields() != new.key_fields() {
            let (from, to) = (self.key_fields().to_vec(), new.key_fields().to_vec());
            diff.changes.push(Change::Key { from, to });
        }
        diff
    }
}

impl SchemaDiff {
    fn fields(&mut self, old: &Fields, new: &Fields, parent: &str) {
        let (mut matched, mut order) = (HashSet::new(), Vec::new());
        for field in new {
            let path = join(parent, field.name());
            let before = counterparts(field, old).find(|before| {
                let free = before.name() == field.name() || new.named(before.name()).is_none();
                free && matched.insert(before.name())
            });
            match before {
                Some(before) => {
                    order.push(old.position(before.name()));
                    self.field(before, field, &path);
                }
                None => self.added(field, path),
            }
        }
        let removed = old.names().filter(|name| !matched.contains(name));
        self.changes.extend(removed.map(|name| Change::Removed { path: join(parent, name) }));
        if !order.is_sorted() {
            self.changes.push(Change::Reordered { path: parent.to_owned() });
        }
    }

    fn added(&mut self, field: &Field, path: String) {
        let (ty, default) = (field.ty().to_string(), default_text(field));
        self.changes.push(Change::Added { path, ty, required: field.is_required(), default });
    }

    fn field(&mut self, old: &Field, new: &Field, at: &str) {
        let path = || at.to_owned();
        if old.name() != new.name() {
            self.changes.push(Change::Renamed { path: path(), from: old.name().to_owned() });
        } else if old.aliases() != new.aliases() {
            let (from, to) = (old.aliases().to_vec(), new.aliases().to_vec());
            self.changes.push(Change::Aliases { path: path(), from, to });
        }
        self.types(old.ty(), new.ty(), at);
        if old.is_required() != new.is_required() {
            self.changes.push(Change::Required { path: path(), to: new.is_required() });
        }
        if old.default() != new.default() {
            let (from, to) = (default_text(old), default_text(new));
            self.changes.push(Change::Default { path: path(), from, to });
        }
    }

    fn types(&mut self, old: &Type, new: &Type, path: &str) {
        let (from, to) = (old.to_string(), new.to_string());
        if from != to {
            self.changes.push(Change::Type { path: path.to_owned(), from, to });
        }
        match (old.innermost(), new.innermost()) {
            (Type::Struct(old), Type::Struct(new)) => self.fields(old, new, path),
            (Type::Enum(old), Type::Enum(new)) if old != new => {
                let (from, to) = (old.to_vec(), new.to_vec());
                self.changes.push(Change::Symbols { path: path.to_owned(), from, to });
            }
            _ => {}
        }
    }
}

fn default_text(field: &Field) -> Option<String> {
    field.default().map(ToString::to_string)
}

impl fmt::Display for Change {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let names = |names: &[String]| format!("[{}]", names.join(", "));
        match self {
            Self::Added { path, ty, required, default } => {
                write!(f, "+ {path}: {ty}{}", if *required { "" } else { ", not required" })?;
                default.iter().try_for_each(|default| write!(f, ", default {default}"))
            }
            Self::Removed { path } => write!(f, "- {path}"),
            Self::Renamed { path, from } => write!(f, "~ {path}: renamed from {from}"),
            Self::Type { path, from, to } => write!(f, "~ {path}: {from} -> {to}"),
            Self::Symbols { path, from, to } => {
                write!(f, "~ {path}: symbols {} -> {}", names(from), names(to))
            }
            Self::Required { path, to: true } => write!(f, "~ {path}: now required"),
            Self::Required { path, to: false } => write!(f, "~ {path}: no longer required"),
            Self::Default { path, from, to } => {
                let [from, to] = [from, to].map(|default| default.as_deref().unwrap_or("none"));
                write!(f, "~ {path}: default {from} -> {to}")
            }
            Self::Aliases { path, from, to } => {
                write!(f, "~ {path}: aliases {} -> {}", names(from), names(to))
            }
            Self::Reordered { path } if path.is_empty() => f.write_str("~ fields reordered"),
            Self::Reordered { path } => write!(f, "~ {path}: fields reordered"),
            Self::Key { from, to } => write!(f, "~ key {} -> {}", names(from), names(to)),
        }
    }
}

impl fmt::Display for SchemaDiff {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let lines: Vec<_> = self.changes.iter().map(Change::to_string).collect();
        if lines.is_empty() { f.write_str("no changes") } else { f.write_str(&lines.join("\n")) }
    }
}
