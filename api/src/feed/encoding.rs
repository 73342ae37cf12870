//! Finding a text's encoding and turning it into UTF-8.
//!
//! Bytes that are not valid in the encoding stay invalid in the output. They then spoil only the record
//! that holds them, which is reported with its line, and nothing is replaced by U+FFFD unseen.

use std::borrow::Cow;

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{DecoderResult, Encoding, REPLACEMENT, UTF_8, UTF_16BE, UTF_16LE};

use super::error::{Error, Warning, quoted};
use super::lines;

/// Stands for undecodable input; it never occurs in UTF-8.
const INVALID: u8 = 0xFF;
/// How much non-ASCII text a code page is guessed from. More makes the guess slower and no better.
const GUESS_BYTES: usize = 64 << 10;

/// The text of a record, once it is known to be whole.
pub(super) fn utf8(bytes: &[u8]) -> Result<&str, Error> {
    str::from_utf8(bytes).map_err(|error| {
        let before = &bytes[..error.valid_up_to()];
        let before = String::from_utf8_lossy(&before[before.len().saturating_sub(24)..]);
        let cause = format!(
            "the bytes after {} are not valid in the input's text encoding; mend them, or set `encoding`",
            quoted(&before)
        );
        Error::malformed(cause).settled_by("encoding")
    })
}

/// The encoding that the input or its sender states, and the length of the byte-order mark.
pub(super) fn stated(
    start: &[u8],
    label: Option<&str>,
) -> Result<(Option<&'static Encoding>, usize), Error> {
    let named = label.map(by_label).transpose()?;
    if start.starts_with(b"\xFF\xFE\0\0") || start.starts_with(b"\0\0\xFE\xFF") {
        let cause = "the input is in UTF-32; save it as UTF-8 or UTF-16";
        return Err(Error::new(super::ErrorKind::UnsupportedFormat, cause));
    }
    if let Some((encoding, mark_bytes)) = Encoding::for_bom(start) {
        return Ok((Some(encoding), mark_bytes));
    }
    let unmarked = match start {
        [1..=255, 0, 1..=255, 0, ..] => Some(UTF_16LE),
        [0, 1..=255, 0, 1..=255, ..] => Some(UTF_16BE),
        _ => None,
    };
    Ok((named.or(unmarked).or_else(|| xml_declared(start)), 0))
}

fn by_label(label: &str) -> Result<&'static Encoding, Error> {
    // Windows users know their code pages by number, which WHATWG has labels for only in part.
    let alias = match label.to_ascii_lowercase().as_str() {
        "cp932" => "shift_jis",
        "cp936" => "gbk",
        "cp949" => "euc-kr",
        "cp950" => "big5",
        "latin-1" => "latin1",
        _ => label,
    };
    Encoding::for_label_no_replacement(alias.as_bytes()).ok_or_else(|| {
        let cause = format!(
            "the encoding {} is not known; use a name such as utf-8, utf-16le, windows-1252 or shift_jis",
            quoted(label)
        );
        Error::invalid_option("encoding", cause)
    })
}

fn xml_declared(start: &[u8]) -> Option<&'static Encoding> {
    let start = start.get(..256).unwrap_or(start);
    match quick_xml::Reader::from_reader(start).read_event() {
        // A declaration that could be read as ASCII is not in UTF-16, whatever it says.
        Ok(quick_xml::events::Event::Decl(declaration)) => declaration
            .encoder()
            .filter(|&encoding| ![UTF_16LE, UTF_16BE, REPLACEMENT].contains(&encoding)),
        _ => None,
    }
}

/// Weighs the evidence for the encoding of a text that states none.
#[derive(Default)]
pub(super) struct Guesser {
    utf8_chars: u64,
    invalid_runs: u64,
    /// The start of a character that the next block will finish.
    unfinished: Vec<u8>,
    /// The first lines that are not ASCII.
    sample: Vec<u8>,
}

impl Guesser {
    pub fn feed(&mut self, block: &[u8]) {
        if self.unfinished.is_empty() && block.is_ascii() {
            return;
        }
        for line in lines::split(block).filter(|line| !line.is_ascii()) {
            let Some(room @ 1..) = GUESS_BYTES.checked_sub(self.sample.len()) else { break };
            let lead_in = Encoding::ascii_valid_up_to(line).saturating_sub(20);
            self.sample.extend(line[lead_in..].iter().take(room).chain(b"\n"));
        }
        let joined = [&std::mem::take(&mut self.unfinished), block].concat();
        let mut chunks = joined.utf8_chunks().peekable();
        while let Some(chunk) = chunks.next() {
            self.utf8_chars += chunk.valid().bytes().filter(|&byte| byte >= 0xC0).count() as u64;
            let is_cut = str::from_utf8(chunk.invalid()).is_err_and(|e| e.error_len().is_none());
            if is_cut && chunks.peek().is_none() {
                self.unfinished = chunk.invalid().to_vec();
            } else if !chunk.invalid().is_empty() {
                self.invalid_runs += 1;
            }
        }
    }

    /// Whether anything but ASCII has been seen, not counting a character that is still arriving.
    pub fn has_evidence(&self) -> bool {
        self.utf8_chars + self.invalid_runs > 0
    }

    pub fn finish(&self, warnings: &mut Vec<Warning>) -> &'static Encoding {
        // Code pages seldom form UTF-8 by chance, so a text that mostly does is UTF-8 with damage.
        let invalid_runs = self.invalid_runs + u64::from(!self.unfinished.is_empty());
        if self.utf8_chars >= invalid_runs {
            return UTF_8;
        }
        let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
        detector.feed(self.sample.trim_ascii_end(), false);
        let encoding = detector.guess(None, Utf8Detection::Deny);
        let example = lines::split(&self.sample).next().unwrap_or_default();
        let message = format!(
            "the input is not UTF-8 and was read as {}, giving {}; if that is wrong, set `encoding`",
            encoding.name(),
            quoted(&encoding.decode_without_bom_handling(example).0)
        );
        warnings.push(Warning::new("encoding_guessed", message));
        encoding
    }
}

/// Turns blocks of text in one encoding into UTF-8.
pub(super) struct Decoder(Option<encoding_rs::Decoder>);

impl Decoder {
    pub fn new(encoding: &'static Encoding) -> Self {
        Self((encoding != UTF_8).then(|| encoding.new_decoder_without_bom_handling()))
    }

    pub fn push(&mut self, mut block: &[u8], last: bool, out: &mut Vec<u8>) {
        let Some(decoder) = &mut self.0 else { return out.extend_from_slice(block) };
        let mut buffer = [0; 8192];
        loop {
            let (result, read, written) =
                decoder.decode_to_utf8_without_replacement(block, &mut buffer, last);
            out.extend_from_slice(&buffer[..written]);
            block = &block[read..];
            match result {
                DecoderResult::InputEmpty => return,
                DecoderResult::OutputFull => {}
                DecoderResult::Malformed(..) => out.push(INVALID),
            }
        }
    }
}

/// Decodes a whole body. UTF-8 is not copied.
pub(super) fn decode<'a>(
    bytes: Cow<'a, [u8]>,
    label: Option<&str>,
    warnings: &mut Vec<Warning>,
) -> Result<Cow<'a, [u8]>, Error> {
    let (encoding, mark_bytes) = stated(&bytes, label)?;
    let encoding = encoding.unwrap_or_else(|| {
        if str::from_utf8(&bytes).is_ok() {
            return UTF_8;
        }
        let mut guesser = Guesser::default();
        bytes.chunks(super::BLOCK_BYTES).for_each(|block| guesser.feed(block));
        guesser.finish(warnings)
    });
    Ok(match bytes {
        Cow::Borrowed(bytes) if encoding == UTF_8 => Cow::Borrowed(&bytes[mark_bytes..]),
        Cow::Owned(mut bytes) if encoding == UTF_8 => {
            bytes.drain(..mark_bytes);
            Cow::Owned(bytes)
        }
        _ => {
            let mut text = Vec::with_capacity(bytes.len());
            Decoder::new(encoding).push(&bytes[mark_bytes..], true, &mut text);
            Cow::Owned(text)
        }
    })
}
