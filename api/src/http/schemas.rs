//! Listing, exporting, comparing and declaring a topic's schemas.

use std::sync::Arc;

use axum::Json;
use axum::body::Body;
use axum::http::header;
use axum::response::{IntoResponse, Response};
use serde::Serialize;
use utoipa::ToSchema;
use waystation_node::Participant;
use waystation_schema::{Change, Schema, SchemaDiff, SchemaRecord, TopicName};

use super::access::Who;
use super::error::{ApiError, Code, quoted};
use super::openapi::{parameters, shapes};
use super::page::{self, Page};
use super::params::{Path, Query, invalid};
use super::{State, body, notations};
use crate::feed;

/// The DCPSSchema records of the topics that the caller may see, oldest first within a topic.
#[utoipa::path(get, path = "/v1/schemas", operation_id = "list_all_schemas",
    params(parameters::Page), responses((status = 200, body = [shapes::SchemaRecord])))]
pub(super) async fn list_all(api: State, caller: Who, page: Page) -> Result<Response, ApiError> {
    let mut topics = api.node.topic_names()?;
    topics.retain(|topic| caller.sees(topic.as_str()));
    page_of(&api.node, &topics, &page)
}

/// A topic's DCPSSchema records, oldest first.
#[utoipa::path(get, path = "/v1/topics/{topic}/schemas", operation_id = "list_schemas",
    params(parameters::Page), responses((status = 200, body = [shapes::SchemaRecord])))]
pub(super) async fn list(
    api: State,
    Path(topic): Path<String>,
    page: Page,
) -> Result<Response, ApiError> {
    page_of(&api.node, &[api.node.topic(&topic)?.name], &page)
}

/// A place in the list is `KEY:SEQ/TOPIC`. The topics are sorted.
fn page_of(node: &Participant, topics: &[TopicName], page: &Page) -> Result<Response, ApiError> {
    let place = |record: &Arc<SchemaRecord>| {
        format!("{}:{}/{}", record.key(), record.schema_seq(), record.topic_name())
    };
    let (mut topics, mut records) = (topics.iter(), Vec::new());
    if let Some(after) = &page.after {
        let (_, name) = after.split_once('/').ok_or_else(page::unknown_place)?;
        let topic = topics.find(|topic| topic.as_str() == name).ok_or_else(page::unknown_place)?;
        records = node.schemas(topic.as_str())?;
        let last = records.iter().position(|record| place(record) == *after);
        records.drain(..=last.ok_or_else(page::unknown_place)?);
    }
    while let Some(topic) = topics.next().filter(|_| page.limit.is_none_or(|n| records.len() <= n))
    {
        records.extend(node.schemas(topic.as_str())?);
    }
    page.of(records.into_iter().map(Ok), place)
}

#[derive(Clone, Copy)]
enum Notation {
    Record,
    JsonSchema,
    Idl,
}

/// One version of a schema.
#[utoipa::path(get, path = "/v1/topics/{topic}/schemas/{version}", operation_id = "show_schema",
    params(parameters::Export),
    responses((status = 200, content(
        (shapes::SchemaRecord = "application/json"),
        (Object = "application/schema+json"),
        (String = "text/plain"),
    ))))]
pub(super) async fn show(
    api: State,
    Path((topic, version)): Path<(String, String)>,
    query: Query,
) -> Result<Response, ApiError> {
    let notations =
        [("json", Notation::Record), ("json_schema", Notation::JsonSchema), ("idl", Notation::Idl)];
    let notation = query.only(&["format"])?.choice("format", &notations)?;
    let record = find(&api.node, &topic, &version)?;
    let (media_type, text) = match notation.unwrap_or(Notation::Record) {
        Notation::Record => return Ok(Json(record).into_response()),
        Notation::JsonSchema => ("application/schema+json", record.schema().to_json_schema(&topic)),
        Notation::Idl => ("text/plain; charset=utf-8", record.schema().to_idl(&topic)),
    };
    Ok(([(header::CONTENT_TYPE, media_type)], text).into_response())
}

/// What changed into this version.
#[utoipa::path(get, path = "/v1/topics/{topic}/schemas/{version}/diff", operation_id = "diff_schemas",
    params(parameters::Diff), responses((status = 200, body = shapes::SchemaDiff)))]
pub(super) async fn diff(
    api: State,
    Path((topic, version)): Path<(String, String)>,
    query: Query,
) -> Result<Json<SchemaDiff>, ApiError> {
    let params = query.only(&["from"])?;
    let to = find(&api.node, &topic, &version)?;
    let from = match params.text("from") {
        Some(version) => find(&api.node, &topic, version)?,
        None => {
            let earlier = api.node.schemas(&topic)?.into_iter().take_while(|record| *record != to);
            earlier.last().ok_or_else(|| {
                let message = format!("that is the first schema of topic {topic:?}, so there is none before it to compare with");
                Code::UNKNOWN_SCHEMA.because(message)
            })?
        }
    };
    Ok(Json(from.schema().diff(to.schema())))
}

/// The record that `latest`, `SEQ` or `KEY:SEQ` names. The start of a key will do.
pub(super) fn find(
    node: &Participant,
    topic: &str,
    version: &str,
) -> Result<Arc<SchemaRecord>, ApiError> {
    node.topic(topic)?;
    let unknown = || {
        let version = quoted(version);
        let message =
            format!("topic {topic:?} has no schema {version}; list its schemas to choose");
        Code::UNKNOWN_SCHEMA.because(message)
    };
    if version == "latest" {
        return node.current_schema(topic)?.ok_or_else(unknown);
    }
    let (key, seq) = version.split_once(':').unwrap_or(("", version));
    let seq: u32 = seq.parse().map_err(|_| {
        let message =
            format!("{} is no schema version; use SEQ, KEY:SEQ or latest", quoted(version));
        Code::INVALID_PARAMETER.because(message)
    })?;
    let mut found = node.schemas(topic)?;
    found.retain(|record| record.schema_seq() == seq && record.key().to_string().starts_with(key));
    let newest = found.pop().ok_or_else(unknown)?;
    match found.iter().find(|other| other.key() != newest.key() && other.schema() != newest.schema())
    {
        None => Ok(newest),
        Some(other) => Err(Code::INVALID_PARAMETER.because(format!(
            "several writers of topic {topic:?} have a schema {seq}; name one, such as {}:{seq} or {}:{seq}",
            other.key(),
            newest.key()
        ))),
    }
}

/// Unless it is a dry run, this also has the members of the new DCPSSchema record.
#[derive(Serialize, ToSchema)]
pub(super) struct Declared {
    #[serde(flatten)]
    #[schema(value_type = Object)]
    record: Option<Arc<SchemaRecord>>,
    /// In a dry run too, the topic.
    #[serde(skip_serializing_if = "Option::is_none")]
    topic_name: Option<String>,
    /// In a dry run, the schema as it was read.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<shapes::Schema>)]
    schema: Option<Schema>,
    dry_run: bool,
    /// From the schema that was in force.
    #[schema(value_type = Vec<shapes::Change>)]
    changes: Vec<Change>,
    warnings: Vec<String>,
}

/// Declares the schema that samples are checked against from now on, on every node.
#[utoipa::path(post, path = "/v1/topics/{topic}/schemas", operation_id = "declare_schema",
    params(parameters::DryRun, parameters::Declare),
    request_body(description = "Waystation's JSON form, a JSON Schema, OMG IDL, or an IEC 61499 function block as text or XML.", content(
        (Object = "application/json", example = json!({"fields": [{"name": "city", "type": "string"}]})),
        (String = "text/plain", example = "struct Reading { @key string city; };"),
    )),
    responses((status = 200, body = Declared)))]
pub(super) async fn declare(
    api: State,
    Path(topic): Path<String>,
    query: Query,
    body: Body,
) -> Result<Json<Declared>, ApiError> {
    let params = query.only(&["dry_run", "key", "struct", "event", "tid"])?;
    let dry_run = params.flag("dry_run")?;
    let topic_key = api.node.writer(&topic)?.key_fields()?;
    let body = body::receive(&api, body).await?;
    let name = topic.clone();
    let read = move || {
        let mut options = feed::Options::default();
        let key = params.text("key").map(|list| options.set("key", list)).transpose()?;
        let (schema, mut warnings) = notations::import(&body.bytes, &name, &params, &options.key)?;
        let schema = match key {
            Some(()) => schema.with_key(&options.key).map_err(|cause| invalid("key", cause))?,
            None => keeping_key(schema, &topic_key, &mut warnings),
        };
        // The body holds its share of the node's memory until it is read.
        drop(body);
        Ok((schema, warnings))
    };
    let (schema, warnings) = api.parse(read).await?;
    let current = api.node.current_schema(&topic)?;
    let changes = current.map(|old| old.schema().diff(&schema).changes).unwrap_or_default();
    let record = match dry_run {
        true => api.node.check_schema(&topic, &schema).map(|()| None)?,
        false => Some(api.node.declare_schema(&topic, &schema).await?),
    };
    let (topic_name, schema) = dry_run.then_some((topic, schema)).unzip();
    Ok(Json(Declared { record, topic_name, schema, dry_run, changes, warnings }))
}

/// A notation that names no key must not merge a keyed topic's instances into one without a word.
fn keeping_key(schema: Schema, topic_key: &[String], warnings: &mut Vec<String>) -> Schema {
    if !schema.key_fields().is_empty() {
        return schema;
    }
    schema.with_key(topic_key).unwrap_or_else(|cause| {
        warnings.push(format!("the schema has no key, and cannot keep the topic's: {cause}"));
        schema
    })
}
