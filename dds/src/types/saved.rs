//! A topic type, and how the schemas of its samples carry it to every node that has them.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde::{Deserialize, Serialize};
use waystation_schema::{
    Schema, SchemaBuilder, Type, Value, dds_type, from_record, to_record, with_dds_type,
};

use super::{Aggregate, Layout, TypeId, TypeObjects};
use crate::cdr::{CdrError, Result, refuse};

/// The field with a sample's own bytes, where its other fields do not say everything.
pub const PAYLOAD_FIELD: &str = "_cdr";
/// The field with the key hash of a sample whose type is not known.
pub const KEY_FIELD: &str = "_key";
const VERSION: u64 = 1;

/// A schema's `dds_type`.
#[derive(Default, Serialize, Deserialize)]
struct Saved {
    version: u64,
    name: String,
    keyed: bool,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    information: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    mapping: Option<String>,
    /// Set if the schema's own fields are the type.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    layout: Option<Layout>,
}

fn fault(cause: impl ToString) -> CdrError {
    CdrError(cause.to_string())
}

impl Saved {
    fn new(name: &str, keyed: bool) -> Self {
        Self { version: VERSION, name: name.to_owned(), keyed, ..Self::default() }
    }

    fn objects(&self) -> Result<Option<TypeObjects>> {
        let Some(parts) = self.information.as_ref().zip(self.mapping.as_ref()) else {
            return Ok(None);
        };
        let [information, mapping] = [parts.0, parts.1].map(|part| STANDARD.decode(part));
        let (information, mapping) = (information.map_err(fault)?, mapping.map_err(fault)?);
        Ok(Some(TypeObjects { information, mapping }))
    }

    fn read(schema: &Schema) -> Result<Option<Self>> {
        let Some(saved) = dds_type(schema) else { return Ok(None) };
        if saved.get("version").and_then(Value::as_u64) != Some(VERSION) {
            return refuse("its DDS type was saved by a newer release");
        }
        from_record(saved.clone()).map_err(fault)
    }

    fn attach(&self, schema: SchemaBuilder) -> Result<Schema> {
        with_dds_type(schema, to_record(self).map_err(fault)?).build().map_err(fault)
    }
}

/// What the bridge knows of a topic's type.
#[derive(Debug)]
pub struct DdsType {
    /// Its name in DDS.
    pub name: String,
    /// Whether DDS tells its instances apart.
    pub is_keyed: bool,
    /// What to announce it with. Without them, endpoints match by its name.
    pub objects: Option<TypeObjects>,
    /// Its structure. Without it, samples are only bytes.
    pub structure: Option<Aggregate>,
    /// The schema of its samples.
    pub schema: Schema,
    /// The schema of those that need their own bytes kept.
    pub verbatim: Schema,
}

impl DdsType {
    fn new(
        saved: Saved,
        structure: Option<Aggregate>,
        [schema, verbatim]: [SchemaBuilder; 2],
    ) -> Result<Self> {
        Ok(Self {
            objects: saved.objects()?,
            structure,
            schema: saved.attach(schema)?,
            verbatim: saved.attach(verbatim)?,
            is_keyed: saved.keyed,
            name: saved.name,
        })
    }

    /// A type as its writer described it, if it did. One that has no schema is kept as bytes.
    pub fn learned(name: &str, is_keyed: bool, objects: Option<&TypeObjects>) -> Result<Self> {
        let saved = || Saved {
            information: objects.map(|objects| STANDARD.encode(&objects.information)),
            mapping: objects.map(|objects| STANDARD.encode(&objects.mapping)),
            ..Saved::new(name, is_keyed)
        };
        let shown = objects.map(|objects| {
            let ty = objects.read()?;
            let schemas =
                [ty.to_schema(false), ty.to_schema(true).field(PAYLOAD_FIELD, Type::Bytes)];
            Self::new(saved(), Some(ty), schemas)
        });
        match shown {
            Some(Ok(ty)) => return Ok(ty),
            Some(Err(cause)) => tracing::info!(name, %cause, "a DDS type is kept as bytes"),
            None => {}
        }
        let mut schema = Schema::builder();
        if is_keyed {
            schema = schema.field(KEY_FIELD, Type::Bytes).key([KEY_FIELD]);
        }
        let schema = schema.field(PAYLOAD_FIELD, Type::Bytes);
        Self::new(saved(), None, [schema.clone(), schema])
    }

    /// The type of a writer that described none, if it is what `schema` says.
    pub fn declared(name: &str, is_keyed: bool, schema: &Schema, layout: Layout) -> Result<Self> {
        let (ty, _) = layout.derive(schema, name)?;
        let schemas = [schema.to_builder(), schema.to_builder().field(PAYLOAD_FIELD, Type::Bytes)];
        Self::new(Saved { layout: Some(layout), ..Saved::new(name, is_keyed) }, Some(ty), schemas)
    }

    /// The type that a topic's schema is exported as.
    pub fn exported(topic: &str, schema: &Schema) -> Result<Self> {
        let (ty, name) = Layout::default().derive(schema, topic)?;
        Ok(Self {
            is_keyed: ty.has_key(),
            objects: ty.announce(&name),
            structure: Some(ty),
            schema: schema.clone(),
            verbatim: schema.clone(),
            name,
        })
    }

    /// The type that a schema's samples came in, if they came from DDS.
    pub fn saved_in(schema: &Schema) -> Result<Option<Self>> {
        let Some(saved) = Saved::read(schema)? else { return Ok(None) };
        let Some(layout) = saved.layout else {
            return Self::learned(&saved.name, saved.keyed, saved.objects()?.as_ref()).map(Some);
        };
        let own = match schema.fields().named(PAYLOAD_FIELD) {
            Some(_) => schema.to_builder().remove(PAYLOAD_FIELD).build().map_err(fault)?,
            None => schema.clone(),
        };
        Self::declared(&saved.name, saved.keyed, &own, layout).map(Some)
    }

    /// The type objects in a schema, if they are those of this type.
    pub fn objects_in(schema: &Schema, id: &TypeId) -> Option<TypeObjects> {
        Saved::read(schema).ok()??.objects().ok()?.filter(|objects| objects.id().as_ref() == Ok(id))
    }
}
