//! Writing JSON Schema.

use super::{MAX_BYTES, base64_chars};
use crate::definition::form::{default_form, texts_form};
use crate::interchange::indented;
use crate::{Bounds, Field, Fields, Record, Schema, Type, Value};

impl Schema {
    /// A JSON Schema (2020-12) for this schema's samples as JSON. Importing it gives this schema.
    pub fn to_json_schema(&self, title: &str) -> String {
        let mut root = Record::new()
            .with("$schema", "https://json-schema.org/draft/2020-12/schema")
            .with("title", title);
        for (keyword, value) in object(self.fields(), self.other_fields()) {
            root.push(keyword, value);
        }
        if !self.key_fields().is_empty() {
            root.push("x-key", texts_form(self.key_fields()));
        }
        indented(&root.into())
    }
}

fn typed(name: &str) -> Record {
    Record::new().with("type", name)
}

fn object(fields: &Fields, other_fields: Option<&Type>) -> Record {
    let properties: Record = fields.iter().map(|field| (field.name(), property(field))).collect();
    let required = fields.iter().filter(|field| field.is_required()).map(Field::name);
    typed("object")
        .with("properties", properties)
        .with("required", Value::from_iter(required))
        .with("additionalProperties", other_fields.map_or(false.into(), |ty| Value::from(node(ty))))
}

fn property(field: &Field) -> Record {
    let mut property = node(field.ty());
    if let Some(default) = field.default() {
        property.push("default", default_form(default.clone()));
    }
    if !field.aliases().is_empty() {
        property.push("x-aliases", texts_form(field.aliases()));
    }
    property
}

fn node(ty: &Type) -> Record {
    match ty {
        Type::Bool => typed("boolean"),
        Type::Float32 => typed("number").with("format", "float"),
        Type::Float64 => typed("number"),
        Type::Decimal => typed("number").with("format", "decimal"),
        Type::String => typed("string"),
        Type::Bytes => typed("string").with("contentEncoding", "base64"),
        Type::Timestamp => typed("string").with("format", "date-time"),
        Type::Enum(symbols) => typed("string").with("enum", texts_form(symbols)),
        Type::Bounded(inner, bounds) => bounded(inner, *bounds),
        Type::Optional(inner) => nullable(inner),
        Type::Sequence(element) => typed("array").with("items", node(element)),
        Type::Array(element, length) => typed("array")
            .with("items", node(element))
            .with("minItems", *length)
            .with("maxItems", *length),
        Type::Map(value) => typed("object").with("additionalProperties", node(value)),
        Type::Struct(fields) => object(fields, None),
        Type::Any => Record::new(),
        Type::Unknown => Record::new().with("not", Record::new()),
        _ => ty.integer_range().map_or_else(Record::new, |range| {
            typed("integer").with("minimum", *range.start()).with("maximum", *range.end())
        }),
    }
}

/// `maxLength` counts characters, so it says only part of a bound in bytes.
fn bounded(ty: &Type, bounds: Bounds) -> Record {
    let mut form = node(ty);
    if let Some(bytes) = bounds.key_bytes() {
        form.push("propertyNames", node(&Type::String.bounded(bytes)));
    }
    let Some(length) = bounds.length() else { return form };
    match ty {
        Type::Sequence(_) => form.with("maxItems", length),
        Type::Map(_) => form.with("maxProperties", length),
        Type::Bytes => form.with("maxLength", base64_chars(length)).with(MAX_BYTES, length),
        _ => form.with("maxLength", length).with(MAX_BYTES, length),
    }
}

fn nullable(inner: &Type) -> Record {
    let mut node = node(inner);
    let Some(name) = node.get("type").cloned() else { return typed("null") };
    node.set("type", vec![name, "null".into()]);
    if let Some(Value::Sequence(symbols)) = node.get_mut("enum") {
        symbols.push(Value::Null);
    }
    node
}
