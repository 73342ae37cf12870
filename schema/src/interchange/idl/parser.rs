//! The cursor over the tokens, and the names in scope.

use std::collections::HashMap;

use super::token::{Kind, Token};
use crate::error::shorten;
use crate::interchange::{Expansion, Warnings};
use crate::{Fields, Record, SchemaError, Type, Value};

pub(super) type Parse<T> = Result<T, SchemaError>;

/// How deep modules, types and expressions may nest in the text.
const MAX_LEVELS: usize = 64;
const MAX_NAME_BYTES: usize = 256;

#[derive(Clone)]
pub(super) enum Symbol {
    Type(Named),
    Constant(Value),
    /// A struct that is announced, or still being read.
    Incomplete,
}

/// A type, with what a member of that type inherits from its declaration.
#[derive(Clone)]
pub(super) struct Named {
    pub(super) ty: Type,
    /// The struct at its core, as an index into [`Parser::structs`].
    pub(super) origin: Option<usize>,
    pub(super) warnings: Warnings,
}

impl From<Type> for Named {
    fn from(ty: Type) -> Self {
        Self { ty, origin: None, warnings: Warnings::default() }
    }
}

#[derive(Default)]
pub(super) struct Struct {
    pub(super) name: String,
    pub(super) line: usize,
    pub(super) fields: Fields,
    pub(super) other_fields: Option<Type>,
    pub(super) key: Vec<String>,
    /// Whether the file says that it is a topic, or that it is not.
    pub(super) is_topic: Option<bool>,
    pub(super) is_part: bool,
    pub(super) warnings: Warnings,
}

#[derive(Default)]
pub(super) struct Parser<'a> {
    tokens: Vec<Token<'a>>,
    /// Never moves past the closing [`Kind::End`].
    at: usize,
    levels: usize,
    symbols: HashMap<String, Symbol>,
    pub(super) scope: Vec<&'a str>,
    pub(super) structs: Vec<Struct>,
    pub(super) expansion: Expansion,
}

impl<'a> Parser<'a> {
    pub(super) fn new(tokens: Vec<Token<'a>>) -> Self {
        Self { tokens, ..Self::default() }
    }

    pub(super) fn peek(&self) -> &Kind<'a> {
        self.peek_at(0)
    }

    pub(super) fn peek_at(&self, ahead: usize) -> &Kind<'a> {
        self.tokens.get(self.at + ahead).map_or(&Kind::End, |token| &token.kind)
    }

    pub(super) fn line(&self) -> usize {
        self.tokens[self.at].line
    }

    pub(super) fn advance(&mut self) {
        self.at = (self.at + 1).min(self.tokens.len() - 1);
    }

    /// What the comments after the last token say.
    pub(super) fn hints(&mut self) -> Record {
        std::mem::take(&mut self.tokens[self.at.saturating_sub(1)].hints)
    }

    pub(super) fn error(&self, message: impl Into<String>) -> SchemaError {
        SchemaError::new(message).at_line(self.line())
    }

    pub(super) fn unexpected(&self, wanted: &str) -> SchemaError {
        let found = match self.peek() {
            Kind::Word(text) | Kind::Symbol(text) => format!("`{}`", shorten(text)),
            Kind::Literal(value) => shorten(&value.to_string()),
            Kind::Keylist(_) => "`#pragma keylist`".to_owned(),
            Kind::End => "the end of the file".to_owned(),
        };
        self.error(format!("expected {wanted}, found {found}"))
    }

    pub(super) fn eat(&mut self, wanted: &str) -> bool {
        let found = matches!(self.peek(), Kind::Word(text) | Kind::Symbol(text) if *text == wanted);
        self.at += usize::from(found);
        found
    }

    pub(super) fn expect(&mut self, wanted: &str) -> Parse<()> {
        if self.eat(wanted) { Ok(()) } else { Err(self.unexpected(&format!("`{wanted}`"))) }
    }

    pub(super) fn nested<T>(&mut self, read: impl FnOnce(&mut Self) -> Parse<T>) -> Parse<T> {
        if self.levels >= MAX_LEVELS {
            return Err(self.error(format!("nesting is past the limit of {MAX_LEVELS} levels")));
        }
        self.levels += 1;
        let result = read(self);
        self.levels -= 1;
        result
    }

    /// A leading underscore only escapes a keyword, and is no part of the name.
    pub(super) fn identifier(&mut self) -> Parse<&'a str> {
        let Kind::Word(word) = *self.peek() else { return Err(self.unexpected("a name")) };
        if word.len() > MAX_NAME_BYTES {
            return Err(self.error(format!("a name is past the limit of {MAX_NAME_BYTES} bytes")));
        }
        self.advance();
        Ok(word.strip_prefix('_').unwrap_or(word))
    }

    pub(super) fn scoped_name(&mut self) -> Parse<String> {
        let mut name = String::from(if self.eat("::") { "::" } else { "" }) + self.identifier()?;
        while self.eat("::") {
            name = name + "::" + self.identifier()?;
        }
        Ok(name)
    }

    pub(super) fn qualified(&self, name: &str) -> String {
        qualify(&self.scope, name)
    }

    pub(super) fn define(&mut self, name: &str, symbol: Symbol) -> Parse<()> {
        let name = self.qualified(name);
        self.expansion.add(name.len())?;
        match (self.symbols.get(&name), &symbol) {
            (None | Some(Symbol::Incomplete), _) => drop(self.symbols.insert(name, symbol)),
            (Some(Symbol::Type(_)), Symbol::Incomplete) => {}
            _ => return Err(SchemaError::new(format!("`{name}` is defined twice"))),
        }
        Ok(())
    }

    /// Finds a name in the innermost scope that has it. Each use counts towards the expansion.
    pub(super) fn resolve(&mut self, name: &str) -> Parse<Symbol> {
        let (scope, relative) =
            name.strip_prefix("::").map_or((&self.scope[..], name), |n| (&[], n));
        let outwards = (0..=scope.len()).rev().map(|depth| qualify(&scope[..depth], relative));
        let symbol = outwards.into_iter().find_map(|full| self.symbols.get(&full));
        match symbol {
            Some(Symbol::Type(named)) => {
                self.expansion.add_type(&named.ty, 0)?;
                self.expansion.add(named.warnings.0.iter().map(String::len).sum())?;
            }
            Some(Symbol::Constant(value)) => {
                self.expansion.add(value.as_str().map_or(0, str::len))?
            }
            _ => {}
        }
        symbol.cloned().ok_or_else(|| self.error(format!("`{}` is not defined", shorten(name))))
    }
}

fn qualify(scope: &[&str], name: &str) -> String {
    [scope, &[name]].concat().join("::")
}
