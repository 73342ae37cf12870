//! The idempotency keys that a topic remembers.

use std::collections::{HashMap, VecDeque};

use serde::{Deserialize, Serialize};
use waystation_schema::Epoch;
use waystation_schema::model::SeqRange;
use xxhash_rust::xxh3::{Xxh3, xxh3_128};

use crate::block::SchemaId;

/// Names a write, so that a retry of it stores nothing twice.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Idempotency {
    key: (u64, u64),
    request: u64,
}

impl Idempotency {
    /// For the write that the caller calls `key`. `request` is whatever must be the same in a
    /// retry, so that a key used for something else is noticed.
    pub fn new(key: &[u8], request: &[&[u8]]) -> Self {
        let (key, mut hash) = (xxh3_128(key), Xxh3::new());
        for part in request {
            hash.update(&(part.len() as u64).to_le_bytes());
            hash.update(part);
        }
        Self { key: ((key >> 64) as u64, key as u64), request: hash.digest() }
    }
}

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Receipt {
    pub write: Idempotency,
    pub epoch: Epoch,
    pub seqs: SeqRange,
    pub schema: SchemaId,
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(from = "Vec<Receipt>", into = "Vec<Receipt>")]
pub(crate) struct Receipts {
    by_key: HashMap<(u64, u64), Receipt>,
    order: VecDeque<(u64, u64)>,
}

impl Receipts {
    /// The receipt under the same key, which may be for another request.
    pub fn get(&self, write: Idempotency) -> Option<Receipt> {
        self.by_key.get(&write.key).copied()
    }

    pub fn insert(&mut self, receipt: Receipt, keep: usize) {
        if self.by_key.insert(receipt.write.key, receipt).is_none() {
            self.order.push_back(receipt.write.key);
        }
        while self.order.len() > keep
            && let Some(oldest) = self.order.pop_front()
        {
            self.by_key.remove(&oldest);
        }
    }
}

impl From<Vec<Receipt>> for Receipts {
    fn from(list: Vec<Receipt>) -> Self {
        let mut receipts = Self::default();
        list.into_iter().for_each(|receipt| receipts.insert(receipt, usize::MAX));
        receipts
    }
}

impl From<Receipts> for Vec<Receipt> {
    fn from(receipts: Receipts) -> Self {
        receipts.order.iter().filter_map(|key| receipts.by_key.get(key).copied()).collect()
    }
}
