//! A cursor over the words, strings and symbols of IEC 61131-3 text.

use crate::SchemaError;
use crate::error::shorten;

pub(super) type Parse<T> = Result<T, SchemaError>;

#[derive(Clone)]
pub(super) struct Tokens<'a> {
    text: &'a str,
    /// The current token, which is empty at the end.
    start: usize,
    end: usize,
    line: usize,
}

pub(super) fn is_word_char(c: char) -> bool {
    c.is_ascii_alphanumeric() || c == '_'
}

pub(super) fn is_identifier(text: &str) -> bool {
    text.chars().all(is_word_char) && text.starts_with(|c: char| !c.is_ascii_digit())
}

impl<'a> Tokens<'a> {
    /// Stands on the first token of `text`, which starts on `line`.
    pub(super) fn new(text: &'a str, line: usize) -> Parse<Self> {
        let mut tokens = Self { text, start: 0, end: 0, line };
        tokens.advance().map(|_| tokens)
    }

    pub(super) fn peek(&self) -> &'a str {
        &self.text[self.start..self.end]
    }

    pub(super) fn line(&self) -> usize {
        self.line
    }

    pub(super) fn at_end(&self) -> bool {
        self.peek().is_empty()
    }

    /// The text from where `earlier` stands up to the current token.
    pub(super) fn since(&self, earlier: &Self) -> &'a str {
        &self.text[earlier.start..self.start]
    }

    /// Keywords take any letter case.
    pub(super) fn is_any(&self, tokens: &[&str]) -> bool {
        tokens.iter().any(|token| self.peek().eq_ignore_ascii_case(token))
    }

    pub(super) fn eat(&mut self, token: &str) -> Parse<bool> {
        if self.is_any(&[token]) { self.advance().map(|_| true) } else { Ok(false) }
    }

    pub(super) fn expect(&mut self, token: &str) -> Parse<()> {
        if self.eat(token)? { Ok(()) } else { Err(self.unexpected(&format!("`{token}`"))) }
    }

    pub(super) fn identifier(&mut self, what: &str) -> Parse<&'a str> {
        if is_identifier(self.peek()) { self.advance() } else { Err(self.unexpected(what)) }
    }

    /// One or more identifiers, with commas between them.
    pub(super) fn identifiers(&mut self, what: &str) -> Parse<Vec<&'a str>> {
        let mut names = vec![self.identifier(what)?];
        while self.eat(",")? {
            names.push(self.identifier(what)?);
        }
        Ok(names)
    }

    /// The last part of a name such as `plant::valves::Mode`.
    pub(super) fn qualified_name(&mut self, what: &str) -> Parse<&'a str> {
        let mut name = self.identifier(what)?;
        while self.eat("::")? || self.eat(".")? {
            name = self.identifier(what)?;
        }
        Ok(name)
    }

    pub(super) fn error(&self, message: impl Into<String>) -> SchemaError {
        SchemaError::new(message).at_line(self.line)
    }

    pub(super) fn unexpected(&self, wanted: &str) -> SchemaError {
        match self.peek() {
            "" => self.error(format!("expected {wanted}, found the end of the text")),
            found => self.error(format!("expected {wanted}, found `{}`", shorten(found))),
        }
    }

    /// Moves to the first of `stops` outside any brackets or `STRUCT`. It does not leave a section.
    pub(super) fn skip_to(&mut self, stops: &[&str]) -> Parse<()> {
        let mut open = 0usize;
        while open > 0 || !self.is_any(stops) {
            if self.is_any(&["(", "[", "STRUCT"]) {
                open += 1;
            } else if self.is_any(&[")", "]", "END_STRUCT"]) && open > 0 {
                open -= 1;
            } else if self.is_any(&["", "END_VAR", "END_TYPE", "END_STRUCT"]) {
                let wanted = format!("`{}`", stops[0]);
                return Err(self.unexpected(if open > 0 { "a closing bracket" } else { &wanted }));
            }
            self.advance()?;
        }
        Ok(())
    }

    /// Moves past `keyword`, or to the end, through text that may be in any language.
    pub(super) fn skip_foreign(&mut self, keyword: &str) -> Parse<()> {
        let rest = &self.text.as_bytes()[self.end..];
        let found =
            rest.windows(keyword.len()).position(|w| w.eq_ignore_ascii_case(keyword.as_bytes()));
        self.end += found.map_or(rest.len(), |at| at + keyword.len());
        self.advance().map(drop)
    }

    /// Returns the current token, and moves past any comments and pragmas to the next.
    pub(super) fn advance(&mut self) -> Parse<&'a str> {
        let passed = self.peek();
        loop {
            let next = self.text.len() - self.text[self.end..].trim_start().len();
            self.line += self.text[self.start..next].matches('\n').count();
            self.start = next;
            let rest = &self.text[next..];
            let (length, is_token) = match rest.as_bytes() {
                [] => (Some(0), true),
                [b'(', b'*', ..] => (nested_comment(rest.as_bytes()), false),
                [b'/', b'*', ..] => (rest[2..].find("*/").map(|at| at + 4), false),
                [b'/', b'/', ..] => (rest.find('\n').or(Some(rest.len())), false),
                [b'{', ..] => (rest.find('}').map(|at| at + 1), false),
                [b'\'' | b'"', ..] => (string(rest.as_bytes()), true),
                [b':', b'=' | b':', ..] | [b'.', b'.', ..] => (Some(2), true),
                _ => match rest.find(|c| !is_word_char(c)).unwrap_or(rest.len()) {
                    0 => (rest.chars().next().map(char::len_utf8), true),
                    word => (Some(word), true),
                },
            };
            let what = if is_token { "string" } else { "comment" };
            self.end =
                next + length.ok_or_else(|| self.error(format!("this {what} is never closed")))?;
            if is_token {
                return Ok(passed);
            }
        }
    }
}

fn nested_comment(text: &[u8]) -> Option<usize> {
    let (mut at, mut open) = (2, 1usize);
    while open > 0 {
        (at, open) = match text.get(at..at + 2)? {
            b"(*" => (at + 2, open + 1),
            b"*)" => (at + 2, open - 1),
            _ => (at + 1, open),
        };
    }
    Some(at)
}

/// A `$` escapes the character after it.
fn string(text: &[u8]) -> Option<usize> {
    let mut at = 1;
    while *text.get(at)? != text[0] {
        at += if text[at] == b'$' { 2 } else { 1 };
    }
    Some(at + 1)
}
