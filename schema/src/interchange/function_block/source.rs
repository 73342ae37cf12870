//! From a file's bytes to its text and its notation.

use super::token::Tokens;

/// The text, with `\n` between lines.
///
/// Names are ASCII, so whatever does not decode is either in a part that is skipped or refused later.
pub(super) fn decode(bytes: &[u8]) -> String {
    let utf16 = |unit: fn([u8; 2]) -> u16| {
        String::from_utf16_lossy(&Vec::from_iter(bytes.as_chunks().0.iter().copied().map(unit)))
    };
    let text = match bytes {
        [0xFF, 0xFE, ..] | [1..=255, 0, ..] => utf16(u16::from_le_bytes),
        [0xFE, 0xFF, ..] | [0, 1..=255, ..] => utf16(u16::from_be_bytes),
        _ => String::from_utf8_lossy(bytes).into_owned(),
    };
    text.trim_start_matches('\u{feff}').replace("\r\n", "\n").replace('\r', "\n")
}

pub(super) fn is_xml(text: &str) -> bool {
    text.trim_start().starts_with('<')
}

pub(super) fn is_block(text: &str) -> bool {
    const OPENINGS: [&str; 6] =
        ["FUNCTION_BLOCK", "TYPE", "ADAPTER", "NAMESPACE", "USING", "PACKAGE"];
    let text = text.trim_start();
    // A pragma is in braces too.
    let is_json = text.strip_prefix('{').is_some_and(|rest| rest.trim_start().starts_with('"'));
    let opens = || Tokens::new(text, 1).is_ok_and(|tokens| tokens.is_any(&OPENINGS));
    is_xml(text) || text.starts_with("(*") || (!is_json && opens())
}
