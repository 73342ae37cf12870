//! The words of a channel's file. `docs/formats.md` gives the layout.
//!
//! No end ever holds a lock in it. A message becomes visible by one store, after its last byte, so
//! a source that dies or stops at any instruction has either sent it whole or not at all. Another
//! process may have written anything here, so no word is used as an index or a length unchecked.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use std::sync::atomic::{AtomicU64, fence};
use std::time::Duration;

use super::mapping::{self, Mapping};
use crate::Shape;

pub const MAGIC: u64 = u64::from_ne_bytes(*b"WAYSTPRT");
pub const VERSION: u64 = 1;

// What each end writes lies on cache lines of its own.
const SENT: usize = 16;
const TAKEN: usize = 32;
const SLOTS: usize = 48;
/// A slot starts with its message's count, time and length.
const SLOT_HEAD: usize = 3;
/// A reader has to copy again only if this many messages are begun while it copies one.
const SAMPLING_SLOTS: usize = 4;
const SAMPLING_TRIES: usize = 8;

#[derive(Clone, Copy)]
pub struct Layout {
    slots: usize,
    slot_words: usize,
    max_bytes: usize,
    pub header: [u64; 5],
}

impl Layout {
    pub fn new(shape: &Shape, agreement: u64) -> Self {
        let max_bytes = shape.max_bytes as usize;
        Self {
            slots: if shape.is_sampling() { SAMPLING_SLOTS } else { shape.depth as usize },
            slot_words: (SLOT_HEAD + max_bytes.div_ceil(8)).next_multiple_of(8),
            max_bytes,
            header: [MAGIC, VERSION, shape.depth.into(), shape.max_bytes.into(), agreement],
        }
    }

    pub fn bytes(&self) -> usize {
        (SLOTS + self.slots * self.slot_words) * 8
    }
}

/// A count that one end raises, and after it the word on which others sleep until it does.
#[derive(Clone, Copy)]
pub struct Counter<'a>(&'a AtomicU64, &'a AtomicU64);

impl Counter<'_> {
    pub fn get(self) -> u64 {
        self.0.load(SeqCst)
    }

    /// Makes a system call only if somebody sleeps.
    pub fn set(self, count: u64) {
        self.0.store(count, SeqCst);
        if self.1.load(SeqCst) != 0 {
            self.ring();
        }
    }

    pub fn ring(self) {
        self.1.store(0, SeqCst);
        mapping::wake(self.1);
    }

    /// May return early.
    pub fn await_change(self, seen: u64, longest: Duration) {
        self.1.store(u64::MAX, SeqCst);
        if self.get() == seen {
            mapping::sleep(self.1, longest);
        }
    }
}

pub struct Channel {
    pub mapping: Mapping,
    pub layout: Layout,
}

impl Channel {
    /// False once the file has been truncated or overwritten.
    pub fn is_whole(&self) -> bool {
        self.mapping.words()[0].load(Relaxed) == MAGIC
    }

    pub fn sent(&self) -> Counter<'_> {
        Counter(&self.mapping.words()[SENT], &self.mapping.words()[SENT + 1])
    }

    pub fn taken(&self) -> Counter<'_> {
        Counter(&self.mapping.words()[TAKEN], &self.mapping.words()[TAKEN + 1])
    }

    /// The head and the body of the slot of the message with this count.
    fn slot(&self, count: u64) -> (&[AtomicU64], &[AtomicU64]) {
        let Layout { slots, slot_words, .. } = self.layout;
        let start = SLOTS + (count % slots as u64) as usize * slot_words;
        self.mapping.words()[start..start + slot_words].split_at(SLOT_HEAD)
    }

    /// Sends the message with this count, which must fit.
    pub fn put(&self, count: u64, message: &[u8], time: u64) {
        let (head, body) = self.slot(count);
        head[0].store(0, Relaxed);
        fence(Release);
        head[1].store(time, Relaxed);
        head[2].store(message.len() as u64, Relaxed);
        let (whole, rest) = message.as_chunks();
        for (word, bytes) in body.iter().zip(whole) {
            word.store(u64::from_ne_bytes(*bytes), Relaxed);
        }
        if let Some(word) = body.get(whole.len()) {
            let mut last = [0; 8];
            last[..rest.len()].copy_from_slice(rest);
            word.store(u64::from_ne_bytes(last), Relaxed);
        }
        head[0].store(count, Release);
        self.sent().set(count);
    }

    /// Copies the message with this count, and gives its length and time. `None` if its slot holds
    /// anything else, or came to while it was copied.
    pub fn get(&self, count: u64, buffer: &mut [u8]) -> Option<(u32, u64)> {
        let (head, body) = self.slot(count);
        if head[0].load(Acquire) != count {
            return None;
        }
        let (time, bytes) = (head[1].load(Relaxed), head[2].load(Relaxed));
        let bytes = usize::try_from(bytes).ok().filter(|&it| it <= self.layout.max_bytes)?;
        let (whole, rest) = buffer.get_mut(..bytes)?.as_chunks_mut();
        if let Some(word) = body.get(whole.len()) {
            rest.copy_from_slice(&word.load(Relaxed).to_ne_bytes()[..rest.len()]);
        }
        for (bytes, word) in whole.iter_mut().zip(body) {
            *bytes = word.load(Relaxed).to_ne_bytes();
        }
        fence(Acquire);
        (head[0].load(Relaxed) == count).then_some((bytes as u32, time))
    }

    /// Like [`Self::get`], for the newest message.
    pub fn newest(&self, buffer: &mut [u8]) -> Option<(u32, u64)> {
        let counts = (0..SAMPLING_TRIES).map(|_| self.sent().get());
        counts.take_while(|&count| count != 0).find_map(|count| self.get(count, buffer))
    }
}
