//! Lines that end in LF, CRLF or a lone CR, in any mixture.

/// The end of the line that `from` is on and the start of the next, if the line has an end.
pub(super) fn end(text: &[u8], from: usize) -> Option<(usize, usize)> {
    let end = from + memchr::memchr2(b'\n', b'\r', &text[from..])?;
    Some((end, end + if text[end..].starts_with(b"\r\n") { 2 } else { 1 }))
}

/// How many line ends `text` holds. A final CR counts, so a CRLF must not be split between two calls.
pub(super) fn count(text: &[u8]) -> u64 {
    let ends = memchr::memchr2_iter(b'\n', b'\r', text);
    ends.filter(|&at| !text[at..].starts_with(b"\r\n")).count() as u64
}

/// The lines that hold more than white space.
pub(super) fn split(text: &[u8]) -> impl Iterator<Item = &[u8]> {
    text.split(|byte| matches!(byte, b'\n' | b'\r')).filter(|line| !line.trim_ascii().is_empty())
}
