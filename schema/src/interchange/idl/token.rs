//! The words of an IDL file.

use super::HINT;
use crate::convert::text::number;
use crate::definition::form::parse_document;
use crate::error::shorten;
use crate::{Record, SchemaError, Value};

#[derive(Debug, Clone, PartialEq)]
pub(super) enum Kind<'a> {
    Word(&'a str),
    Symbol(&'a str),
    Literal(Value),
    /// The words after `#pragma keylist`.
    Keylist(&'a str),
    End,
}

#[derive(Debug)]
pub(super) struct Token<'a> {
    pub(super) kind: Kind<'a>,
    pub(super) line: usize,
    /// What the comments after it say.
    pub(super) hints: Record,
}

pub(super) fn split(idl: &str) -> Result<Vec<Token<'_>>, SchemaError> {
    let rest = idl.trim_start_matches('\u{feff}');
    let mut lexer = Lexer { rest, line: 1, tokens: Vec::new(), guard: None, annotated_line: 0 };
    while !lexer.rest.is_empty() {
        let length = lexer.next().map_err(|error| error.at_line(lexer.line))?;
        let (taken, rest) = lexer.rest.split_at(length);
        lexer.line += taken.matches('\n').count();
        lexer.rest = rest;
    }
    lexer.push(Kind::End);
    Ok(lexer.tokens)
}

struct Lexer<'a> {
    rest: &'a str,
    line: usize,
    tokens: Vec<Token<'a>>,
    /// The name in the last `#ifndef`.
    guard: Option<&'a str>,
    /// The last line with a trailing `//@` comment.
    annotated_line: usize,
}

fn in_word(c: char) -> bool {
    c.is_ascii_alphanumeric() || c == '_'
}

impl<'a> Lexer<'a> {
    fn push(&mut self, kind: Kind<'a>) {
        self.tokens.push(Token { kind, line: self.line, hints: Record::new() });
    }

    /// Reads what comes next, and returns its length.
    fn next(&mut self) -> Result<usize, SchemaError> {
        let rest = self.rest;
        let until = |ends: fn(char) -> bool| &rest[..rest.find(ends).unwrap_or(rest.len())];
        let digit_first = |text: &str| text.starts_with(|c: char| c.is_ascii_digit());
        let (kind, length) = if rest.starts_with(char::is_whitespace) {
            return Ok(until(|c| !c.is_whitespace()).len());
        } else if rest.starts_with("//") {
            let comment = until(|c| c == '\n');
            return self.comment(comment[2..].trim()).map(|()| comment.len());
        } else if let Some(comment) = rest.strip_prefix("/*") {
            let end =
                comment.find("*/").ok_or_else(|| SchemaError::new("a comment is never closed"))?;
            return Ok(end + 4);
        } else if rest.starts_with('#') {
            let line = until(|c| c == '\n');
            let end =
                ["//", "/*"].iter().filter_map(|mark| line.find(mark)).min().unwrap_or(line.len());
            return self.directive(line[1..end].trim()).map(|()| end);
        } else if rest.strip_prefix('L').unwrap_or(rest).starts_with(['"', '\'']) {
            quoted(rest).map(|(text, length)| (Kind::Literal(text.into()), length))?
        } else if digit_first(rest.strip_prefix('.').unwrap_or(rest)) {
            numeral(rest).map(|(number, length)| (Kind::Literal(number), length))?
        } else if rest.starts_with(in_word) {
            let word = until(|c| !in_word(c));
            (Kind::Word(word), word.len())
        } else if rest.starts_with("::") {
            (Kind::Symbol("::"), 2)
        } else if rest.starts_with(|c| "{}()[]<>;:,=@+-*/%|&^~".contains(c)) {
            (Kind::Symbol(&rest[..1]), 1)
        } else {
            let found: String = rest.chars().take(1).collect();
            return Err(SchemaError::new(format!("the character {found:?} has no meaning in IDL")));
        };
        self.push(kind);
        Ok(length)
    }

    fn comment(&mut self, comment: &str) -> Result<(), SchemaError> {
        let Some(last) = self.tokens.last_mut() else { return Ok(()) };
        if let Some(json) = comment.strip_prefix(HINT).filter(|json| json.trim().starts_with('{')) {
            last.hints = parse_document(json)?.as_record().cloned().unwrap_or_default();
        } else if comment.starts_with('@') {
            // Several may follow one member, on its line or each on its own.
            let trails = [last.line, self.annotated_line + 1].contains(&self.line);
            self.annotated_line = if trails { self.line } else { 0 };
            for annotation in comment.to_ascii_lowercase().split('@') {
                let words = annotation.split(|c| !in_word(c) && c != '-');
                let mut words = words.filter(|word| !word.is_empty());
                let name = words.next().unwrap_or_default();
                if matches!(name, "key" | "optional") && !(trails && last.kind == Kind::Symbol(";"))
                {
                    let message =
                        format!("`//@{name}` must follow its member's `;` on the same line");
                    return Err(SchemaError::new(message));
                }
                if matches!(name, "key" | "optional" | "top-level") {
                    last.hints.set(format!("@{name}"), words.next() != Some("false"));
                }
            }
        }
        Ok(())
    }

    /// There is no preprocessor, so only directives that leave the text as it is are taken.
    fn directive(&mut self, directive: &'a str) -> Result<(), SchemaError> {
        let words: Vec<_> = directive.split_whitespace().take(3).collect();
        match words[..] {
            ["pragma", "keylist", ..] => {
                let (_, keylist) = directive.split_once("keylist").unwrap_or_default();
                self.push(Kind::Keylist(keylist));
            }
            ["pragma", "once" | "prefix" | "version" | "ID", ..] | ["endif", ..] => {}
            ["ifndef", name] if self.guard.is_none() => self.guard = Some(name),
            ["define", name] if self.guard == Some(name) => {}
            ["pragma", ..] => {
                return Err(SchemaError::new(format!(
                    "`#{}` is not supported; remove it, and mark any key with `@key`",
                    shorten(directive)
                )));
            }
            _ => {
                return Err(SchemaError::new(format!(
                    "`#{}` is not supported, and no other file is read; \
                     run the file through a C preprocessor (cpp -C -P) first",
                    shorten(directive)
                )));
            }
        }
        Ok(())
    }
}

fn numeral(rest: &str) -> Result<(Value, usize), SchemaError> {
    let hex = rest.starts_with("0x") || rest.starts_with("0X");
    let ends = |(at, c): &(usize, char)| {
        let sign = !hex && "+-".contains(*c) && rest[..*at].ends_with(['e', 'E']);
        !(in_word(*c) || *c == '.' || sign)
    };
    let text = &rest[..rest.char_indices().find(ends).map_or(rest.len(), |(at, _)| at)];
    let value = if hex {
        u64::from_str_radix(&text[2..], 16).ok().map(Value::from)
    } else if text.starts_with('0') && text.bytes().all(|byte| byte.is_ascii_digit()) {
        u64::from_str_radix(text, 8).ok().map(Value::from)
    } else {
        number(text.strip_suffix(['d', 'D']).unwrap_or(text))
    };
    let error = || SchemaError::new(format!("`{}` is not a number", shorten(text)));
    Ok((value.ok_or_else(error)?, text.len()))
}

fn quoted(rest: &str) -> Result<(String, usize), SchemaError> {
    let mut chars = rest.strip_prefix('L').unwrap_or(rest).chars();
    let (quote, mut text) = (chars.next(), String::new());
    loop {
        match chars.next() {
            None | Some('\n') => return Err(SchemaError::new("a quote is never closed")),
            end if end == quote => return Ok((text, rest.len() - chars.as_str().len())),
            Some('\\') => {
                let (plain, length) = escape(chars.as_str())
                    .ok_or_else(|| SchemaError::new("a backslash starts no known escape"))?;
                text.push(plain);
                chars.nth(length - 1);
            }
            Some(plain) => text.push(plain),
        }
    }
}

/// The character that the text after a backslash stands for, and that text's length.
fn escape(rest: &str) -> Option<(char, usize)> {
    let first = rest.chars().next()?;
    if let Some(at) = "ntvbrfa\\?'\"".find(first) {
        return Some(("\n\t\x0b\x08\r\x0c\x07\\?'\"".chars().nth(at)?, 1));
    }
    let (skip, radix, most) = match first {
        'x' => (1, 16, 2),
        'u' => (1, 16, 4),
        _ => (0, 8, 3),
    };
    let end = skip + rest[skip..].chars().take(most).take_while(|c| c.is_digit(radix)).count();
    Some((char::from_u32(u32::from_str_radix(&rest[skip..end], radix).ok()?)?, end))
}
