//! Reading one record's element into a tree of names and text.

use std::collections::HashMap;

use quick_xml::escape::resolve_xml_entity;
use quick_xml::events::{BytesRef, BytesStart, Event};
use quick_xml::{Reader, XmlVersion};

use super::{data_attributes, invalid};
use crate::feed::error::{Error, quoted};
use crate::feed::{Limits, encoding, lines};

/// The field that holds the text of an element that also has attributes or children.
const TEXT_FIELD: &str = "#text";

/// An element or an attribute.
#[derive(Debug)]
pub(super) enum Node {
    Nil,
    Text(String),
    /// Each name with all the nodes that bear it, in the order first met.
    Fields(Vec<(String, Vec<Node>)>),
}

/// Reads the element that starts on `line`.
pub(super) fn parse(bytes: &[u8], line: u64, limits: &Limits) -> Result<Node, Error> {
    if bytes.len() > limits.sample_bytes {
        return Err(Error::sample_too_large(limits.sample_bytes));
    }
    let mut reader = Reader::from_str(encoding::utf8(bytes)?);
    let node = match reader.read_event().map_err(invalid)? {
        Event::Start(tag) => element(&tag, Some(&mut reader), 0, limits),
        Event::Empty(tag) => element(&tag, None, 0, limits),
        _ => Err(invalid("expected an element")),
    };
    let read = bytes.get(..reader.buffer_position() as usize).unwrap_or(bytes);
    node.map_err(|error| error.on_line(line + lines::count(read)))
}

fn element(
    tag: &BytesStart,
    mut content: Option<&mut Reader<&[u8]>>,
    depth: usize,
    limits: &Limits,
) -> Result<Node, Error> {
    let mut children: Vec<(String, Vec<Node>)> = Vec::new();
    let mut places = HashMap::new();
    let mut text = String::new();
    let too_many = || Error::too_many_fields(limits.record.fields());
    while let Some(reader) = content.as_deref_mut() {
        let (child, content) = match reader.read_event().map_err(invalid)? {
            Event::Start(child) => (child, Some(reader)),
            Event::Empty(child) => (child, None),
            Event::End(_) | Event::Eof => break,
            event => {
                append_text(&event, &mut text)?;
                continue;
            }
        };
        if depth >= limits.record.nesting() {
            return Err(Error::too_deep(limits.record.nesting()));
        }
        let name = child.name().0;
        let node =
            element(&child, content, depth + 1, limits).map_err(|error| error.under(name))?;
        let place = *places.entry(name.to_owned()).or_insert(children.len());
        match children.get_mut(place) {
            Some((_, nodes)) => nodes.push(node),
            None if place >= limits.record.fields() => return Err(too_many()),
            None => children.push((name.to_owned(), vec![node])),
        }
    }

    let mut fields = Vec::new();
    for attribute in data_attributes(tag) {
        if fields.len() + children.len() >= limits.record.fields() {
            return Err(too_many());
        }
        let attribute = attribute.map_err(invalid)?;
        let name = attribute.key.0;
        let value = attribute.normalized_value(XmlVersion::Implicit1_0);
        let value = value.map_err(|error| invalid(error).in_field(name))?;
        let name = if places.contains_key(name) { format!("@{name}") } else { name.to_owned() };
        fields.push((name, vec![Node::Text(value.into_owned())]));
    }
    fields.append(&mut children);
    if fields.is_empty() {
        let nil = tag.try_get_attribute("xsi:nil").ok().flatten();
        let is_nil = text.is_empty() && nil.is_some_and(|nil| nil.as_bool() == Some(true));
        return Ok(if is_nil { Node::Nil } else { Node::Text(text) });
    }
    if !text.trim_ascii().is_empty() {
        fields.push((TEXT_FIELD.to_owned(), vec![Node::Text(text)]));
    }
    Ok(Node::Fields(fields))
}

fn append_text(event: &Event, text: &mut String) -> Result<(), Error> {
    match event {
        Event::Text(piece) => text.push_str(&piece.xml10_content()),
        Event::CData(piece) => text.push_str(&piece.xml10_content()),
        Event::GeneralRef(reference) => match reference.resolve_char_ref().map_err(invalid)? {
            Some(character) => text.push(character),
            None => text.push_str(entity(reference)?),
        },
        _ => {}
    }
    Ok(())
}

fn entity(reference: &BytesRef) -> Result<&'static str, Error> {
    resolve_xml_entity(reference).ok_or_else(|| {
        let name = quoted(reference);
        Error::malformed(format!(
            "the entity {name} is not built into XML; write its text in place"
        ))
    })
}
