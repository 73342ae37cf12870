//! The data types of IEC 61131-3.

use std::collections::HashMap;

use super::interface::{Declaration, declared_twice};
use super::text::declarations;
use super::token::{Parse, Tokens};
use crate::definition::validate::too_deep;
use crate::error::shorten;
use crate::interchange::{CHAR_BYTES, Expansion, Warnings};
use crate::{Field, Schema, SchemaError, Type};

/// Another name for a type is a level here but none in a schema.
const MAX_LEVELS: usize = 2 * Schema::MAX_DEPTH;

/// Durations and times of day are in nanoseconds, the resolution of their long forms.
fn elementary(upper_case: &str) -> Option<Type> {
    Some(match upper_case {
        "BOOL" => Type::Bool,
        "SINT" => Type::Int8,
        "INT" => Type::Int16,
        "DINT" => Type::Int32,
        "LINT" | "TIME" | "LTIME" => Type::Int64,
        "USINT" | "BYTE" => Type::UInt8,
        "UINT" | "WORD" => Type::UInt16,
        "UDINT" | "DWORD" => Type::UInt32,
        "ULINT" | "LWORD" | "TOD" | "TIME_OF_DAY" | "LTOD" | "LTIME_OF_DAY" => Type::UInt64,
        "REAL" => Type::Float32,
        "LREAL" => Type::Float64,
        "DATE" | "LDATE" | "DT" | "DATE_AND_TIME" | "LDT" | "LDATE_AND_TIME" => Type::Timestamp,
        "STRING" | "WSTRING" => Type::String,
        "CHAR" => Type::String.bounded(1),
        "WCHAR" => Type::String.bounded(CHAR_BYTES),
        "ANY" => Type::Any,
        generic if generic.starts_with("ANY_") => Type::Any,
        _ => return None,
    })
}

pub(super) struct Resolver<'a> {
    derived: HashMap<String, &'a Declaration>,
    /// The derived types being read, outermost first.
    open: Vec<String>,
    levels: usize,
    pub(super) expansion: Expansion,
    pub(super) warnings: Warnings,
}

impl<'a> Resolver<'a> {
    pub(super) fn new(types: &'a [Declaration]) -> Parse<Self> {
        let mut derived = HashMap::new();
        for declared in types {
            if derived.insert(declared.name.to_ascii_uppercase(), declared).is_some() {
                return Err(declared_twice(&declared.name, declared.line));
            }
        }
        let (open, expansion, warnings) = Default::default();
        Ok(Self { derived, open, levels: 0, expansion, warnings })
    }

    pub(super) fn warn(&mut self, line: usize, warning: String) {
        self.warnings.add(format!("line {line}: {warning}"));
    }

    pub(super) fn field(&mut self, declared: &Declaration) -> Parse<Field> {
        let ty = self.declared(declared).map_err(|error| error.in_field(&declared.name))?;
        Ok(Field::new(declared.name.as_str(), ty))
    }

    fn declared(&mut self, Declaration { ty, line, .. }: &Declaration) -> Parse<Type> {
        self.expansion.add(ty.len()).map_err(|error| error.at_line(*line))?;
        let mut tokens = Tokens::new(ty, *line)?;
        let ty = self.nested(&mut tokens)?;
        if tokens.at_end() { Ok(ty) } else { Err(tokens.unexpected("the end of the declaration")) }
    }

    fn nested(&mut self, tokens: &mut Tokens) -> Parse<Type> {
        if self.levels >= MAX_LEVELS {
            return Err(too_deep().at_line(tokens.line()));
        }
        self.levels += 1;
        let ty = self.specification(tokens);
        self.levels -= 1;
        ty
    }

    fn specification(&mut self, tokens: &mut Tokens) -> Parse<Type> {
        if tokens.eat("ARRAY")? {
            let lengths = self.dimensions(tokens)?;
            tokens.expect("OF")?;
            return Ok(array(self.nested(tokens)?, &lengths));
        }
        if tokens.eat("STRUCT")? {
            let members = declarations(tokens, "END_STRUCT")?;
            let fields = members.iter().map(|member| self.field(member));
            return fields.collect::<Parse<_>>().map(Type::Struct);
        }
        if tokens.eat("(")? {
            return enumeration(tokens);
        }
        let line = tokens.line();
        let name = tokens.qualified_name("a type")?;
        let mut ty = self.named(name, line)?;
        if ty == Type::String && tokens.is_any(&["[", "("]) {
            let bytes_each = if name.eq_ignore_ascii_case("STRING") { 1 } else { CHAR_BYTES };
            let close = if tokens.advance()? == "[" { "]" } else { ")" };
            if let Some(length) = self.length(tokens, &[close])? {
                ty = ty.bounded(length.saturating_mul(bytes_each));
            }
            tokens.expect(close)?;
        } else if tokens.eat("(")? {
            self.warn(line, format!("the range of this {} is not enforced", shorten(name)));
            tokens.skip_to(&[")"])?;
            tokens.advance()?;
        }
        // Some tools write an array as `INT[4]`.
        Ok(if tokens.is_any(&["["]) { array(ty, &self.dimensions(tokens)?) } else { ty })
    }

    fn named(&mut self, name: &str, line: usize) -> Parse<Type> {
        let upper_case = name.to_ascii_uppercase();
        let Some(&declared) = self.derived.get(&upper_case) else {
            return Ok(elementary(&upper_case).unwrap_or_else(|| {
                let name = shorten(name);
                self.warn(
                    line,
                    format!(
                        "the type `{name}` is not defined in this file, so it is taken as `any`"
                    ),
                );
                Type::Any
            }));
        };
        if self.open.contains(&upper_case) {
            return Err(SchemaError::new(format!("the type `{}` holds itself", shorten(name)))
                .at_line(line));
        }
        self.open.push(upper_case);
        let ty = self.declared(declared);
        self.open.pop();
        ty
    }

    fn dimensions(&mut self, tokens: &mut Tokens) -> Parse<Vec<Option<u32>>> {
        tokens.expect("[")?;
        let mut lengths = Vec::new();
        while lengths.is_empty() || tokens.eat(",")? {
            if lengths.len() >= Schema::MAX_DEPTH {
                return Err(too_deep().at_line(tokens.line()));
            }
            lengths.push(if tokens.eat("*")? { None } else { self.length(tokens, &["]", ","])? });
        }
        tokens.expect("]").map(|()| lengths)
    }

    /// A count or a range. `None` if it rests on a constant or an expression.
    fn length(&mut self, tokens: &mut Tokens, stops: &[&str]) -> Parse<Option<u32>> {
        let start = tokens.clone();
        let mut length = integer(tokens)?;
        if tokens.eat("..")? {
            length = integer(tokens)?.zip(length).map(|(high, low)| high - low + 1);
        }
        let length = length.filter(|_| tokens.is_any(stops));
        tokens.skip_to(stops)?;
        let size = shorten(tokens.since(&start).trim());
        match length.map(u32::try_from) {
            Some(Ok(length @ 1..)) => Ok(Some(length)),
            None if !size.is_empty() => {
                self.warn(
                    start.line(),
                    format!("the size `{size}` is not a number, so any length is taken"),
                );
                Ok(None)
            }
            _ => Err(start.error(format!("the size `{size}` must come to 1 to {}", u32::MAX))),
        }
    }
}

/// A literal such as `-1`, `1_000`, `16#FF` or `INT#5`.
fn integer(tokens: &mut Tokens) -> Parse<Option<i128>> {
    let (mut sign, mut radix) = (1, 10);
    loop {
        if tokens.is_any(&["-", "+"]) && tokens.advance()? == "-" {
            sign = -1;
        }
        if !tokens.peek().starts_with(|c: char| c.is_ascii_alphanumeric()) {
            return Ok(None);
        }
        let digits = tokens.advance()?.replace('_', "");
        if !tokens.eat("#")? {
            return Ok(u64::from_str_radix(&digits, radix)
                .ok()
                .map(|size| sign * i128::from(size)));
        }
        radix = digits.parse().ok().filter(|radix| [2, 8, 16].contains(radix)).unwrap_or(10);
    }
}

/// The first dimension is the outermost.
fn array(element: Type, lengths: &[Option<u32>]) -> Type {
    lengths.iter().rev().fold(element, |ty, length| match length {
        Some(length) => Type::array(ty, *length),
        None => Type::sequence(ty),
    })
}

fn enumeration(tokens: &mut Tokens) -> Parse<Type> {
    let mut symbols = Vec::new();
    while symbols.is_empty() || tokens.eat(",")? {
        symbols.push(tokens.identifier("a value of the enumeration")?);
        if tokens.eat(":=")? {
            tokens.skip_to(&[")", ","])?;
        }
    }
    tokens.expect(")").map(|()| Type::enumeration(symbols))
}
