//! Named values in order.

use std::collections::HashSet;
use std::fmt;
use std::sync::Arc;

use crate::{Value, ValueError};

/// A sample's data, or a struct or map inside it. It displays as JSON.
///
/// Fields keep their order, but equality ignores it. A field that is absent is not in the record;
/// one that is null is. Names are `Arc<str>` so that many records can share them.
#[derive(Clone, Default, Eq)]
pub struct Record(Vec<(Arc<str>, Value)>);

impl Record {
    /// A record with no fields.
    pub const fn new() -> Self {
        Self(Vec::new())
    }

    /// A record with room for this many fields.
    pub fn with_capacity(fields: usize) -> Self {
        Self(Vec::with_capacity(fields))
    }

    /// The number of fields.
    pub fn len(&self) -> usize {
        self.0.len()
    }

    /// Whether there are no fields.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The value of a field, or `None` if it is absent.
    pub fn get(&self, name: &str) -> Option<&Value> {
        self.position(name).map(|at| &self.0[at].1)
    }

    /// The value of a field, to change it.
    pub fn get_mut(&mut self, name: &str) -> Option<&mut Value> {
        self.position(name).map(|at| &mut self.0[at].1)
    }

    /// The value at a dotted path such as `properties.id`. A field whose own name holds the dots
    /// wins over a nested one.
    pub fn get_path(&self, path: &str) -> Option<&Value> {
        self.get(path).or_else(|| {
            path.rmatch_indices('.').find_map(|(dot, _)| {
                self.get(&path[..dot])?.as_record()?.get_path(&path[dot + 1..])
            })
        })
    }

    /// Sets a field, in its place or else at the end, and returns the value that it had.
    pub fn set(&mut self, name: impl Into<Arc<str>>, value: impl Into<Value>) -> Option<Value> {
        let name = name.into();
        if let Some(old) = self.get_mut(&name) {
            return Some(std::mem::replace(old, value.into()));
        }
        self.push(name, value);
        None
    }

    /// This record with a field set.
    #[must_use]
    pub fn with(mut self, name: impl Into<Arc<str>>, value: impl Into<Value>) -> Self {
        self.set(name, value);
        self
    }

    /// Appends a field without looking for its name. A record with a name twice cannot be encoded.
    pub fn push(&mut self, name: impl Into<Arc<str>>, value: impl Into<Value>) {
        self.0.push((name.into(), value.into()));
    }

    /// Takes a field out, keeping the order of the others.
    pub fn remove(&mut self, name: &str) -> Option<Value> {
        self.position(name).map(|at| self.0.remove(at).1)
    }

    /// The fields in order.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = (&Arc<str>, &Value)> + Clone {
        self.0.iter().map(|(name, value)| (name, value))
    }

    /// The fields in order, to change their values.
    pub fn iter_mut(&mut self) -> impl ExactSizeIterator<Item = (&Arc<str>, &mut Value)> {
        self.0.iter_mut().map(|(name, value)| (&*name, value))
    }

    /// The names in order.
    pub fn names(&self) -> impl ExactSizeIterator<Item = &str> + Clone {
        self.0.iter().map(|(name, _)| &**name)
    }

    fn position(&self, name: &str) -> Option<usize> {
        self.names().position(|own| own == name)
    }

    /// Refuses a record that has one name twice.
    pub(crate) fn check_unique(&self) -> Result<(), ValueError> {
        let repeated = if self.len() <= 32 {
            let earlier = |at| self.names().take(at);
            self.names().enumerate().find(|(at, name)| earlier(*at).any(|other| other == *name))
        } else {
            let mut seen = HashSet::with_capacity(self.len());
            self.names().enumerate().find(|(_, name)| !seen.insert(*name))
        };
        repeated.map_or(Ok(()), |(_, name)| Err(ValueError::duplicate(name)))
    }

    pub(crate) fn sorted(&self) -> Vec<&(Arc<str>, Value)> {
        let mut entries: Vec<_> = self.0.iter().collect();
        entries.sort_by(|a, b| a.0.cmp(&b.0));
        entries
    }
}

impl PartialEq for Record {
    fn eq(&self, other: &Self) -> bool {
        if self.names().eq(other.names()) {
            self.0 == other.0
        } else {
            self.sorted() == other.sorted()
        }
    }
}

impl fmt::Debug for Record {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_map().entries(self.iter()).finish()
    }
}

impl<N: Into<Arc<str>>, V: Into<Value>> FromIterator<(N, V)> for Record {
    fn from_iter<I: IntoIterator<Item = (N, V)>>(fields: I) -> Self {
        Self(fields.into_iter().map(|(name, value)| (name.into(), value.into())).collect())
    }
}

impl IntoIterator for Record {
    type Item = (Arc<str>, Value);
    type IntoIter = std::vec::IntoIter<Self::Item>;

    fn into_iter(self) -> Self::IntoIter {
        self.0.into_iter()
    }
}
