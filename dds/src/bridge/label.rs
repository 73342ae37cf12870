//! What a stored sample remembers of its DDS writer.
//!
//! The bytes are `D`, a version, the writer's GUID, two sequence numbers and a byte of flags. A deadline
//! and a lease follow unless both are infinite. Numbers have 8 bytes, lowest first.

use std::ops::RangeInclusive;

use crate::cdr::Representation;
use crate::terms::{Guid, Offer};

const MAGIC: [u8; 2] = [b'D', 1];

#[derive(Debug, Clone, PartialEq)]
pub struct Label {
    pub writer: Guid,
    /// The writer's numbers that the bridge had dealt with once it had stored this.
    pub covers: RangeInclusive<u64>,
    pub representation: Representation,
    pub offer: Offer,
}

impl Label {
    pub fn to_bytes(&self) -> Vec<u8> {
        let Offer { deadline_nanos, lease_nanos, .. } = self.offer;
        let flags = u8::from(self.representation == Representation::Xcdr2)
            | u8::from(self.offer.is_exclusive) << 1
            | u8::from(self.offer.is_coherent) << 2
            | u8::from(self.offer.is_ordered) << 3
            | (self.offer.liveliness & 3) << 4
            | (self.offer.access_scope & 3) << 6;
        let [first, last] = [self.covers.start(), self.covers.end()].map(|seq| seq.to_le_bytes());
        let mut bytes = [&MAGIC[..], &self.writer, &first, &last, &[flags]].concat();
        if deadline_nanos.min(lease_nanos) < i64::MAX {
            bytes.extend([deadline_nanos, lease_nanos].map(i64::to_le_bytes).as_flattened());
        }
        bytes
    }

    /// `None` for a sample that did not come from DDS.
    pub fn read(bytes: &[u8]) -> Option<Self> {
        let (writer, rest) = bytes.strip_prefix(&MAGIC)?.split_first_chunk()?;
        let (first, rest) = rest.split_first_chunk()?;
        let (last, rest) = rest.split_first_chunk()?;
        let (flags, rest) = rest.split_first()?;
        let duration =
            |at| rest.as_chunks().0.get(at).copied().map_or(i64::MAX, i64::from_le_bytes);
        Some(Self {
            writer: *writer,
            covers: u64::from_le_bytes(*first)..=u64::from_le_bytes(*last),
            representation: [Representation::Xcdr1, Representation::Xcdr2][usize::from(flags & 1)],
            offer: Offer {
                is_exclusive: flags & 1 << 1 != 0,
                is_coherent: flags & 1 << 2 != 0,
                is_ordered: flags & 1 << 3 != 0,
                liveliness: flags >> 4 & 3,
                access_scope: flags >> 6,
                deadline_nanos: duration(0),
                lease_nanos: duration(1),
            },
        })
    }
}
