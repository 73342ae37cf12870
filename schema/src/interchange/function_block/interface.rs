//! A block as it was declared, and the schemas that follow from it.

use std::collections::{HashMap, HashSet};
use std::rc::Rc;

use super::EventDirection::{self, Input, Output};
use super::token::Parse;
use super::types::Resolver;
use super::{BlockEvent, FunctionBlock};
use crate::error::shorten;
use crate::interchange::Expansion;
use crate::{Field, Schema, SchemaError};

const MAX_EVENTS: usize = 1024;

#[derive(Default)]
pub(super) struct Interface {
    pub(super) name: String,
    pub(super) events: Vec<Event>,
    /// A variable with no side is on both.
    pub(super) variables: Vec<(Option<EventDirection>, Declaration)>,
    pub(super) types: Vec<Declaration>,
    expansion: Expansion,
}

pub(super) struct Event {
    pub(super) name: String,
    pub(super) direction: EventDirection,
    pub(super) with: Vec<String>,
    pub(super) line: usize,
}

/// A variable, a member of a struct, or a derived type.
pub(super) struct Declaration {
    pub(super) name: String,
    /// As IEC 61131-3 spells it.
    pub(super) ty: Rc<str>,
    pub(super) line: usize,
}

pub(super) fn declared_twice(name: &str, line: usize) -> SchemaError {
    SchemaError::new(format!("`{}` is declared twice", shorten(name))).at_line(line)
}

impl Interface {
    pub(super) fn add_event(&mut self, event: Event) -> Parse<()> {
        if self.events.len() >= MAX_EVENTS {
            let message = format!("the block is past the limit of {MAX_EVENTS} events");
            return Err(SchemaError::new(message).at_line(event.line));
        }
        if self.events.iter().any(|other| other.name.eq_ignore_ascii_case(&event.name)) {
            return Err(declared_twice(&event.name, event.line));
        }
        event.with.iter().try_for_each(|name| self.expansion.add(name.len()))?;
        self.events.push(event);
        Ok(())
    }

    pub(super) fn resolve(self) -> Parse<FunctionBlock> {
        if self.events.is_empty() {
            let name = shorten(&self.name);
            return Err(SchemaError::new(format!(
                "the block `{name}` has no events to make topics of"
            )));
        }
        let mut resolver = Resolver::new(&self.types)?;
        let (mut fields, mut places) = (Vec::new(), HashMap::new());
        for (at, (side, variable)) in self.variables.iter().enumerate() {
            for side in [Input, Output].into_iter().filter(|one| side.is_none_or(|own| own == *one))
            {
                if places.insert((side, variable.name.to_ascii_uppercase()), at).is_some() {
                    return Err(declared_twice(&variable.name, variable.line));
                }
            }
            fields.push(resolver.field(variable)?);
        }
        let (mut events, mut sent) = (Vec::new(), HashSet::new());
        for event in &self.events {
            let with = event.variables(&places)?;
            sent.extend(with.iter().copied());
            let schema = schema_of(with.iter().map(|at| &fields[*at]), &mut resolver.expansion);
            let schema = schema.map_err(|error| error.at_line(event.line))?;
            events.push(BlockEvent {
                name: event.name.clone(),
                direction: event.direction,
                schema,
            });
        }
        for (at, (_, Declaration { name, line, .. })) in self.variables.iter().enumerate() {
            if !sent.contains(&at) {
                resolver.warn(
                    *line,
                    format!("no event is WITH `{}`, so it is in no topic", shorten(name)),
                );
            }
        }
        Ok(FunctionBlock { name: self.name, events, warnings: resolver.warnings.0 })
    }
}

fn schema_of<'a>(
    fields: impl Iterator<Item = &'a Field> + Clone,
    expansion: &mut Expansion,
) -> Parse<Schema> {
    for field in fields.clone() {
        expansion.add_attributes(field)?;
        expansion.add_type(field.ty(), 0)?;
    }
    Schema::builder().append_all(fields.cloned()).build()
}

impl Event {
    /// The places of its variables, each once.
    fn variables(&self, places: &HashMap<(EventDirection, String), usize>) -> Parse<Vec<usize>> {
        let side = if self.direction == Input { "input" } else { "output" };
        let find = |name: &String| {
            places.get(&(self.direction, name.to_ascii_uppercase())).copied().ok_or_else(|| {
                let (event, name) = (shorten(&self.name), shorten(name));
                let message =
                    format!("the event `{event}` is WITH `{name}`, which is no {side} variable");
                SchemaError::new(message).at_line(self.line)
            })
        };
        let (mut found, mut seen) =
            (self.with.iter().map(find).collect::<Parse<Vec<_>>>()?, HashSet::new());
        found.retain(|at| seen.insert(*at));
        Ok(found)
    }
}
