//! What was fetched last.

use std::collections::{HashMap, VecDeque};
use std::hash::Hash;

const BYTES: usize = 32 << 20;
/// About what an entry takes beside its value.
const ENTRY_BYTES: usize = 512;

/// The oldest entries go first. The newest stays whatever its size.
pub(super) struct Cache<K, V> {
    values: HashMap<K, (V, usize)>,
    order: VecDeque<K>,
    bytes: usize,
}

impl<K, V> Default for Cache<K, V> {
    fn default() -> Self {
        Self { values: HashMap::new(), order: VecDeque::new(), bytes: 0 }
    }
}

impl<K: Clone + Eq + Hash, V> Cache<K, V> {
    pub fn get(&self, key: &K) -> Option<&V> {
        self.values.get(key).map(|(value, _)| value)
    }

    pub fn insert(&mut self, key: K, value: V, bytes: usize) {
        self.bytes += bytes + ENTRY_BYTES;
        match self.values.insert(key.clone(), (value, bytes + ENTRY_BYTES)) {
            Some((_, replaced)) => self.bytes -= replaced,
            None => self.order.push_back(key),
        }
        while self.bytes > BYTES && self.order.len() > 1 {
            let oldest = self.order.pop_front().and_then(|key| self.values.remove(&key));
            self.bytes -= oldest.map_or(0, |(_, bytes)| bytes);
        }
    }
}
