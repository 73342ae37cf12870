//! Reading JSON Schema.

use std::collections::HashSet;

use super::scalars::Keywords;
use super::{MAX_BYTES, base64_chars};
use crate::definition::form::{expected, texts};
use crate::definition::validate::too_deep;
use crate::error::shorten;
use crate::interchange::{CHAR_BYTES, Expansion, Warnings};
use crate::{Bounds, Field, Imported, Record, Schema, SchemaError, Type, Value};

/// References and combinators add levels that types do not, so this is above [`Schema::MAX_DEPTH`].
const MAX_LEVELS: usize = 100;

type Read<T> = Result<T, SchemaError>;

pub(in crate::interchange) fn import(document: &Value) -> Read<Imported> {
    let root = document.as_record().ok_or_else(|| expected("a JSON Schema object", document))?;
    let mut importer = Importer {
        document,
        open: Vec::new(),
        path: Vec::new(),
        other_fields: None,
        expansion: Expansion::default(),
        warnings: Warnings::default(),
    };
    let builder = match importer.node(document)? {
        Type::Struct(fields) => {
            Schema::builder().append_all(fields.iter().cloned()).other_fields(importer.other_fields)
        }
        Type::Map(values) => Schema::builder().other_fields(Some(*values)),
        other => {
            return Err(SchemaError::new(format!(
                "expected a JSON Schema of \"type\": \"object\", or a schema with `fields`; \
                 this one describes {other}"
            )));
        }
    };
    let key = root.get("x-key").map(|key| texts(key, "`x-key`")).transpose()?;
    Ok(Imported {
        name: root.get("title").and_then(Value::as_str).map(str::to_owned),
        schema: builder.key(key.unwrap_or_default()).build()?,
        is_topic: true,
        warnings: importer.warnings.0,
    })
}

struct Importer<'a> {
    document: &'a Value,
    /// The subschemas being read, outermost first.
    open: Vec<&'a Value>,
    path: Vec<&'a str>,
    other_fields: Option<Type>,
    expansion: Expansion,
    warnings: Warnings,
}

impl<'a> Importer<'a> {
    fn warn(&mut self, warning: &str) {
        let path: Vec<_> = self.path.iter().map(|step| shorten(step)).collect();
        let place = if path.is_empty() {
            "the top level".to_owned()
        } else {
            format!("field `{}`", path.join("."))
        };
        self.warnings.add(format!("{place}: {warning}"));
    }

    fn inside(&mut self, step: &'a str, node: &'a Value) -> Read<Type> {
        self.path.push(step);
        let ty = self.node(node).map_err(|error| error.in_field(step));
        self.path.pop();
        ty
    }

    fn node(&mut self, node: &'a Value) -> Read<Type> {
        let members = match node {
            Value::Bool(true) => return Ok(Type::Any),
            Value::Bool(false) => return Ok(Type::Unknown),
            Value::Record(members) => members,
            _ => return Err(expected("a subschema as an object", node)),
        };
        if self.open.iter().any(|open| std::ptr::eq(*open, node)) {
            self.warn("it refers back to itself, so it is taken as `any` from here down");
            return Ok(Type::Any);
        }
        if self.open.len() >= MAX_LEVELS {
            return Err(too_deep());
        }
        self.expansion.add(members.len())?;
        self.open.push(node);
        let mut keywords = Keywords::of(members);
        let ty = self.keywords(&mut keywords)?;
        self.open.pop();
        for keyword in keywords.unenforced() {
            self.warn(&format!("`{keyword}` is not enforced"));
        }
        let nullable = members.get("nullable").and_then(Value::as_bool) == Some(true);
        Ok(if nullable { Type::optional(ty) } else { ty })
    }

    fn keywords(&mut self, keywords: &mut Keywords<'a>) -> Read<Type> {
        let mut parts = Vec::new();
        if let Some(reference) = keywords.take("$ref") {
            let target = self.resolve(reference)?;
            parts.push(self.node(target)?);
        }
        if let Some(all) = keywords.take("allOf") {
            parts.extend(self.each(all)?);
        }
        let own = self.own_type(keywords)?;
        if own == Type::Any
            && parts.is_empty()
            && let Some(options) = keywords.take("anyOf").or_else(|| keywords.take("oneOf"))
        {
            let options = self.each(options)?;
            return Ok(self.either(options));
        }
        parts.push(own);
        parts.into_iter().try_fold(Type::Any, |whole, part| self.both(whole, part))
    }

    fn each(&mut self, nodes: &'a Value) -> Read<Vec<Type>> {
        let list = nodes.as_sequence().ok_or_else(|| expected("an array of subschemas", nodes))?;
        list.iter().map(|node| self.node(node)).collect()
    }

    fn either(&mut self, options: Vec<Type>) -> Type {
        let nullable = options.iter().any(Type::is_nullable);
        let mut options = options.iter().map(Type::non_null).filter(|ty| **ty != Type::Unknown);
        let first = options.next().cloned().unwrap_or(Type::Unknown);
        let bounds = options.clone().map(Type::bounds).fold(first.bounds(), Bounds::widest);
        if options.any(|other| other.unbounded() != first.unbounded()) {
            self.warn("a choice among several types is taken as `any`");
            return Type::Any;
        }
        let first = first.unbounded().clone().within(bounds);
        if nullable { Type::optional(first) } else { first }
    }

    fn both(&mut self, first: Type, second: Type) -> Read<Type> {
        let is_any_object =
            |ty: &Type| matches!(ty.unbounded(), Type::Map(values) if **values == Type::Any);
        Ok(match (first, second) {
            (Type::Any, ty) | (ty, Type::Any) => ty,
            (ty @ Type::Struct(_), any) | (any, ty @ Type::Struct(_)) if is_any_object(&any) => {
                if any.bounds() != Bounds::NONE {
                    self.warn(
                        "bounds on the properties of an object that lists them are not enforced",
                    );
                }
                ty
            }
            (first, second @ Type::Bounded(..)) if first.unbounded() == second.unbounded() => {
                first.within(second.bounds())
            }
            (Type::Struct(first), Type::Struct(second)) => {
                let mut fields = first.to_vec();
                for field in &second {
                    let Some(at) = first.position(field.name()) else {
                        fields.push(field.clone());
                        continue;
                    };
                    fields[at].required |= field.required;
                    fields[at].ty = self.both(first[at].ty.clone(), field.ty.clone())?;
                }
                let merged = Type::structure(fields);
                self.expansion.add_type(&merged, 0)?;
                merged
            }
            (first, second) => {
                if first != second && *first.unbounded() != second {
                    self.warn(&format!(
                        "it must be both {first} and {second}; only the first is enforced"
                    ));
                }
                first
            }
        })
    }

    fn own_type(&mut self, keywords: &mut Keywords<'a>) -> Read<Type> {
        let names = match keywords.take("type") {
            Some(Value::String(name)) => vec![name.clone()],
            Some(names) => texts(names, "`type`")?,
            None if keywords.get("properties").is_some() => vec!["object".to_owned()],
            None if keywords.get("items").is_some() => vec!["array".to_owned()],
            None => Vec::new(),
        };
        let has = |wanted| names.iter().any(|name| name == wanted);
        if let Some(symbols) = keywords.symbols() {
            self.expansion.add_type(&symbols, 0)?;
            return Ok(if names.is_empty() || has("null") {
                symbols
            } else {
                symbols.non_null().clone()
            });
        }
        if keywords.take_if("not", |not| not.as_record().is_some_and(Record::is_empty)).is_some() {
            return Ok(Type::Unknown);
        }
        let mut options = Vec::new();
        for name in &names {
            self.expansion.add(0)?;
            options.push(match &**name {
                "null" => Type::optional(Type::Unknown),
                "boolean" => Type::Bool,
                "integer" if has("number") => continue,
                "integer" => keywords.integer(),
                "number" => keywords.number(),
                "string" => self.string(keywords),
                "array" => self.array(keywords)?,
                "object" => self.object(keywords)?,
                _ => return Err(expected("a JSON Schema type", &name.as_str().into())),
            });
        }
        Ok(if names.is_empty() { Type::Any } else { self.either(options) })
    }

    fn string(&mut self, keywords: &mut Keywords<'a>) -> Type {
        let ty = keywords.string();
        if !ty.takes_bounds() {
            return ty;
        }
        if let Some(bytes) = keywords.take_bound(MAX_BYTES) {
            let implied = if ty == Type::Bytes { base64_chars(bytes) } else { bytes.into() };
            keywords.take_if("maxLength", |chars| chars.as_u64() >= Some(implied));
            return ty.bounded(bytes);
        }
        let Some(chars) = keywords.take_bound("maxLength") else { return ty };
        let bytes = match ty {
            Type::Bytes => chars.div_ceil(4) * 3,
            _ => chars.saturating_mul(CHAR_BYTES),
        };
        let ty = ty.bounded(bytes);
        self.warn(&format!("`maxLength` is taken as {ty}, which counts bytes and not characters"));
        ty
    }

    fn map(&mut self, values: Type, keywords: &mut Keywords<'a>) -> Type {
        let mut map = Type::map(values);
        // The top level becomes `other_fields`, which has no bounds.
        if self.path.is_empty() {
            return map;
        }
        if let Some(names) = keywords.get("propertyNames").and_then(Value::as_record) {
            let mut names = Keywords::of(names);
            let key = self.string(&mut names);
            if let (Type::String, Some(bytes)) = (key.unbounded(), key.bounds().length()) {
                map = map.with_bounded_keys(bytes);
                keywords.take_if("propertyNames", |_| names.unenforced().next().is_none());
            }
        }
        map.bounded(keywords.take_bound("maxProperties").unwrap_or(u32::MAX))
    }

    fn array(&mut self, keywords: &mut Keywords<'a>) -> Read<Type> {
        // With `prefixItems`, or as an array in older drafts, `items` is not about every element.
        let is_tuple = keywords.get("prefixItems").is_some();
        let items = keywords.take_if("items", |items| !is_tuple && items.as_sequence().is_none());
        let element = items.map_or(Ok(Type::Any), |items| self.inside("[]", items))?;
        keywords.take_if("minItems", |count| count.as_u64() == Some(0));
        let count = |keyword| u32::try_from(keywords.get(keyword)?.as_u64()?).ok();
        match count("minItems").filter(|least| Some(*least) == count("maxItems")) {
            Some(length) => {
                keywords.take("minItems");
                keywords.take("maxItems");
                Ok(Type::array(element, length))
            }
            None => Ok(Type::sequence(element)
                .bounded(keywords.take_bound("maxItems").unwrap_or(u32::MAX))),
        }
    }

    fn object(&mut self, keywords: &mut Keywords<'a>) -> Read<Type> {
        let patterned = keywords.get("patternProperties").is_some();
        let additional = keywords.take_if("additionalProperties", |_| !patterned);
        let closed = additional.and_then(Value::as_bool) == Some(false);
        let others =
            additional.filter(|_| !closed).map(|node| self.inside("*", node)).transpose()?;
        let others = others.or(patterned.then_some(Type::Any));
        let Some(properties) = keywords.take("properties") else {
            return Ok(if closed {
                Type::structure([])
            } else {
                self.map(others.unwrap_or(Type::Any), keywords)
            });
        };
        let properties = properties
            .as_record()
            .ok_or_else(|| expected("`properties` as an object", properties))?;
        let required =
            keywords.take("required").map_or(Ok(Vec::new()), |r| texts(r, "`required`"))?;
        required.iter().try_for_each(|name| self.expansion.add(name.len()))?;
        let mut unlisted: HashSet<_> = required.iter().map(String::as_str).collect();
        let mut fields = Vec::new();
        for (name, node) in properties.iter() {
            fields.push(self.property(name, node)?.required(unlisted.remove(&**name)));
        }
        for name in required.iter().filter(|name| unlisted.remove(name.as_str())) {
            let ty = others.clone().unwrap_or(Type::Any);
            self.expansion.add_type(&ty, 0)?;
            fields.push(Field::new(name.as_str(), ty).required(true));
        }
        if self.path.is_empty() {
            self.other_fields = others.or(self.other_fields.take());
        } else if others.is_some() {
            self.warn("a nested object takes only the properties that it lists");
        }
        Ok(Type::structure(fields))
    }

    fn property(&mut self, name: &'a str, node: &'a Value) -> Read<Field> {
        let mut field = Field::new(name, self.inside(name, node)?);
        let member = |keyword| node.as_record().and_then(|members| members.get(keyword));
        field.default = member("default").cloned();
        if let Some(aliases) = member("x-aliases") {
            field.aliases = texts(aliases, "`x-aliases`").map_err(|error| error.in_field(name))?;
        }
        self.expansion.add_attributes(&field)?;
        Ok(field)
    }

    fn resolve(&mut self, reference: &Value) -> Read<&'a Value> {
        let text = reference.as_str().ok_or_else(|| expected("`$ref` as a string", reference))?;
        let fail = |why: &str| SchemaError::new(format!("the `$ref` {:?} {why}", shorten(text)));
        let pointer = text.strip_prefix('#').ok_or_else(|| {
            fail("is outside this document, and nothing is fetched; copy it into `$defs`")
        })?;
        let pointer = percent_encoding::percent_decode_str(pointer).decode_utf8_lossy();
        if !pointer.is_empty() && !pointer.starts_with('/') {
            return Err(fail("is an anchor; write a JSON pointer such as #/$defs/name"));
        }
        self.expansion.add(text.len())?;
        let mut target = self.document;
        for step in pointer.split('/').skip(1) {
            self.expansion.add(target.as_record().map_or(0, Record::len) / 16)?;
            let next = match target {
                Value::Record(members) => members.get(&step.replace("~1", "/").replace("~0", "~")),
                Value::Sequence(items) => step.parse().ok().and_then(|at: usize| items.get(at)),
                _ => None,
            };
            target = next.ok_or_else(|| fail("points at nothing"))?;
        }
        Ok(target)
    }
}
