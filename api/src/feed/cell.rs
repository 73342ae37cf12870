//! What one cell's text could mean. Its column decides what it does mean.

use waystation_schema::Value;

use super::DecimalMark;

/// A set of the looks below: one cell's, or all that a column has shown.
pub(super) type Looks = u16;

/// Anything that would not survive as a number: `007`, `+1`, `.5`, a date.
pub(super) const TEXT: Looks = 1;
/// An integer in the one spelling that it prints back as.
pub(super) const INTEGER: Looks = 1 << 1;
pub(super) const EMPTY: Looks = 1 << 2;
/// `12.5` or `1,234.5`
pub(super) const POINT: Looks = 1 << 3;
/// `12,5` or `1.234,5`
pub(super) const COMMA: Looks = 1 << 4;
/// `1.234`: a fraction, or a thousand and more.
pub(super) const POINT_OR_GROUP: Looks = 1 << 5;
/// `1,234`: a fraction, or a thousand and more.
pub(super) const COMMA_OR_GROUP: Looks = 1 << 6;
/// `NA` and its like.
pub(super) const MISSING: Looks = 1 << 7;
pub(super) const BOOL: Looks = 1 << 8;
/// A number under either decimal mark that prints back otherwise: `1e-05`, or `7` with spaces around it.
pub(super) const RESPELLED: Looks = 1 << 9;
/// `1E5`, which is as likely to be a code.
pub(super) const BARE_EXPONENT: Looks = 1 << 10;
/// `1.234.567`, which may also be an address or a version.
pub(super) const POINT_GROUPS: Looks = 1 << 11;
/// `1,234,567`, which may also be a list.
pub(super) const COMMA_GROUPS: Looks = 1 << 12;
/// Beside another look: a sheet holds this number or boolean as text.
pub(super) const SHEET_TEXT: Looks = 1 << 13;
/// Beside another look: a sheet holds this number or boolean as one.
pub(super) const SHEET_VALUE: Looks = 1 << 14;

pub(super) const NUMBERS: Looks = !(TEXT | EMPTY | MISSING | BOOL | SHEET_TEXT | SHEET_VALUE);

const MISSING_MARKERS: [&[u8]; 8] = [b"", b"NA", b"N/A", b"NaN", b"null", b"None", b"#N/A", b"\\N"];
const MINUS_SIGN: &str = "\u{2212}";
/// What typesetters and spreadsheets put between thousands. A plain space also parts phone numbers.
const GROUP_SPACES: [&str; 2] = ["\u{a0}", "\u{202f}"];
/// With this and three digits of exponent, every number that passes fits in a decimal.
const MAX_NUMBER_BYTES: usize = 2000;

/// The commonest cell, read without the full grammar of numbers.
#[inline]
fn short_integer(cell: &[u8]) -> Option<i64> {
    let (sign, digits) = match cell {
        [b'0'] => return Some(0),
        [b'1'..=b'9', ..] if cell.len() <= 18 => (1, cell),
        [b'-', b'1'..=b'9', ..] if cell.len() <= 18 => (-1, &cell[1..]),
        _ => return None,
    };
    let add =
        |sum: i64, byte: &u8| byte.is_ascii_digit().then(|| sum * 10 + i64::from(byte - b'0'));
    Some(sign * digits.iter().try_fold(0, add)?)
}

pub(super) fn look(cell: &[u8]) -> Looks {
    if cell.is_empty() {
        return EMPTY;
    } else if short_integer(cell).is_some() {
        return INTEGER;
    }
    let trimmed = cell.trim_ascii();
    match number_look(trimmed) {
        Some(INTEGER) if trimmed.len() < cell.len() => RESPELLED,
        Some(look) => look,
        None if MISSING_MARKERS.iter().any(|marker| marker.eq_ignore_ascii_case(trimmed)) => {
            MISSING
        }
        None if boolean(trimmed).is_some() => BOOL,
        None => TEXT,
    }
}

pub(super) fn is_numeric(cell: &[u8]) -> bool {
    look(cell) & NUMBERS != 0
}

/// Whether the cell could be read as a number or a boolean.
pub(super) fn is_typable(cell: &[u8]) -> bool {
    look(cell) & (NUMBERS | BOOL) != 0
}

pub(super) fn boolean(cell: &[u8]) -> Option<bool> {
    match cell.trim_ascii() {
        b"true" | b"True" | b"TRUE" => Some(true),
        b"false" | b"False" | b"FALSE" => Some(false),
        _ => None,
    }
}

/// The looks that are numbers when this is the decimal mark.
pub(super) fn numbers_under(mark: DecimalMark) -> Looks {
    match mark {
        DecimalMark::Point => NUMBERS & !(COMMA | POINT_GROUPS),
        DecimalMark::Comma => NUMBERS & !(POINT | COMMA_GROUPS),
    }
}

/// The exact value of a cell, if it is a number under this decimal mark.
#[inline]
pub(super) fn number(cell: &str, mark: DecimalMark) -> Option<Value> {
    short_integer(cell.as_bytes()).map(Value::Int).or_else(|| any_number(cell, mark))
}

fn any_number(cell: &str, mark: DecimalMark) -> Option<Value> {
    if mark == DecimalMark::Point
        && let Ok(number) = Value::parse_number(cell)
    {
        return Some(number);
    }
    if look(cell.as_bytes()) & numbers_under(mark) == 0 {
        return None;
    }
    let point = if mark == DecimalMark::Comma { ',' } else { '.' };
    let plain = cell.chars().filter_map(|c| match c {
        '0'..='9' | '-' | '+' | 'e' | 'E' => Some(c),
        '\u{2212}' => Some('-'),
        _ => (c == point).then_some('.'),
    });
    Value::parse_number(&plain.collect::<String>()).ok()
}

fn split_digits(text: &[u8]) -> (&[u8], &[u8]) {
    text.split_at(text.iter().take_while(|byte| byte.is_ascii_digit()).count())
}

/// Steps over each `separator` that has exactly three digits after it, and counts them.
fn skip_groups<'a>(mut rest: &'a [u8], separator: &str) -> (usize, &'a [u8]) {
    let mut groups = 0;
    while let Some(([_, _, _], after)) = rest.strip_prefix(separator.as_bytes()).map(split_digits) {
        (groups, rest) = (groups + 1, after);
    }
    (groups, rest)
}

fn number_look(cell: &[u8]) -> Option<Looks> {
    let typeset = cell.strip_prefix(MINUS_SIGN.as_bytes());
    let (whole, rest) = split_digits(typeset.or(cell.strip_prefix(b"-")).unwrap_or(cell));
    if matches!(whole, [] | [b'0', _, ..]) || cell.len() > MAX_NUMBER_BYTES {
        return None;
    }
    if rest.is_empty() {
        return Some(if typeset.is_some() || cell == b"-0" { RESPELLED } else { INTEGER });
    }
    if whole.len() <= 3 && whole != b"0" {
        for separator in [".", ","].into_iter().chain(GROUP_SPACES) {
            match (separator, skip_groups(rest, separator)) {
                (_, (0, _)) => {}
                (".", (1, [])) => return Some(POINT_OR_GROUP),
                (",", (1, [])) => return Some(COMMA_OR_GROUP),
                (".", (_, [])) => return Some(POINT_GROUPS),
                (",", (_, [])) => return Some(COMMA_GROUPS),
                (_, (_, [])) => return Some(RESPELLED),
                (_, (_, tail @ [b'.' | b',', ..])) if !tail.starts_with(separator.as_bytes()) => {
                    return fraction_look(tail);
                }
                _ => {}
            }
        }
    }
    match rest {
        [b'e' | b'E', b'+' | b'-', ..] => is_exponent(rest).then_some(RESPELLED),
        // Nobody writes zero as `0E8`.
        [b'e' | b'E', ..] => (is_exponent(rest) && whole != b"0").then_some(BARE_EXPONENT),
        _ => fraction_look(rest),
    }
}

fn fraction_look(tail: &[u8]) -> Option<Looks> {
    let look = match tail.first()? {
        b'.' => POINT,
        b',' => COMMA,
        _ => return None,
    };
    let (digits, rest) = split_digits(&tail[1..]);
    (!digits.is_empty() && (rest.is_empty() || is_exponent(rest))).then_some(look)
}

fn is_exponent(text: &[u8]) -> bool {
    let ([b'e' | b'E', b'+' | b'-', digits @ ..] | [b'e' | b'E', digits @ ..]) = text else {
        return false;
    };
    (1..=3).contains(&digits.len()) && digits.iter().all(u8::is_ascii_digit)
}
