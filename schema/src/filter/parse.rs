//! The grammar of a filter.

use std::cmp::Ordering;

use super::condition::{ANY_CHAR, ANY_RUN, Condition, Operand, Pattern, Step};
use super::token::{self, Token};
use super::{Filter, FilterError, Parsed};
use crate::DateOrder;
use crate::convert::dates;

const KEYWORDS: [&str; 7] = ["AND", "OR", "NOT", "BETWEEN", "LIKE", "IS", "IN"];

type Parse<T> = Result<T, FilterError>;

pub(super) fn parse(text: &str) -> Parse<Parsed> {
    let mut parser = Parser { text, tokens: token::split(text)?, at: 0, fields: Vec::new() };
    let condition = parser.disjunction(0)?;
    if *parser.peek() != Token::End {
        return Err(parser.error("expected AND, OR or the end"));
    }
    Ok(Parsed { text: text.to_owned(), condition, fields: parser.fields })
}

struct Parser<'a> {
    text: &'a str,
    tokens: Vec<(Token<'a>, usize)>,
    /// Never moves past the closing [`Token::End`].
    at: usize,
    fields: Vec<(String, usize)>,
}

impl<'a> Parser<'a> {
    fn peek(&self) -> &Token<'a> {
        &self.tokens[self.at].0
    }

    fn error(&self, message: impl Into<String>) -> FilterError {
        FilterError::new(self.text, self.tokens[self.at].1, message)
    }

    fn eat(&mut self, wanted: &str) -> bool {
        let found = matches!(self.peek(), Token::Word(w) | Token::Symbol(w) if w.eq_ignore_ascii_case(wanted));
        self.at += usize::from(found);
        found
    }

    fn expect(&mut self, wanted: &str) -> Parse<()> {
        if self.eat(wanted) { Ok(()) } else { Err(self.error(format!("expected `{wanted}`"))) }
    }

    fn separated<T>(&mut self, by: &str, part: impl Fn(&mut Self) -> Parse<T>) -> Parse<Vec<T>> {
        let mut parts = vec![part(self)?];
        while self.eat(by) {
            parts.push(part(self)?);
        }
        Ok(parts)
    }

    fn disjunction(&mut self, depth: usize) -> Parse<Condition> {
        let conjunction = |p: &mut Self| p.separated("AND", |p| p.term(depth)).map(Condition::All);
        self.separated("OR", conjunction).map(Condition::Any)
    }

    fn term(&mut self, depth: usize) -> Parse<Condition> {
        if depth > Filter::MAX_DEPTH {
            Err(self.error(format!("nesting is past the limit of {} levels", Filter::MAX_DEPTH)))
        } else if self.eat("NOT") {
            Ok(Condition::Not(Box::new(self.term(depth + 1)?)))
        } else if self.eat("(") {
            let inner = self.disjunction(depth + 1)?;
            self.expect(")").map(|()| inner)
        } else {
            self.predicate()
        }
    }

    fn predicate(&mut self) -> Parse<Condition> {
        let subject = self.operand()?;
        if let Some(holds) = self.comparison() {
            return Ok(Condition::Compare(subject, holds, self.operand()?));
        }
        let is = self.eat("IS");
        let negated = self.eat("NOT");
        let condition = if is {
            self.expect("NULL").map(|()| Condition::IsNull(subject))?
        } else if self.eat("BETWEEN") {
            let low = self.operand()?;
            self.expect("AND")?;
            Condition::Between(subject, low, self.operand()?)
        } else if self.eat("IN") {
            self.expect("(")?;
            let options = self.separated(",", Self::operand)?;
            self.expect(")").map(|()| Condition::In(subject, options))?
        } else if self.eat("LIKE") {
            Condition::Like(subject, self.pattern()?)
        } else {
            return Err(self.error(
                "expected =, <>, <, <=, >, >=, BETWEEN, LIKE, IN or IS NULL; \
                 a field name with spaces goes in \"double quotes\"",
            ));
        };
        Ok(if negated { Condition::Not(Box::new(condition)) } else { condition })
    }

    fn comparison(&mut self) -> Option<fn(Ordering) -> bool> {
        let holds = match self.peek() {
            Token::Symbol("=" | "==") => Ordering::is_eq,
            Token::Symbol("<>" | "!=") => Ordering::is_ne,
            Token::Symbol("<") => Ordering::is_lt,
            Token::Symbol("<=") => Ordering::is_le,
            Token::Symbol(">") => Ordering::is_gt,
            Token::Symbol(">=") => Ordering::is_ge,
            _ => return None,
        };
        self.at += 1;
        Some(holds)
    }

    fn operand(&mut self) -> Parse<Operand> {
        let is = |word: &str, keyword: &str| word.eq_ignore_ascii_case(keyword);
        let literal = match self.peek() {
            Token::Number(number) => Operand::Literal(number.clone(), None),
            Token::Text(text) => {
                Operand::Literal(text.as_str().into(), dates::parse(text, DateOrder::Unknown).ok())
            }
            Token::Word(word) if is(word, "TRUE") || is(word, "FALSE") => {
                Operand::Literal(is(word, "TRUE").into(), None)
            }
            Token::Word(word) if is(word, "NULL") => {
                return Err(self.error("nothing equals NULL; write IS NULL or IS NOT NULL"));
            }
            Token::Word(word) if KEYWORDS.iter().any(|keyword| is(word, keyword)) => {
                return Err(self.error(format!("expected a field or a value, found `{word}`")));
            }
            _ => return self.field(),
        };
        self.at += 1;
        Ok(literal)
    }

    fn field(&mut self) -> Parse<Operand> {
        let offset = self.tokens[self.at].1;
        let (path, mut steps) = (self.path()?, Vec::new());
        while self.eat("[") {
            let index =
                if let Token::Number(number) = self.peek() { number.as_u64() } else { None };
            let index = index.and_then(|index| index.try_into().ok());
            steps.push(Step::Index(index.ok_or_else(|| self.error("expected an index from 0"))?));
            self.at += 1;
            self.expect("]")?;
            if self.eat(".") {
                steps.push(Step::Path(self.path()?));
            }
        }
        self.fields.push((path.clone(), offset));
        Ok(Operand::Field(path, steps))
    }

    fn path(&mut self) -> Parse<String> {
        let names = self.separated(".", |parser| {
            let name = match parser.peek() {
                Token::Word(word) => (*word).to_owned(),
                Token::Name(name) => name.clone(),
                _ => return Err(parser.error("expected a field or a value")),
            };
            parser.at += 1;
            Ok(name)
        })?;
        Ok(names.join("."))
    }

    fn quoted_text(&mut self, what: &str) -> Parse<String> {
        let Token::Text(text) = self.peek().clone() else {
            return Err(self.error(format!("expected {what} in 'single quotes'")));
        };
        self.at += 1;
        Ok(text)
    }

    fn pattern(&mut self) -> Parse<Pattern> {
        let (text, offset) = (self.text, self.tokens[self.at].1);
        let error = |message| FilterError::new(text, offset, message);
        let written = self.quoted_text("a pattern")?;
        let escape = if self.eat("ESCAPE") { Some(self.quoted_text("a character")?) } else { None };
        let escape = escape.map(|text| text.parse::<char>()).transpose();
        let escape = escape.map_err(|_| error("this pattern's ESCAPE must be one character"))?;
        if written.contains([ANY_RUN, ANY_CHAR]) {
            return Err(error("a pattern cannot hold the noncharacters U+FDD0 and U+FDD1"));
        }
        let (mut pattern, mut chars) = (String::new(), written.chars());
        while let Some(next) = chars.next() {
            pattern.push(match next {
                _ if Some(next) == escape => {
                    chars.next().ok_or_else(|| error("the pattern ends in its escape character"))?
                }
                '%' => ANY_RUN,
                '_' => ANY_CHAR,
                _ => next,
            });
        }
        Ok(Pattern::new(&pattern))
    }
}
