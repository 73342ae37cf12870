//! Writing IDL.

use std::collections::HashMap;

use super::types::PRIMITIVES;
use super::{HINT, is_keyword};
use crate::definition::form::{default_form, texts_form};
use crate::{Field, Fields, Record, Schema, Type};

/// Leaves room for a suffix within the importer's limit on names.
const MAX_STEM_CHARS: usize = 100;

impl Schema {
    /// OMG IDL for this schema, as a struct with this name. Importing it gives this schema.
    ///
    /// Names are changed where IDL requires it. Those, and whatever else IDL cannot say, are kept
    /// in comments.
    pub fn to_idl(&self, name: &str) -> String {
        let mut writer = Writer::default();
        let name = writer.global.unique(name, None);
        let mut hints = Record::new();
        if let Some(ty) = self.other_fields() {
            let spelled = writer.spell(ty, "other_fields");
            let alias = writer.typedef(&spelled, "other_fields", "", &Record::new());
            hints.push("other_fields", alias);
        }
        let key: Vec<_> = self.key_fields().iter().map(String::as_str).collect();
        let plain = |field: &&Field| !matches!(field.ty().non_null(), Type::Struct(_));
        let marked =
            self.fields().iter().filter(plain).map(Field::name).filter(|name| key.contains(name));
        if !marked.eq(key.iter().copied()) {
            hints.push("key", texts_form(self.key_fields()));
        }
        let members = writer.members(self.fields(), &key);
        writer.out + &format!("@topic\nstruct {name} {{\n{members}}};{}\n", comment(&hints))
    }
}

/// The identifiers of one scope, which must differ by more than letter case.
#[derive(Default)]
struct Names(HashMap<String, usize>);

impl Names {
    fn unique(&mut self, wanted: &str, outer: Option<&Self>) -> String {
        let plain = wanted.chars().map(|c| if c.is_ascii_alphanumeric() { c } else { '_' });
        let mut stem: String = plain.take(MAX_STEM_CHARS).collect();
        if !stem.starts_with(|c: char| c.is_ascii_alphabetic()) {
            stem.insert(0, 'x');
        }
        let mut name = stem.clone();
        while [Some(&*self), outer].iter().flatten().any(|n| n.0.contains_key(&name.to_lowercase()))
        {
            let uses = self.0.entry(stem.to_lowercase()).or_insert(1);
            *uses += 1;
            name = format!("{stem}_{uses}");
        }
        self.0.insert(name.to_lowercase(), 1);
        if is_keyword(&name) { format!("_{name}") } else { name }
    }
}

#[derive(Default)]
struct Writer {
    /// The declarations that the topic's struct depends on.
    out: String,
    global: Names,
    /// The typedefs that stand in for types that IDL lacks.
    stand_ins: HashMap<String, String>,
}

fn comment(hints: &Record) -> String {
    if hints.is_empty() { String::new() } else { format!(" // {HINT} {hints}") }
}

fn name_hint(identifier: &str, name: &str) -> Record {
    let same = identifier.strip_prefix('_').unwrap_or(identifier) == name;
    if same { Record::new() } else { Record::new().with("name", name) }
}

/// The type inside any arrays, and their dimensions as a declarator ends.
fn dimensions(mut ty: &Type) -> (&Type, String) {
    let mut suffix = String::new();
    while let Type::Array(element, length) = ty {
        suffix += &format!("[{length}]");
        ty = element;
    }
    (ty, suffix)
}

impl Writer {
    fn members(&mut self, fields: &Fields, key: &[&str]) -> String {
        // All the types come first, so that no member takes the name of a type used beside it.
        let types: Vec<_> =
            fields.iter().map(|field| self.member_type(field, fields, key)).collect();
        let (mut names, mut members) = (Names::default(), String::new());
        for (field, (spelled, suffix, is_key)) in fields.iter().zip(types) {
            let identifier = names.unique(field.name(), Some(&self.global));
            let mut hints = name_hint(&identifier, field.name());
            let nullable = matches!(field.ty(), Type::Optional(_));
            // DDS does not allow a key to be optional.
            let optional = (nullable || !field.is_required()) && !is_key;
            if nullable != optional {
                hints.push("nullable", nullable);
            }
            if field.is_required() == optional {
                hints.push("required", field.is_required());
            }
            if let Some(default) = field.default() {
                hints.push("default", default_form(default.clone()));
            }
            if !field.aliases().is_empty() {
                hints.push("aliases", texts_form(field.aliases()));
            }
            let mark = if is_key {
                "@key "
            } else if optional {
                "@optional "
            } else {
                ""
            };
            members += &format!("    {mark}{spelled} {identifier}{suffix};{}\n", comment(&hints));
        }
        members
    }

    /// A member's type, its array dimensions, and whether the key goes through it.
    fn member_type(
        &mut self,
        field: &Field,
        among: &Fields,
        key: &[&str],
    ) -> (String, String, bool) {
        let nested = key.iter().filter(|path| among.named(path).is_none());
        let inner: Vec<_> =
            nested.filter_map(|path| path.strip_prefix(field.name())?.strip_prefix('.')).collect();
        let whole = key.contains(&field.name());
        match field.ty().non_null() {
            Type::Struct(fields) if !whole && !inner.is_empty() => {
                (self.structure(fields, field.name(), &inner), String::new(), true)
            }
            ty => {
                let (element, suffix) = dimensions(ty);
                (self.spell(element, field.name()), suffix, whole)
            }
        }
    }

    /// How to refer to a type, declaring it first if need be. `place` gives it its name.
    fn spell(&mut self, ty: &Type, place: &str) -> String {
        let string =
            |bytes: Option<u32>| bytes.map_or("string".to_owned(), |n| format!("string<{n}>"));
        let bounds = ty.bounds();
        let close = |open: String| match bounds.length() {
            Some(length) => format!("{open}, {length}>"),
            // Older compilers read `>>` as a shift.
            None if open.ends_with('>') => open + " >",
            None => open + ">",
        };
        match ty.unbounded() {
            Type::String => string(bounds.length()),
            Type::Bytes => close("sequence<octet".to_owned()),
            Type::Sequence(element) => close(format!("sequence<{}", self.spell(element, place))),
            Type::Map(value) => {
                close(format!("map<{}, {}", string(bounds.key_bytes()), self.spell(value, place)))
            }
            Type::Struct(fields) => self.structure(fields, place, &[]),
            Type::Enum(symbols) => self.enumeration(symbols, place),
            Type::Array(..) | Type::Optional(_) => {
                let (element, suffix) = dimensions(ty.non_null());
                let spelled = self.spell(element, place);
                let hints = Record::from_iter(ty.is_nullable().then_some(("nullable", true)));
                self.typedef(&spelled, place, &suffix, &hints)
            }
            // DDS compilers do not take IDL's own `any`.
            _ => match PRIMITIVES.iter().find(|(_, known)| known == ty && *ty != Type::Any) {
                Some((words, _)) => (*words).to_owned(),
                None => self.stand_in(ty.to_string()),
            },
        }
    }

    fn stand_in(&mut self, ty: String) -> String {
        if let Some(name) = self.stand_ins.get(&ty) {
            return name.clone();
        }
        let name = self.typedef("string", &ty, "", &Record::new().with("type", ty.as_str()));
        self.stand_ins.insert(ty, name.clone());
        name
    }

    fn type_name(&mut self, place: &str) -> String {
        self.global.unique(&format!("{place}_t"), None)
    }

    fn typedef(&mut self, spelled: &str, place: &str, suffix: &str, hints: &Record) -> String {
        let name = self.type_name(place);
        self.out += &format!("typedef {spelled} {name}{suffix};{}\n\n", comment(hints));
        name
    }

    fn structure(&mut self, fields: &Fields, place: &str, key: &[&str]) -> String {
        let name = self.type_name(place);
        let members = self.members(fields, key);
        self.out += &format!("@nested\nstruct {name} {{\n{members}}};\n\n");
        name
    }

    fn enumeration(&mut self, symbols: &[String], place: &str) -> String {
        let name = self.type_name(place);
        self.out += &format!("enum {name} {{\n");
        for (at, symbol) in symbols.iter().enumerate() {
            // An enumerator belongs to the scope around its enum.
            let identifier = self.global.unique(symbol, None);
            let comma = if at + 1 < symbols.len() { "," } else { "" };
            self.out +=
                &format!("    {identifier}{comma}{}\n", comment(&name_hint(&identifier, symbol)));
        }
        self.out += "};\n\n";
        name
    }
}
