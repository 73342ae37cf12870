//! The interface of an IEC 61499 function block, with a schema for each event.
//!
//! `text` and `xml` each read one notation into an `Interface`. `types` maps its IEC 61131-3 types,
//! which both notations spell alike, and `token` splits text for `text` and `types`.

mod interface;
mod source;
mod text;
mod token;
mod types;
mod xml;

use crate::{Field, Schema, SchemaError, Type};

/// The name of the key field that tells a block's instances apart.
const TID: &str = "tID";

/// The events of an IEC 61499 function block type.
///
/// ```
/// use waystation_schema::{FunctionBlock, Type};
///
/// let block = FunctionBlock::parse(
///     "FUNCTION_BLOCK Valve EVENT_INPUT Open WITH Percent; END_EVENT VAR_INPUT Percent : USINT; END_VAR",
/// )?;
/// let open = block.with_tid()?.events.remove(0);
/// assert!(open.schema.fields().names().eq(["tID", "Percent"]));
/// assert_eq!(open.schema.type_at("Percent"), Some(&Type::UInt8));
/// # Ok::<(), waystation_schema::SchemaError>(())
/// ```
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct FunctionBlock {
    /// The name of the block's type.
    pub name: String,
    /// Its events, as declared. There is at least one.
    pub events: Vec<BlockEvent>,
    /// What the schemas leave out or do not check. Show these to the user.
    pub warnings: Vec<String>,
}

/// An event of a [`FunctionBlock`], which maps to a topic.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct BlockEvent {
    /// The name.
    pub name: String,
    /// Whether the block takes it or emits it.
    pub direction: EventDirection,
    /// Its `WITH` variables, in their order. An event without data has no fields.
    pub schema: Schema,
}

/// The side of a block that an event is on.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum EventDirection {
    /// The block takes the event.
    Input,
    /// The block emits the event.
    Output,
}

impl FunctionBlock {
    /// Reads the textual form or `.fbt` XML, in UTF-16 or any encoding that extends ASCII.
    /// Nothing outside `source` is read.
    pub fn parse(source: impl AsRef<[u8]>) -> Result<Self, SchemaError> {
        let text = source::decode(source.as_ref());
        if source::is_xml(&text) { xml::read(&text) } else { text::read(&text) }?.resolve()
    }

    /// The event with this name, in any letter case.
    pub fn event(&self, name: &str) -> Option<&BlockEvent> {
        self.events.iter().find(|event| event.name.eq_ignore_ascii_case(name))
    }

    /// Keys every event on `tID`, an `int32` put first, so that instances of the block can share
    /// its topics. An event that has a variable of that name is keyed on it as it stands.
    pub fn with_tid(mut self) -> Result<Self, SchemaError> {
        for BlockEvent { schema, .. } in &mut self.events {
            let own = schema.fields().names().find(|name| name.eq_ignore_ascii_case(TID));
            *schema = match own {
                Some(name) => schema.with_key([name]),
                None => {
                    schema.to_builder().insert(0, Field::new(TID, Type::Int32)).key([TID]).build()
                }
            }?;
        }
        Ok(self)
    }
}

/// Whether `source` starts as one of a block's notations does, and not as JSON or IDL.
pub fn is_function_block(source: &[u8]) -> bool {
    source::is_block(&source::decode(source))
}
