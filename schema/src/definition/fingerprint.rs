//! The canonical form of a schema, which is hashed and never stored.
//!
//! Nodes of different releases compare fingerprints, so the bytes made here for an existing schema
//! must never change. A new attribute may add bytes only when it is set.

use crate::{Fields, Record, Type, Value};

pub(super) fn of(
    fields: &Fields,
    other_fields: Option<&Type>,
    key: &[String],
    dds_type: Option<&Record>,
) -> u64 {
    let mut form = Canonical(Vec::new());
    form.fields(fields);
    form.texts(key);
    if let Some(ty) = other_fields {
        form.text("other_fields");
        form.ty(ty);
    }
    if let Some(saved) = dds_type {
        form.text("dds_type");
        form.value(&saved.clone().into());
    }
    xxhash_rust::xxh3::xxh3_64(&form.0)
}

struct Canonical(Vec<u8>);

impl Canonical {
    fn count(&mut self, count: usize) {
        self.0.extend((count as u64).to_le_bytes());
    }

    fn text(&mut self, text: &str) {
        self.count(text.len());
        self.0.extend(text.as_bytes());
    }

    fn texts(&mut self, texts: &[String]) {
        self.count(texts.len());
        texts.iter().for_each(|text| self.text(text));
    }

    fn fields(&mut self, fields: &Fields) {
        self.count(fields.len());
        for field in fields {
            self.text(field.name());
            self.ty(field.ty());
            self.0.extend([u8::from(field.is_required()), u8::from(field.default().is_some())]);
            field.default().into_iter().for_each(|value| self.value(value));
            self.texts(field.aliases());
        }
    }

    fn ty(&mut self, ty: &Type) {
        self.text(&ty.to_string());
        match ty.innermost() {
            Type::Enum(symbols) => self.texts(symbols),
            Type::Struct(fields) => self.fields(fields),
            _ => {}
        }
    }

    /// JSON libraries may reorder an object's members, so they are hashed sorted.
    fn value(&mut self, value: &Value) {
        self.text(value.kind());
        match value {
            Value::Sequence(items) => {
                self.count(items.len());
                items.iter().for_each(|item| self.value(item));
            }
            Value::Record(record) => {
                self.count(record.len());
                for (name, value) in record.sorted() {
                    self.text(name);
                    self.value(value);
                }
            }
            _ => self.text(&value.canonical_number().unwrap_or_else(|| value.to_text())),
        }
    }
}
