//! The XML form of IEC 61499-2, as in `.fbt` files.
//!
//! The reader passes over a DOCTYPE, and knows only XML's five entities.

use std::fmt::Display;

use quick_xml::events::{BytesStart, Event as Xml};
use quick_xml::{Reader, XmlVersion};

use super::EventDirection::{self, Input, Output};
use super::interface::{Declaration, Event, Interface};
use super::token::{Parse, is_identifier};
use crate::SchemaError;
use crate::error::{cut, shorten};

const MAX_NESTING: usize = 256;

pub(super) fn read(text: &str) -> Parse<Interface> {
    let (mut reader, mut interface) = (Reader::from_str(text), Interface::default());
    reader.config_mut().expand_empty_elements = true;
    let (mut path, mut line) = (Vec::new(), 1);
    loop {
        let start = reader.buffer_position() as usize;
        match reader.read_event().map_err(|cause| malformed(cause).at_line(line))? {
            Xml::Start(_) if path.len() >= MAX_NESTING => {
                return Err(
                    malformed(format!("it nests past the limit of {MAX_NESTING}")).at_line(line)
                );
            }
            Xml::Start(tag) => {
                path.push(tag.name().0.to_owned());
                element(&path, &tag, line, &mut interface).map_err(|error| error.at_line(line))?;
            }
            Xml::End(_) => drop(path.pop()),
            Xml::Eof => break,
            _ => {}
        }
        let read = text.as_bytes().get(start..reader.buffer_position() as usize);
        line += read.unwrap_or_default().iter().filter(|&&byte| byte == b'\n').count();
    }
    match path.last() {
        Some(open) => Err(malformed(format!("it ends inside `{}`", shorten(open))).at_line(line)),
        None if interface.name.is_empty() => Err(SchemaError::new("the XML has no `FBType`")),
        None => Ok(interface),
    }
}

fn malformed(cause: impl Display) -> SchemaError {
    SchemaError::new(format!("the XML cannot be read: {}", cut(&cause.to_string(), 200)))
}

fn element(path: &[String], tag: &BytesStart, line: usize, interface: &mut Interface) -> Parse<()> {
    let mut variable = |side: Option<EventDirection>| {
        interface.variables.push((side, declaration(tag, line)?));
        Ok(())
    };
    let path: Vec<_> = path.iter().take(6).map(String::as_str).collect();
    match path[..] {
        [_, "InterfaceList", "InputVars", "VarDeclaration"] => variable(Some(Input)),
        [_, "InterfaceList", "OutputVars", "VarDeclaration"] => variable(Some(Output)),
        [_, "InterfaceList", "InOutVars", "VarDeclaration"] => variable(None),
        [_, "InterfaceList", side @ ("EventInputs" | "EventOutputs"), "Event"] => {
            let direction = if side == "EventInputs" { Input } else { Output };
            interface.add_event(Event {
                name: name(tag, "Name")?,
                direction,
                with: Vec::new(),
                line,
            })
        }
        [_, "InterfaceList", "EventInputs" | "EventOutputs", "Event", "With"] => {
            let variable = name(tag, "Var")?;
            if let Some(event) = interface.events.last_mut() {
                event.with.push(variable);
            }
            Ok(())
        }
        ["FBType"] if interface.name.is_empty() => {
            required(tag, "Name").map(|name| interface.name = name)
        }
        ["FBType"] => {
            Err(SchemaError::new("a second block starts here; give each a file of its own"))
        }
        [root] => Err(SchemaError::new(format!(
            "expected a function block's `FBType`, found the element `{}`",
            shorten(root)
        ))),
        _ => Ok(()),
    }
}

fn declaration(tag: &BytesStart, line: usize) -> Parse<Declaration> {
    let (name, ty) = (name(tag, "Name")?, required(tag, "Type")?);
    let size = attribute(tag, "ArraySize")?;
    let ty = match size.strip_prefix('[').and_then(|size| size.strip_suffix(']')).unwrap_or(&size) {
        "" | "0" | "-1" => ty,
        dimensions => format!("ARRAY[{dimensions}] OF {ty}"),
    };
    Ok(Declaration { name, ty: ty.replace('\n', " ").into(), line })
}

/// Empty if it is absent.
fn attribute(tag: &BytesStart, key: &str) -> Parse<String> {
    let Some(found) = tag.try_get_attribute(key).map_err(malformed)? else {
        return Ok(String::new());
    };
    let value = found.normalized_value(XmlVersion::Implicit1_0).map_err(|cause| {
        malformed(format!(
            "in `{key}`, {cause}; entities are not expanded, so write their text in place"
        ))
    })?;
    Ok(value.trim().to_owned())
}

fn required(tag: &BytesStart, key: &str) -> Parse<String> {
    Some(attribute(tag, key)?)
        .filter(|value| !value.is_empty())
        .ok_or_else(|| SchemaError::new(format!("this `{}` has no `{key}`", tag.name().0)))
}

fn name(tag: &BytesStart, key: &str) -> Parse<String> {
    match required(tag, key)? {
        name if is_identifier(&name) => Ok(name),
        name => Err(SchemaError::new(format!(
            "{:?} is not a name of IEC 61499; use ASCII letters, digits and `_`",
            shorten(&name)
        ))),
    }
}
