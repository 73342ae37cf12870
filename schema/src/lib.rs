//! What Waystation's other crates agree on. Nothing here does I/O.
//!
//! - Identity: [`ParticipantKey`], [`Epoch`], [`TopicName`].
//! - Data: a [`Record`] of [`Value`]s, with [`Decimal`] and [`Timestamp`]; [`JsonParser`] reads them.
//! - Rust types: [`to_record`] and [`from_record`] take any serde type.
//! - Structure: a [`Schema`] of [`Field`]s and [`Type`]s, from a [`SchemaBuilder`] or an
//!   [`Inference`], announced as a [`SchemaRecord`].
//! - Samples: [`Schema::conform`], [`Schema::encode`], [`Schema::decode`], and the [`InstanceKey`].
//! - Evolution: [`Compatibility`], [`Schema::diff`], and [`Projection`] into one chosen shape.
//! - Selection: [`Filter`].
//! - Other notations: [`Imported`], [`FunctionBlock`], [`Schema::to_idl`] and [`Schema::to_json_schema`].
//!
//! `waystation` exports most of these types with all their methods, for good. So what only the other
//! crates need of them is a free function.

mod bridge;
mod codec;
mod convert;
mod definition;
mod error;
mod evolution;
mod filter;
mod ids;
mod infer;
mod instance;
mod interchange;
mod json;
mod limits;
pub mod model;
mod timestamp;
mod value;

pub use bridge::{from_record, from_value, to_record, to_value};
pub use codec::encode_fields;
pub use convert::DateOrder;
pub use definition::{
    Bounds, Field, Fields, Schema, SchemaBuilder, SchemaKey, SchemaRecord, Type, dds_type,
    schema_record, shared_name, with_dds_type,
};
pub use error::{SchemaError, ValueError, ValueErrorKind};
pub use evolution::{Change, Compatibility, Incompatible, Projection, SchemaDiff};
pub use filter::{Filter, FilterError};
pub use ids::{Epoch, InvalidTopicName, ParticipantKey, TopicName, check_name_length, next_epoch};
pub use infer::Inference;
pub use instance::{InstanceKey, InvalidInstanceKey, canonical_instance, instance_text};
pub use interchange::{BlockEvent, EventDirection, FunctionBlock, Imported, is_function_block};
pub use json::{JsonError, JsonErrorKind, JsonParser};
pub use limits::Limits;
pub use timestamp::{InvalidTimestamp, Timestamp};
pub use value::{Decimal, InvalidNumber, Record, Value};
