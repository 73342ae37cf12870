//! The bytes of a segment: a header, then checksummed frames. `docs/formats.md` has the layout.

use std::ops::Range;

use crate::StoreError;
use crate::identity::FORMAT;

const MAGIC: [u8; 8] = *b"WAYSTLOG";
pub(super) const SEGMENT_HEADER_BYTES: u64 = 16;
const FRAME_HEADER_BYTES: usize = 28;
/// In the word that holds the record's length: this frame is the last of its commit.
const ENDS_COMMIT: u32 = 1 << 31;

pub(super) fn segment_header() -> Vec<u8> {
    let mut header = [&MAGIC[..], &FORMAT.to_le_bytes()].concat();
    header.extend(crc32fast::hash(&header).to_le_bytes());
    header
}

/// Refuses a segment of a newer format. A damaged header refuses nothing: frames prove
/// themselves.
pub(super) fn check_segment_header(id: u64, header: &[u8; 16]) -> Result<(), StoreError> {
    let [_, _, found, sum] = words(header);
    if header.starts_with(&MAGIC) && sum == crc32fast::hash(&header[..12]) && found > FORMAT {
        let what = format!("segment {id} of the log");
        return Err(StoreError::NewerFormat { what, found, known: FORMAT });
    }
    Ok(())
}

fn words<const N: usize>(bytes: &[u8]) -> [u32; N] {
    let (words, _) = bytes.as_chunks();
    std::array::from_fn(|index| u32::from_le_bytes(words[index]))
}

/// Writes and reads the frames of one segment.
#[derive(Clone, Copy)]
pub(super) struct Framer {
    pub salt: u32,
    pub segment: u64,
}

/// A sound frame, as places in the bytes that were scanned.
pub(super) struct Frame {
    pub record: Range<usize>,
    pub attachment: Range<usize>,
    /// False if the attachment is damaged. The record still says what was lost.
    pub is_whole: bool,
    ends_commit: bool,
}

/// What a scan found.
#[derive(Default)]
pub(super) struct Scanned {
    pub frames: Vec<Frame>,
    /// Where each unreadable stretch starts.
    pub bad: Vec<usize>,
    /// How far the segment was synced when its last frame was written.
    pub synced: u64,
}

impl Framer {
    /// Appends a frame to `out`, which will be written at `base`. `synced` is how far the
    /// segment is known to be on disk.
    pub fn put(
        self,
        out: &mut Vec<u8>,
        base: u64,
        synced: u64,
        [record, attachment]: [&[u8]; 2],
        ends_commit: bool,
    ) {
        let start = out.len();
        let flag = if ends_commit { ENDS_COMMIT } else { 0 };
        let lengths = [record.len() as u32 | flag, attachment.len() as u32];
        for word in lengths.into_iter().chain([synced as u32, (synced >> 32) as u32]) {
            out.extend(word.to_le_bytes());
        }
        out.extend(
            [record, attachment].into_iter().flat_map(|part| crc32fast::hash(part).to_le_bytes()),
        );
        out.extend(self.header_sum(base + start as u64, &out[start..]).to_le_bytes());
        out.extend_from_slice(record);
        out.extend_from_slice(attachment);
    }

    /// A header is valid only at its own place in its own store.
    fn header_sum(self, offset: u64, header: &[u8]) -> u32 {
        let mut sum = crc32fast::Hasher::new_with_initial(self.salt);
        sum.update(&(u128::from(self.segment) << 64 | u128::from(offset)).to_le_bytes());
        sum.update(header);
        sum.finalize()
    }

    /// Finds every sound frame in `bytes`, which lie at `base`. After damage it searches on.
    pub fn scan(self, bytes: &[u8], base: u64) -> Scanned {
        let mut scanned = Scanned::default();
        let (mut at, mut in_damage) = (0, false);
        while at < bytes.len() {
            match self.frame_at(bytes, base, at) {
                Some((frame, synced)) => {
                    scanned.bad.extend((!frame.is_whole).then_some(at));
                    (at, in_damage) = (frame.attachment.end, false);
                    scanned.synced = scanned.synced.max(synced);
                    scanned.frames.push(frame);
                }
                None => {
                    scanned.bad.extend((!in_damage).then_some(at));
                    (at, in_damage) = (at + 1, true);
                }
            }
        }
        scanned
    }

    fn frame_at(self, bytes: &[u8], base: u64, at: usize) -> Option<(Frame, u64)> {
        let header = bytes.get(at..at + FRAME_HEADER_BYTES)?;
        let [record_word, attachment_len, low, high, record_sum, attachment_sum, sum] =
            words(header);
        let start = at + FRAME_HEADER_BYTES;
        let record = start..start + (record_word & !ENDS_COMMIT) as usize;
        let attachment = record.end..record.end + attachment_len as usize;
        bytes.get(attachment.clone())?;
        let sound = !record.is_empty()
            && sum == self.header_sum(base + at as u64, &header[..24])
            && record_sum == crc32fast::hash(&bytes[record.clone()]);
        let is_whole = sound && attachment_sum == crc32fast::hash(&bytes[attachment.clone()]);
        let frame =
            Frame { record, attachment, is_whole, ends_commit: record_word & ENDS_COMMIT != 0 };
        sound.then_some((frame, u64::from(high) << 32 | u64::from(low)))
    }
}

impl Scanned {
    /// For the log's last segment: drops the torn tail and returns where it starts. What is
    /// unreadable before the synced point is damage and stays. After that point, nothing past
    /// the first flaw was acknowledged, nor was a commit without its last frame.
    pub fn cut_torn_tail(&mut self, base: u64, len: usize) -> usize {
        let synced = (self.synced.saturating_sub(base) as usize).min(len);
        let flaw = self.bad.iter().copied().find(|&at| at >= synced).unwrap_or(len);
        let mut commit_ends =
            self.frames.iter().filter(|f| f.ends_commit).map(|f| f.attachment.end);
        let end = commit_ends.rfind(|&end| end <= flaw).unwrap_or(0).max(synced);
        self.frames.retain(|frame| frame.attachment.end <= end);
        self.bad.retain(|&at| at < end);
        end
    }
}
