//! Schemas to and from JSON Schema and OMG IDL, and from IEC 61499 function blocks. Nothing outside
//! the given text is ever read.

mod function_block;
mod idl;
mod json_schema;

pub use function_block::{BlockEvent, EventDirection, FunctionBlock, is_function_block};

use crate::definition::form::parse_document;
use crate::definition::validate::too_deep;
use crate::{Field, Schema, SchemaError, Type, Value};

/// A schema read from another notation, with what could not be carried over.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Imported {
    /// The IDL struct's scoped name, such as `weather::Reading`, or the JSON Schema's `title`.
    pub name: Option<String>,
    /// The schema.
    pub schema: Schema,
    /// False for an IDL struct that only serves as a part of others.
    pub is_topic: bool,
    /// Constraints in the source that samples will not be checked against. Show them to the user.
    pub warnings: Vec<String>,
}

impl Imported {
    /// Reads either Waystation's JSON form, which has `fields`, or a JSON Schema.
    pub fn from_json(json: &str) -> Result<Self, SchemaError> {
        let document = parse_document(json)?;
        if document.as_record().is_some_and(|members| members.get("fields").is_some()) {
            return Ok(Self {
                name: None,
                schema: json.parse()?,
                is_topic: true,
                warnings: Vec::new(),
            });
        }
        json_schema::import(&document)
    }

    /// Reads every struct of an OMG IDL file, in order. There is at least one.
    pub fn from_idl(idl: &str) -> Result<Vec<Self>, SchemaError> {
        idl::import(idl)
    }
}

/// The most that one character takes in UTF-8. Other notations bound text in characters.
const CHAR_BYTES: u32 = 4;

/// Named types can be used many times over, so a short text can stand for a vast schema.
/// This counts roughly the bytes of what has been spelled out.
#[derive(Default)]
struct Expansion(usize);

impl Expansion {
    const MAX_BYTES: usize = 16 << 20;
    const NODE_BYTES: usize = 32;

    fn add(&mut self, bytes: usize) -> Result<(), SchemaError> {
        self.0 += Self::NODE_BYTES + bytes;
        if self.0 > Self::MAX_BYTES {
            let limit = Self::MAX_BYTES >> 20;
            return Err(SchemaError::new(format!(
                "the types expand past the limit of {limit} MiB"
            )));
        }
        Ok(())
    }

    fn add_attributes(&mut self, field: &Field) -> Result<(), SchemaError> {
        field.all_names().try_for_each(|name| self.add(name.len()))?;
        field.default().map_or(Ok(()), |default| self.add(default.to_string().len()))
    }

    /// Counts one more use of a type, and refuses one that nests too deep.
    fn add_type(&mut self, ty: &Type, depth: usize) -> Result<(), SchemaError> {
        self.add(0)?;
        // A top-level struct is one level more than the types of its fields may have.
        if depth > Schema::MAX_DEPTH + 1 {
            return Err(too_deep());
        }
        match ty.non_null() {
            Type::Enum(symbols) => symbols.iter().try_for_each(|symbol| self.add(symbol.len())),
            Type::Struct(fields) => fields.iter().try_for_each(|field| {
                self.add_attributes(field)?;
                self.add_type(field.ty(), depth + 1)
            }),
            other => other.inner().map_or(Ok(()), |inner| self.add_type(inner, depth + 1)),
        }
    }
}

/// The warnings of one import: each said once, and not without end.
#[derive(Debug, Clone, Default)]
struct Warnings(Vec<String>);

impl Warnings {
    const MAX: usize = 100;

    fn add(&mut self, warning: impl AsRef<str>) {
        let warning = crate::error::cut(warning.as_ref(), 400);
        if self.0.len() < Self::MAX && !self.0.contains(&warning) {
            self.0.push(warning);
        } else if self.0.len() == Self::MAX && !self.0.contains(&warning) {
            self.0.push("more warnings were left out".to_owned());
        }
    }

    fn extend(&mut self, more: &Self) {
        more.0.iter().for_each(|warning| self.add(warning));
    }
}

/// JSON with a member to a line, for people to read.
fn indented(value: &Value) -> String {
    // Defaults are in their plain form by now, so no number is rounded and nothing can fail.
    serde_json::to_string_pretty(value).unwrap_or_else(|_| value.to_string())
}
