//! CDR for types that are known only at run time: XCDR1 and XCDR2 of DDS-XTypes 1.3, in both byte
//! orders. `input` and `output` have the framing, and `decode` and `encode` walk a type over it.

mod decode;
mod encode;
pub(crate) mod input;
mod key;
pub(crate) mod output;

pub use decode::Decoded;
pub use key::KeyHash;

use crate::types::Extensibility;

/// A version of extended CDR.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Representation {
    /// Classic CDR, with parameter lists for optional and mutable members.
    Xcdr1,
    /// The second version, which DDS-XTypes prefers.
    Xcdr2,
}

/// A version of CDR and a byte order.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Encoding {
    /// The version.
    pub representation: Representation,
    /// The byte order.
    pub is_big_endian: bool,
}

/// Why bytes are no value of a type, or a value has no bytes in it.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct CdrError(pub(crate) String);

pub(crate) type Result<T> = std::result::Result<T, CdrError>;

pub(crate) fn refuse<T>(cause: impl Into<String>) -> Result<T> {
    Err(CdrError(cause.into()))
}

impl CdrError {
    fn in_member(self, name: &str) -> Self {
        Self(format!("in {name:?}, {}", self.0))
    }
}

/// The length of the header that says how a payload is encoded.
const HEADER_BYTES: usize = 4;
/// The XCDR1 parameter that is followed by a header with 32-bit fields.
const EXTENDED_PARAMETER: u16 = 0x3f01;
const LAST_PARAMETER: u16 = 0x3f02;
const MEMBER_ID_BITS: u32 = 0x0fff_ffff;

impl Encoding {
    /// Little-endian, as nearly every writer is.
    pub const fn little(representation: Representation) -> Self {
        Self { representation, is_big_endian: false }
    }

    /// What a payload's header says. In XCDR1 an appendable type passes for a final one.
    pub fn of(payload: &[u8]) -> Result<(Self, Extensibility)> {
        use Representation::{Xcdr1, Xcdr2};
        let &[high, low, _, _, ..] = payload else { return refuse("it has no CDR header") };
        let (representation, extensibility) = match (high, low & !1) {
            (0, 0) => (Xcdr1, Extensibility::Final),
            (0, 2) => (Xcdr1, Extensibility::Mutable),
            (0, 6) => (Xcdr2, Extensibility::Final),
            (0, 8) => (Xcdr2, Extensibility::Appendable),
            (0, 10) => (Xcdr2, Extensibility::Mutable),
            _ => return refuse(format!("its encoding, {high:#04x}{low:02x}, is not CDR")),
        };
        Ok((Self { representation, is_big_endian: low & 1 == 0 }, extensibility))
    }

    fn header(self, extensibility: Extensibility) -> [u8; HEADER_BYTES] {
        let kind = match (self.representation, extensibility) {
            (Representation::Xcdr1, Extensibility::Mutable) => 2,
            (Representation::Xcdr1, _) => 0,
            (Representation::Xcdr2, Extensibility::Final) => 6,
            (Representation::Xcdr2, Extensibility::Appendable) => 8,
            (Representation::Xcdr2, Extensibility::Mutable) => 10,
        };
        [0, kind | u8::from(!self.is_big_endian), 0, 0]
    }

    fn is_xcdr2(self) -> bool {
        self.representation == Representation::Xcdr2
    }

    /// The bytes to skip at `offset` before a number of `size` bytes.
    fn padding(self, offset: usize, size: usize) -> usize {
        let alignment = size.min(if self.is_xcdr2() { 4 } else { 8 });
        offset.wrapping_neg() & (alignment - 1)
    }
}

/// Which members a payload has.
#[derive(Clone, Copy, PartialEq)]
enum Part {
    All,
    /// The key members, framed as their types are. A dispose carries this.
    Key,
    /// The key members by their ids, as if every type were final. A key hash is made of this.
    BareKey,
}
