//! Type specifications and declarators.

use super::is_keyword;
use super::parser::{Named, Parse, Parser, Symbol};
use super::token::Kind;
use crate::Type;
use crate::interchange::CHAR_BYTES;

/// Longer spellings come before those that they start with. The exporter writes the first match.
pub(super) const PRIMITIVES: [(&str, Type); 19] = [
    ("boolean", Type::Bool),
    ("int8", Type::Int8),
    ("short", Type::Int16),
    ("long long", Type::Int64),
    ("long", Type::Int32),
    ("uint8", Type::UInt8),
    ("unsigned short", Type::UInt16),
    ("unsigned long long", Type::UInt64),
    ("unsigned long", Type::UInt32),
    ("float", Type::Float32),
    ("double", Type::Float64),
    ("octet", Type::UInt8),
    ("int16", Type::Int16),
    ("int32", Type::Int32),
    ("int64", Type::Int64),
    ("uint16", Type::UInt16),
    ("uint32", Type::UInt32),
    ("uint64", Type::UInt64),
    ("any", Type::Any),
];

impl<'a> Parser<'a> {
    pub(super) fn type_spec(&mut self) -> Parse<Named> {
        if self.looking_at("long double") {
            return Err(self.error("`long double` is not supported; use `double`, or `fixed`"));
        }
        if let Some((words, ty)) = PRIMITIVES.into_iter().find(|(words, _)| self.looking_at(words))
        {
            words.split(' ').for_each(|_| self.advance());
            return Ok(ty.into());
        }
        match *self.peek() {
            Kind::Word(word @ ("string" | "wstring" | "char" | "wchar")) => self.text(word),
            Kind::Word("fixed") => self.fixed(),
            Kind::Word("sequence") => self.nested(Self::sequence),
            Kind::Word("map") => self.nested(Self::map),
            Kind::Word(word @ ("struct" | "enum")) => Err(self.error(format!(
                "a `{word}` inside a declaration is not supported; define it first"
            ))),
            Kind::Word(word @ ("Object" | "ValueBase")) => Err(self.unsupported(word)),
            Kind::Word(word) if is_keyword(word) && word == word.to_ascii_lowercase() => {
                Err(self.unsupported(word))
            }
            Kind::Word(_) | Kind::Symbol("::") => self.named_type(),
            _ => Err(self.unexpected("a type")),
        }
    }

    pub(super) fn unsupported(&self, word: &str) -> crate::SchemaError {
        self.error(format!(
            "`{word}` is not supported here; a schema is made of modules, structs, enums, \
             typedefs and constants"
        ))
    }

    pub(super) fn named_type(&mut self) -> Parse<Named> {
        let name = self.scoped_name()?;
        match self.resolve(&name)? {
            Symbol::Type(named) => Ok(named),
            Symbol::Constant(_) => Err(self.error(format!("`{name}` is a constant, not a type"))),
            Symbol::Incomplete => Err(self.error(format!(
                "`{name}` is used before its definition ends; recursive types are not supported"
            ))),
        }
    }

    /// A name, and `base` inside any array dimensions that follow it.
    pub(super) fn declarator(&mut self, base: &Type) -> Parse<(&'a str, Type)> {
        let name = self.identifier()?;
        self.expansion.add_type(base, 0)?;
        Ok((name, self.dimensions(base)?))
    }

    fn dimensions(&mut self, base: &Type) -> Parse<Type> {
        if !self.eat("[") {
            return Ok(base.clone());
        }
        let length = self.size(false)?;
        self.expect("]")?;
        Ok(Type::array(self.nested(|parser| parser.dimensions(base))?, length))
    }

    fn looking_at(&self, words: &str) -> bool {
        words.split(' ').enumerate().all(|(at, word)| *self.peek_at(at) == Kind::Word(word))
    }

    fn text(&mut self, word: &str) -> Parse<Named> {
        let line = self.line();
        self.advance();
        let length = match word {
            "char" | "wchar" => 1,
            _ if self.eat("<") => {
                let length = self.size(true)?;
                self.expect(">")?;
                length
            }
            _ => return Ok(Type::String.into()),
        };
        let bytes_each = match word {
            "string" => return Ok(Type::String.bounded(length).into()),
            // A `char` is of Latin-1.
            "char" => 2,
            _ => CHAR_BYTES,
        };
        let mut named = Named::from(Type::String.bounded(length.saturating_mul(bytes_each)));
        named.warnings.add(format!(
            "line {line}: this `{word}` is taken as {}, which counts bytes and not characters",
            named.ty
        ));
        Ok(named)
    }

    fn fixed(&mut self) -> Parse<Named> {
        self.advance();
        let mut named = Named::from(Type::Decimal);
        if self.eat("<") {
            let (line, digits) = (self.line(), self.size(true)?);
            named
                .warnings
                .add(format!("line {line}: the {digits} digits of this `fixed` are not enforced"));
            self.expect(",")?;
            if !self.eat_zero() {
                self.size(true)?;
            }
            self.expect(">")?;
        }
        Ok(named)
    }

    fn eat_zero(&mut self) -> bool {
        let found = *self.peek() == Kind::Literal(0.into());
        if found {
            self.advance();
        }
        found
    }

    fn close(&mut self, named: Named, wrap: impl Fn(Type) -> Type) -> Parse<Named> {
        let ty = wrap(named.ty);
        let ty = if self.eat(",") { ty.bounded(self.size(true)?) } else { ty };
        self.expect(">")?;
        Ok(Named { ty, ..named })
    }

    fn sequence(&mut self) -> Parse<Named> {
        self.advance();
        self.expect("<")?;
        let of_octets = self.looking_at("octet");
        let element = self.type_spec()?;
        self.close(element, |ty| if of_octets { Type::Bytes } else { Type::sequence(ty) })
    }

    fn map(&mut self) -> Parse<Named> {
        self.advance();
        self.expect("<")?;
        let key = self.type_spec()?;
        if *key.ty.unbounded() != Type::String {
            return Err(
                self.error(format!("a `map` with {} keys is not supported; use strings", key.ty))
            );
        }
        self.expect(",")?;
        let mut value = self.type_spec()?;
        value.warnings.extend(&key.warnings);
        let key_bytes = key.ty.bounds().length().unwrap_or(u32::MAX);
        self.close(value, |ty| Type::map(ty).with_bounded_keys(key_bytes))
    }
}
