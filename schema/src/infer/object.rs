//! The fields seen in one object of the records, and when to stop listing them.

use std::collections::HashMap;
use std::sync::Arc;

use super::shape::Shape;
use crate::definition::validate::checked_default;
use crate::{Field, Fields, Record, Type};

// An object is taken for a map when a new key comes although many of its fields already come and
// go. The base schema is the only memory between requests, so these count fields, not records.

/// For a nested object in which no field is always there.
const ALL_LOOSE: usize = 8;
/// For any other nested object, and for the top level of a base schema: each new field there has
/// cost a version.
const LOOSE: usize = 32;
/// For the top level within one batch, where more fields cost no more versions.
const LOOSE_IN_BATCH: usize = 256;

#[derive(Debug, Clone, Default)]
pub(super) struct ObjectShape {
    members: Vec<Member>,
    by_name: HashMap<Arc<str>, usize>,
    /// Objects seen. The base schema counts as one, so that a field it lacks is not required.
    objects: u64,
    loose_in_base: usize,
    /// The values of top-level fields that are no longer listed.
    others: Option<Shape>,
}

#[derive(Debug, Clone)]
struct Member {
    /// Its name, default and aliases.
    field: Field,
    shape: Shape,
    /// How many of the objects had it.
    seen: u64,
}

impl ObjectShape {
    pub(super) fn of(fields: &Fields, other_fields: Option<&Type>) -> Self {
        let member = |field: &Field| Member {
            field: field.clone(),
            shape: Shape::of(&field.ty),
            seen: field.required.into(),
        };
        let members = fields.iter().map(member).collect();
        let others = other_fields.map(Shape::of);
        let mut object = Self { members, objects: 1, others, ..Self::default() };
        object.loose_in_base = object.loose();
        object.index();
        object
    }

    pub(super) fn observe_root(&mut self, record: &Record, field_limit: usize) {
        let new = if self.others.is_none() { self.new_names(record) } else { 0 };
        if new > 0
            && (self.loose_in_base >= LOOSE
                || self.loose() >= LOOSE_IN_BATCH
                || self.members.len() + new > field_limit)
        {
            self.others = Some(Shape::default());
        }
        self.observe(record, 0);
    }

    pub(super) fn is_used_as_map(&self, record: &Record) -> bool {
        self.new_names(record) > 0 && {
            let loose = self.loose();
            loose >= if loose == self.members.len() { ALL_LOOSE } else { LOOSE }
        }
    }

    pub(super) fn observe(&mut self, record: &Record, depth: usize) {
        self.objects += 1;
        // A new field goes before the next known one, which keeps the order of both.
        let mut added: Vec<(usize, Member)> = Vec::new();
        let (mut placed, mut next) = (0, 0);
        for (name, value) in record.iter() {
            if let Some(at) = self.find(name, next) {
                self.members[at].seen += 1;
                self.members[at].shape.observe(value, depth);
                added[placed..].iter_mut().for_each(|(before, _)| *before = at);
                (placed, next) = (added.len(), at + 1);
            } else if let Some(others) = &mut self.others {
                others.observe(value, depth);
            } else {
                let mut shape = Shape::default();
                shape.observe(value, depth);
                let field = Field::new(name.clone(), Type::Unknown);
                added.push((self.members.len(), Member { field, shape, seen: 1 }));
            }
        }
        if !added.is_empty() {
            added.extend(self.members.drain(..).enumerate());
            added.sort_by_key(|(before, _)| *before);
            self.members = added.into_iter().map(|(_, member)| member).collect();
            self.index();
        }
    }

    pub(super) fn merge(&mut self, other: Self) {
        self.objects += other.objects;
        for member in other.members {
            if let Some(&at) = self.by_name.get(&member.field.name) {
                self.members[at].seen += member.seen;
                self.members[at].shape.merge(member.shape);
            } else {
                self.by_name.insert(member.field.name.clone(), self.members.len());
                // Aliases from two structs could clash.
                let field = Field { aliases: Vec::new(), ..member.field };
                self.members.push(Member { field, ..member });
            }
        }
    }

    /// One shape for the values of all the fields.
    pub(super) fn into_values(self) -> Shape {
        let mut values = Shape::default();
        self.members.into_iter().for_each(|member| values.merge(member.shape));
        values
    }

    pub(super) fn to_fields(&self) -> Vec<Field> {
        let field = |Member { field, shape, seen }: &Member| {
            let ty = shape.to_type();
            let default = field.default().and_then(|value| checked_default(&ty, value).ok());
            let (name, aliases) = (field.name.clone(), field.aliases.clone());
            Field { name, ty, required: *seen == self.objects, default, aliases }
        };
        self.members.iter().map(field).collect()
    }

    pub(super) fn other_fields(&self) -> Option<Type> {
        self.others.as_ref().map(Shape::to_type)
    }

    fn find(&self, name: &Arc<str>, likely: usize) -> Option<usize> {
        match self.members.get(likely) {
            Some(member) if member.field.name == *name => Some(likely),
            _ => self.by_name.get(name).copied(),
        }
    }

    fn new_names(&self, record: &Record) -> usize {
        let mut next = 0;
        let mut known = |name| self.find(name, next).inspect(|at| next = at + 1).is_some();
        record.iter().filter(|(name, _)| !known(name)).count()
    }

    fn loose(&self) -> usize {
        self.members.iter().filter(|member| member.seen < self.objects).count()
    }

    fn index(&mut self) {
        self.by_name = self.members.iter().map(|m| m.field.name.clone()).zip(0..).collect();
    }
}
