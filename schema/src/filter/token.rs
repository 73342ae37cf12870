//! The words of a filter.

use super::FilterError;
use crate::Value;
use crate::convert::text::number;

#[derive(Debug, Clone, PartialEq)]
pub(super) enum Token<'a> {
    /// A keyword or a bare field name.
    Word(&'a str),
    /// A field name in double quotes.
    Name(String),
    Text(String),
    Number(Value),
    Symbol(&'static str),
    End,
}

const SYMBOLS: [&str; 14] =
    ["<=", ">=", "<>", "!=", "==", "=", "<", ">", "(", ")", "[", "]", ".", ","];

/// The tokens with their byte offsets, ending in [`Token::End`].
pub(super) fn split(text: &str) -> Result<Vec<(Token<'_>, usize)>, FilterError> {
    let mut tokens = Vec::new();
    let mut rest = text.trim_start();
    while !rest.is_empty() {
        let offset = text.len() - rest.len();
        let (token, length) = next(rest).map_err(|why| FilterError::new(text, offset, why))?;
        tokens.push((token, offset));
        rest = rest[length..].trim_start();
    }
    tokens.push((Token::End, text.len()));
    Ok(tokens)
}

fn next(rest: &str) -> Result<(Token<'_>, usize), &'static str> {
    let unsigned = rest.strip_prefix(['+', '-']).unwrap_or(rest);
    let in_word = |c: char| c.is_alphanumeric() || c == '_';
    if unsigned.strip_prefix('.').unwrap_or(unsigned).starts_with(|c: char| c.is_ascii_digit()) {
        let ends = |(at, c): &(usize, char)| {
            let sign = "+-".contains(*c) && (*at == 0 || rest[..*at].ends_with(['e', 'E']));
            !(in_word(*c) || *c == '.' || sign)
        };
        let length = rest.char_indices().find(ends).map_or(rest.len(), |(at, _)| at);
        let value = number(&rest[..length]).or_else(|| hexadecimal(&rest[..length]));
        let why = "this is not a number; text goes in 'single quotes', a field name in \"double\"";
        Ok((Token::Number(value.ok_or(why)?), length))
    } else if rest.starts_with(in_word) {
        let length = rest.find(|c| !in_word(c)).unwrap_or(rest.len());
        Ok((Token::Word(&rest[..length]), length))
    } else if rest.starts_with('\'') {
        quoted(rest, "'").map(|(text, length)| (Token::Text(text), length))
    } else if rest.starts_with('"') {
        quoted(rest, "\"").map(|(name, length)| (Token::Name(name), length))
    } else if rest.starts_with('%') {
        Err("parameters such as %0 are not supported; write the value in its place")
    } else {
        let symbol = SYMBOLS.into_iter().find(|symbol| rest.starts_with(symbol));
        let why = "this character has no meaning here; a field name that holds it goes in \"double quotes\"";
        symbol.map(|symbol| (Token::Symbol(symbol), symbol.len())).ok_or(why)
    }
}

fn hexadecimal(text: &str) -> Option<Value> {
    let (before, digits) = text.split_once(['x', 'X'])?;
    let size = i128::from(u64::from_str_radix(digits, 16).ok()?);
    match before {
        "0" | "+0" => Some(size.into()),
        "-0" => Some((-size).into()),
        _ => None,
    }
}

/// A quote inside is written twice.
fn quoted(rest: &str, quote: &str) -> Result<(String, usize), &'static str> {
    let mut end = 0;
    while rest[end..].starts_with(quote) {
        end += 2 + rest[end + 1..].find(quote).ok_or("this quote is never closed")?;
    }
    Ok((rest[1..end - 1].replace(&quote.repeat(2), quote), end))
}
