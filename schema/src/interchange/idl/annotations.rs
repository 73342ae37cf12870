//! Annotations such as `@key`.

use super::parser::{Parse, Parser};
use super::token::Kind;
use crate::Value;
use crate::interchange::Warnings;

/// These concern CDR layout, code generation or documentation, and say nothing about values.
const IMMATERIAL: [&str; 15] = [
    "appendable",
    "autoid",
    "data_representation",
    "default_literal",
    "default_nested",
    "extensibility",
    "external",
    "final",
    "hashid",
    "id",
    "must_understand",
    "mutable",
    "unit",
    "verbatim",
    "bit_bound",
];

#[derive(Default)]
pub(super) struct Annotations {
    pub(super) key: bool,
    pub(super) optional: bool,
    pub(super) default: Option<Value>,
    pub(super) is_topic: Option<bool>,
    pub(super) warnings: Warnings,
}

impl Parser<'_> {
    pub(super) fn annotations(&mut self) -> Parse<Annotations> {
        let mut found = Annotations::default();
        while self.eat("@") {
            let line = self.line();
            let name = self.identifier()?.to_ascii_lowercase();
            match &*name {
                "annotation" => {
                    return Err(self.error("declaring an `@annotation` is not supported"));
                }
                "key" => found.key = self.switch()?,
                "optional" => found.optional = self.switch()?,
                "nested" => found.is_topic = self.switch()?.then_some(false),
                "default" => found.default = self.argument()?,
                _ => {
                    self.skip_arguments()?;
                    if name == "topic" {
                        found.is_topic = Some(true);
                    } else if !IMMATERIAL.contains(&&*name) {
                        found.warnings.add(format!("line {line}: `@{name}` has no effect"));
                    }
                }
            }
        }
        Ok(found)
    }

    fn switch(&mut self) -> Parse<bool> {
        let on = self.argument()?.map_or(Some(true), |value| value.as_bool());
        on.ok_or_else(|| self.error("this annotation takes TRUE or FALSE"))
    }

    fn argument(&mut self) -> Parse<Option<Value>> {
        if !self.eat("(") || self.eat(")") {
            return Ok(None);
        }
        if *self.peek_at(1) == Kind::Symbol("=") {
            self.expect("value")?;
            self.advance();
        }
        let value = self.constant()?;
        self.expect(")").map(|()| Some(value))
    }

    fn skip_arguments(&mut self) -> Parse<()> {
        let mut open = usize::from(self.eat("("));
        while open > 0 {
            match self.peek() {
                Kind::Symbol("(") => open += 1,
                Kind::Symbol(")") => open -= 1,
                Kind::End => return Err(self.unexpected("`)`")),
                _ => {}
            }
            self.advance();
        }
        Ok(())
    }
}
