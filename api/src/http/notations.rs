//! Finding the one schema that a request means in a file of any notation.

use waystation_schema::{
    BlockEvent, FunctionBlock, Imported, Schema, SchemaError, is_function_block,
};

use super::error::{ApiError, Code, quoted};
use super::params::{Params, invalid};

/// How many names a refusal lists.
const LISTED: usize = 32;

/// The schema for `topic`, with the importer's warnings. `key` is the one that the request gives.
pub(super) fn import(
    source: &[u8],
    topic: &str,
    params: &Params,
    key: &[String],
) -> Result<(Schema, Vec<String>), ApiError> {
    let refused = |cause| Code::INVALID_SCHEMA.because(cause);
    let (wanted_struct, wanted_event, tid) =
        (params.text("struct"), params.text("event"), params.flag("tid")?);
    if !is_function_block(source) {
        if wanted_event.is_some() || tid {
            return Err(invalid(
                if tid { "tid" } else { "event" },
                "it is only for a function block",
            ));
        }
        return choose_struct(source, wanted_struct).map(|one| (one.schema, one.warnings));
    }
    if wanted_struct.is_some() {
        return Err(invalid("struct", "a function block has events; choose one with `event`"));
    }
    let mut block = FunctionBlock::parse(source).map_err(refused)?;
    if tid || key.iter().any(|field| field == "tID") {
        block = block.with_tid().map_err(refused)?;
    }
    let event =
        choose_event(&block, topic, wanted_event).map_err(|cause| invalid("event", cause))?;
    Ok((event.schema.clone(), block.warnings))
}

/// The event that is wanted, or else the block's only one, or the one that `topic` ends in.
pub fn choose_event<'a>(
    block: &'a FunctionBlock,
    topic: &str,
    wanted: Option<&str>,
) -> Result<&'a BlockEvent, String> {
    let last_word = || topic.rsplit(|c: char| !c.is_alphanumeric() && c != '_').next();
    let chosen = match (wanted, &block.events[..]) {
        (Some(name), _) => block.event(name),
        (None, [only]) => Some(only),
        (None, _) => last_word().and_then(|name| block.event(name)),
    };
    chosen.ok_or_else(|| {
        let names: Vec<_> =
            block.events.iter().take(LISTED).map(|event| quoted(&event.name)).collect();
        format!("it must name one of the block's events: {}", names.join(", "))
    })
}

fn choose_struct(source: &[u8], wanted: Option<&str>) -> Result<Imported, ApiError> {
    let text = str::from_utf8(source).map_err(|cause| {
        Code::INVALID_SCHEMA.because(format!("the schema is not UTF-8: {cause}"))
    })?;
    let mut all = read_schemas(text).map_err(|cause| Code::INVALID_SCHEMA.because(cause))?;
    let names: Vec<_> = all.iter().filter_map(|one| one.name.as_deref()).take(LISTED).collect();
    let names = if names.is_empty() { "none with a name".to_owned() } else { names.join(", ") };
    let is_named = |one: &Imported, wanted: &str| {
        one.name
            .as_ref()
            .is_some_and(|name| name == wanted || name.ends_with(&format!("::{wanted}")))
    };
    match wanted {
        Some(wanted) if all.iter().any(|one| one.name.as_deref() == Some(wanted)) => {
            all.retain(|one| one.name.as_deref() == Some(wanted));
        }
        Some(wanted) => all.retain(|one| is_named(one, wanted)),
        None if all.len() > 1 => all.retain(|one| one.is_topic),
        None => {}
    }
    let only = all.pop().filter(|_| all.is_empty());
    only.ok_or_else(|| invalid("struct", format!("it must name one of the structs: {names}")))
}

/// Every schema in a text, which is JSON if it starts as JSON does, and otherwise OMG IDL.
pub fn read_schemas(text: &str) -> Result<Vec<Imported>, SchemaError> {
    let text = text.trim_start_matches('\u{feff}');
    match text.trim_start().starts_with(['{', '[']) {
        true => Imported::from_json(text).map(|one| vec![one]),
        false => Imported::from_idl(text),
    }
}
