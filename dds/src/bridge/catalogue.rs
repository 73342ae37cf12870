//! The DDS types in which a topic's samples are offered.

use std::collections::HashMap;
use std::sync::Arc;

use waystation_node::{Event, Sample};
use waystation_schema::{Projection, Schema, dds_type};

use super::Core;
use super::topic::Topic;
use crate::Error;
use crate::types::{DdsType, Extensibility};

/// How samples are offered whose schema has no DDS type.
pub struct Native {
    pub ty: Arc<DdsType>,
    /// Into the exported schema, if that is the type.
    pub projection: Option<Projection>,
}

pub struct Catalogue<'a> {
    core: &'a Core,
    topic: &'a Topic,
    /// Whether samples that did not come from DDS are offered.
    pub is_named: bool,
    /// By the fingerprint of a schema, of which a topic has a limited number.
    types: HashMap<u64, Arc<DdsType>>,
    native: Option<Native>,
    /// The fingerprint of the last schema that had no DDS type.
    last_native: Option<u64>,
}

impl<'a> Catalogue<'a> {
    pub fn new(core: &'a Core, topic: &'a Topic) -> Self {
        let is_named = core.directory.settings.names(&topic.name);
        let (types, native, last_native) = Default::default();
        Self { core, topic, is_named, types, native, last_native }
    }

    pub fn saved_type(&mut self, schema: &Schema) -> Result<Option<Arc<DdsType>>, Error> {
        if let Some(known) = self.types.get(&schema.fingerprint()) {
            return Ok(Some(known.clone()));
        }
        let ty = DdsType::saved_in(schema)?.map(Arc::new);
        self.types.extend(ty.clone().map(|ty| (schema.fingerprint(), ty)));
        Ok(ty)
    }

    /// The topic's newest DDS type, unless that was itself compiled from the exported IDL.
    fn find_native(&mut self) -> Result<Option<Native>, Error> {
        let (node, name) = (&self.core.node, &self.topic.name);
        let records = node.schemas(name)?;
        let all: Vec<_> = records.iter().map(|record| record.schema()).collect();
        let newest = all.iter().rfind(|schema| dds_type(schema).is_some());
        let saved = newest.map(|schema| self.saved_type(schema)).transpose()?.flatten();
        let current = node.current_schema(name)?;
        let mut own = current.iter().map(|record| record.schema()).chain(all.iter().rev().copied());
        let Some(own) = own.find(|schema| dds_type(schema).is_none()).filter(|_| self.is_named)
        else {
            return Ok(saved.map(|ty| Native { ty, projection: None }));
        };
        let exported = match self.native.as_ref().filter(|known| known.ty.schema == *own) {
            Some(known) => known.ty.clone(),
            None => DdsType::exported(name, own)?.into(),
        };
        let is_its_own = |ty: &Arc<DdsType>| {
            ty.structure.as_ref().is_some_and(|structure| {
                dds_type(all[0]).is_some()
                    || ty.name != exported.name
                    || structure.extensibility != Extensibility::Final
            })
        };
        Ok(Some(match saved.filter(is_its_own) {
            Some(ty) => Native { ty, projection: None },
            None => {
                let projection = Projection::new(own).with_renames_from(all.iter().copied());
                Native { ty: exported, projection: Some(projection) }
            }
        }))
    }

    /// Takes up a change of the exported type, and gives the old one. An event makes it look only if
    /// its schema is another than before.
    pub fn superseded(&mut self, event: Option<&Event>) -> Option<Arc<DdsType>> {
        match event {
            None if self.native.is_some() => {}
            Some(Event::Sample(Sample { schema: Some(record), .. }))
                if self.is_named && dds_type(record.schema()).is_none() =>
            {
                let fingerprint = Some(record.schema().fingerprint());
                if std::mem::replace(&mut self.last_native, fingerprint) == fingerprint {
                    return None;
                }
            }
            _ => return None,
        }
        let new = self.find_native().ok().flatten();
        let Some(Native { ty: old, projection: Some(_) }) =
            std::mem::replace(&mut self.native, new)
        else {
            return None;
        };
        let is_kept = self.native.as_ref().is_some_and(|new| new.ty.structure == old.structure);
        (!is_kept).then_some(old)
    }

    pub fn native(&mut self) -> Result<Option<&Native>, Error> {
        if self.native.is_none() {
            self.native = self.find_native()?;
        }
        Ok(self.native.as_ref())
    }
}
