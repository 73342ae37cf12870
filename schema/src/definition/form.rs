//! The JSON form of a schema.

use std::str::FromStr;

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use crate::error::{list, shorten};
use crate::{
    Field, Fields, JsonParser, Limits, Record, Schema, SchemaError, Type, Value, ValueError,
};

/// A DCPSSchema record's other members are allowed, so that one can be edited and declared again.
const SCHEMA_MEMBERS: [&str; 13] = [
    "fields",
    "key",
    "other_fields",
    "key_fields",
    "participant_key",
    "topic_name",
    "schema_seq",
    "field_count",
    "field_types",
    "field_names",
    "fingerprint",
    "declared",
    "dds_type",
];
const FIELD_MEMBERS: [&str; 6] = ["name", "type", "required", "nullable", "default", "aliases"];

impl Schema {
    pub(super) fn to_form(&self) -> Record {
        let mut form = Record::new().with("fields", fields_form(self.fields()));
        if let Some(ty) = self.other_fields() {
            form.push("other_fields", type_form(ty));
        }
        form.with("key", texts_form(self.key_fields()))
    }
}

pub(crate) fn texts_form(texts: &[String]) -> Value {
    texts.iter().map(String::as_str).collect()
}

fn fields_form(fields: &Fields) -> Value {
    fields.iter().map(field_form).collect()
}

fn field_form(field: &Field) -> Record {
    let mut form = Record::new().with("name", field.name()).with("type", type_form(field.ty()));
    if !field.is_required() || field.ty().is_nullable() {
        form.push("required", field.is_required());
    }
    if let Some(default) = field.default() {
        form.push("default", default_form(default.clone()));
    }
    if !field.aliases().is_empty() {
        form.push("aliases", texts_form(field.aliases()));
    }
    form
}

fn type_form(ty: &Type) -> Value {
    let wrap = |name: &str, inner: Value| Record::new().with(name, inner);
    let inner = match ty {
        Type::Enum(symbols) => return wrap("enum", texts_form(symbols)).into(),
        Type::Struct(fields) => return wrap("struct", fields_form(fields)).into(),
        _ => ty.inner().map(type_form).filter(|inner| inner.as_str().is_none()),
    };
    let mut form = match (ty.unbounded(), inner) {
        (Type::Optional(_), Some(inner)) => wrap("optional", inner),
        (Type::Sequence(_), Some(inner)) => wrap("sequence", inner),
        (Type::Map(_), Some(inner)) => wrap("map", inner),
        (Type::Array(_, length), Some(inner)) => wrap("array", inner).with("length", *length),
        _ => return ty.to_string().into(),
    };
    ty.bounds().length().into_iter().for_each(|length| form.push("max_length", length));
    ty.bounds().key_bytes().into_iter().for_each(|bytes| form.push("max_key_bytes", bytes));
    form.into()
}

/// A default with text for whatever a JSON library would round or lacks.
pub(crate) fn default_form(value: Value) -> Value {
    match value {
        Value::Sequence(items) => items.into_iter().map(default_form).collect(),
        Value::Record(record) => {
            Value::Record(record.into_iter().map(|(name, v)| (name, default_form(v))).collect())
        }
        Value::Decimal(_) | Value::Bytes(_) | Value::Timestamp(_) => value.to_text().into(),
        Value::Float64(number) if !number.is_finite() => value.to_text().into(),
        _ => value,
    }
}

/// What to do with a member that this release does not know.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum UnknownMembers {
    /// A person wrote it, so it is probably a misspelling.
    Refuse,
    /// A newer node wrote it.
    Ignore,
}

impl UnknownMembers {
    pub(super) fn schema(self, form: &Value) -> Result<Schema, SchemaError> {
        let form = self.object(form, "a schema", &SCHEMA_MEMBERS)?;
        let key = form.get("key").filter(|key| key.as_str().is_none()).or(form.get("key_fields"));
        let key = key.or(form.get("key")).map(|key| texts(key, "`key`")).transpose()?;
        Schema::builder()
            .append_all(self.fields(member(form, "fields")?)?)
            .other_fields(form.get("other_fields").map(|ty| self.ty(ty)).transpose()?)
            .key(key.unwrap_or_default())
            .build()
    }

    fn object<'a>(
        self,
        form: &'a Value,
        what: &str,
        known: &[&str],
    ) -> Result<&'a Record, SchemaError> {
        let object =
            form.as_record().ok_or_else(|| expected(&format!("{what} as an object"), form))?;
        match object.names().find(|name| self == Self::Refuse && !known.contains(name)) {
            None => Ok(object),
            Some(name) => Err(SchemaError::new(format!(
                "{what} has no member `{}`; it takes {}",
                shorten(name),
                list(known.iter().copied())
            ))),
        }
    }

    fn fields(self, form: &Value) -> Result<Vec<Field>, SchemaError> {
        let forms = form.as_sequence().ok_or_else(|| expected("an array of fields", form))?;
        let read = |(index, form): (usize, &Value)| {
            let name = form.as_record().and_then(|form| form.get("name")?.as_str());
            self.field(form).map_err(|error| error.in_field(name.unwrap_or(&format!("[{index}]"))))
        };
        forms.iter().enumerate().map(read).collect()
    }

    fn field(self, form: &Value) -> Result<Field, SchemaError> {
        let form = self.object(form, "a field", &FIELD_MEMBERS)?;
        let flag = |name: &str| {
            let read = |v: &Value| {
                v.as_bool().ok_or_else(|| expected(&format!("`{name}` as a boolean"), v))
            };
            form.get(name).map(read).transpose()
        };
        let name = member(form, "name")?;
        let name = name.as_str().ok_or_else(|| expected("`name` as a string", name))?;
        let ty = self.ty(member(form, "type")?)?;
        let ty = match flag("nullable")? {
            Some(true) => Type::optional(ty),
            Some(false) if ty.is_nullable() => {
                return Err(SchemaError::new(format!("`nullable` is false, but {ty} takes null")));
            }
            _ => ty,
        };
        let mut field = Field::new(name, ty);
        field.required = flag("required")?.unwrap_or(field.required);
        field.default = form.get("default").cloned();
        field.aliases = form.get("aliases").map_or(Ok(Vec::new()), |v| texts(v, "`aliases`"))?;
        Ok(field)
    }

    fn ty(self, form: &Value) -> Result<Type, SchemaError> {
        const KINDS: [&str; 7] =
            ["struct", "enum", "optional", "sequence", "map", "array", "length"];
        const BOUNDS: [&str; 2] = ["max_length", "max_key_bytes"];
        if let Some(text) = form.as_str() {
            return text.parse();
        }
        let object = self.object(form, "a type", &[&KINDS[..], &BOUNDS].concat())?;
        let present: Vec<_> = KINDS.into_iter().filter(|kind| object.get(kind).is_some()).collect();
        let get = |name| member(object, name);
        let count = |name| {
            let given = get(name)?;
            let count = given.as_u64().and_then(|count| u32::try_from(count).ok());
            count.ok_or_else(|| expected(&format!("`{name}` as a count"), given))
        };
        let [length, key_bytes] =
            BOUNDS.map(|name| object.get(name).map_or(Ok(u32::MAX), |_| count(name)));
        let ty = match present[..] {
            ["struct"] => Type::structure(self.fields(get("struct")?)?),
            ["enum"] => Type::enumeration(texts(get("enum")?, "`enum`")?),
            ["optional"] => Type::optional(self.ty(get("optional")?)?),
            ["sequence"] => Type::sequence(self.ty(get("sequence")?)?),
            ["map"] => Type::map(self.ty(get("map")?)?),
            ["array", "length"] => Type::array(self.ty(get("array")?)?, count("length")?),
            _ => {
                return Err(SchemaError::new(
                    "a type needs exactly one of `struct`, `enum`, `optional`, `sequence`, `map`, \
                     or `array` with `length`",
                ));
            }
        };
        Ok(ty.bounded(length?).with_bounded_keys(key_bytes?))
    }
}

pub(super) fn member<'a>(form: &'a Record, name: &str) -> Result<&'a Value, SchemaError> {
    form.get(name).ok_or_else(|| SchemaError::new(format!("the member `{name}` is missing")))
}

pub(crate) fn expected(what: &str, found: &Value) -> SchemaError {
    SchemaError::new(ValueError::mismatch(what, found).message())
}

pub(crate) fn texts(form: &Value, what: &str) -> Result<Vec<String>, SchemaError> {
    form.as_sequence()
        .and_then(|items| items.iter().map(|item| item.as_str().map(str::to_owned)).collect())
        .ok_or_else(|| expected(&format!("{what} as an array of strings"), form))
}

/// Reads a document that describes a schema, which nests deeper than the records it describes.
pub(crate) fn parse_document(json: &str) -> Result<Value, SchemaError> {
    let limits = Limits::default().with_nesting(128).with_fields(Limits::MAX_FIELDS);
    let json = json.trim_start_matches('\u{feff}').as_bytes();
    JsonParser::new(limits).parse(json).map_err(|error| SchemaError::new(error.to_string()))
}

/// Reads the JSON form. Unlike `serde_json`, this keeps every digit of a default.
impl FromStr for Schema {
    type Err = SchemaError;

    fn from_str(json: &str) -> Result<Self, Self::Err> {
        UnknownMembers::Refuse.schema(&parse_document(json)?)
    }
}

impl Serialize for Schema {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.to_form().serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Schema {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        UnknownMembers::Refuse.schema(&Value::deserialize(deserializer)?).map_err(de::Error::custom)
    }
}
