//! Looking at eight bytes at a time. A loop over a short cell's bytes mostly costs its
//! unpredictable end, and these have none.

const ONES: u64 = u64::from_le_bytes([1; 8]);
const LOW_BITS: u64 = ONES * 0x7f;

/// The top bit of each byte that is not zero.
fn nonzero(word: u64) -> u64 {
    (((word & LOW_BITS) + LOW_BITS) | word) & !LOW_BITS
}

/// A bit for each place of `byte` among the first 64 of `bytes`, the first place lowest.
#[inline]
pub(super) fn places_of(byte: u8, bytes: &[u8]) -> u64 {
    let mut padded = [!byte; 64];
    let len = bytes.len().min(64);
    padded[..len].copy_from_slice(&bytes[..len]);
    padded.as_chunks().0.iter().rev().fold(0, |places, word| {
        let others = nonzero(u64::from_le_bytes(*word) ^ (ONES * u64::from(byte)));
        // The product gathers the bytes' bits in its top byte.
        places << 8 | (others >> 7 ^ ONES).wrapping_mul(0x0102_0408_1020_4080) >> 56
    })
}

/// The first `len` of these bytes as an integer, if they spell one as it would be printed.
#[inline]
pub(super) fn integer(bytes: [u8; 8], len: usize) -> Option<i64> {
    let is_negative = bytes[0] == b'-';
    let digits = len.wrapping_sub(is_negative.into());
    if len > 8 || !(1..=8).contains(&digits) {
        return None;
    }
    let word = (u64::from_le_bytes(bytes) >> (8 * u32::from(is_negative))) ^ (ONES * 0x30);
    let has_leading_zero = (word as u8 == 0) & (len > 1);
    let word = word << (8 * (8 - digits));
    let above_nine = (((word & LOW_BITS) + ONES * 0x76) | word) & !LOW_BITS;
    if has_leading_zero | (above_nine != 0) {
        return None;
    }
    let pairs = (word * 10 + (word >> 8)) & 0x00ff_00ff_00ff_00ff;
    let fours = (pairs * 100 + (pairs >> 16)) & 0x0000_ffff_0000_ffff;
    let number = ((fours & 0xffff) * 10_000 + (fours >> 32)) as i64;
    Some(if is_negative { -number } else { number })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn drawn<const N: usize>(rng: &mut fastrand::Rng, from: &[u8]) -> [u8; N] {
        std::array::from_fn(|_| from[rng.usize(..from.len())])
    }

    #[test]
    fn places_are_those_of_a_plain_search() {
        let mut rng = fastrand::Rng::with_seed(1);
        for len in (0..=70).cycle().take(2000) {
            let bytes = &drawn::<70>(&mut rng, b",,-+\0\xac\xd3\xff")[..len];
            let places = bytes.iter().take(64).enumerate().filter(|&(_, &byte)| byte == b',');
            assert_eq!(
                places_of(b',', bytes),
                places.map(|(at, _)| 1 << at).sum::<u64>(),
                "{bytes:?}"
            );
        }
    }

    #[test]
    fn an_integer_is_what_prints_back_the_same() {
        let mut rng = fastrand::Rng::with_seed(1);
        for len in (0..=8).cycle().take(100_000) {
            let bytes = drawn(&mut rng, b"000123456789999--+/: \xb5");
            let text = String::from_utf8_lossy(&bytes[..len]);
            let expected = text.parse().ok().filter(|number: &i64| number.to_string() == text);
            assert_eq!(integer(bytes, len), expected, "{text}");
        }
        assert_eq!(integer(*b"-1234567", 9), None);
    }
}
