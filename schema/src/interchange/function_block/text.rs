//! The textual form of IEC 61499-1, annex B.

use std::rc::Rc;

use super::EventDirection::{self, Input, Output};
use super::interface::{Declaration, Event, Interface};
use super::token::{Parse, Tokens};

const LOCAL_SECTIONS: [&str; 6] =
    ["VAR", "VAR_TEMP", "VAR_EXTERNAL", "VAR_GLOBAL", "VAR_STAT", "VAR_INST"];

pub(super) fn read(text: &str) -> Parse<Interface> {
    let (mut tokens, mut interface) = (Tokens::new(text, 1)?, Interface::default());
    while !tokens.at_end() {
        if tokens.is_any(&["FUNCTION_BLOCK"]) {
            if !interface.name.is_empty() {
                return Err(tokens.error("a second block starts here; give each a file of its own"));
            }
            block(&mut tokens, &mut interface)?;
        } else if tokens.eat("TYPE")? {
            interface.types.extend(declarations(&mut tokens, "END_TYPE")?);
        } else {
            tokens.advance()?;
        }
    }
    match interface.name.is_empty() {
        true => Err(tokens.unexpected("`FUNCTION_BLOCK`")),
        false => Ok(interface),
    }
}

/// The block may end with the text, as it does in the literature.
fn block(tokens: &mut Tokens, interface: &mut Interface) -> Parse<()> {
    tokens.advance()?;
    while tokens.is_any(&["PUBLIC", "INTERNAL", "FINAL", "ABSTRACT"]) {
        tokens.advance()?;
    }
    if tokens.is_any(&["EVENT_INPUT", "EVENT_OUTPUT"]) {
        return Err(tokens.unexpected("the block's name"));
    }
    interface.name = tokens.qualified_name("the block's name")?.to_owned();
    while !tokens.is_any(&["", "END_FUNCTION_BLOCK", "FUNCTION_BLOCK"]) {
        match &*tokens.peek().to_ascii_uppercase() {
            "EVENT_INPUT" => events(tokens, Input, interface)?,
            "EVENT_OUTPUT" => events(tokens, Output, interface)?,
            "VAR_INPUT" => variables(tokens, Some(Input), interface)?,
            "VAR_OUTPUT" => variables(tokens, Some(Output), interface)?,
            "VAR_IN_OUT" => variables(tokens, None, interface)?,
            "ALGORITHM" => tokens.skip_foreign("END_ALGORITHM")?,
            "METHOD" => tokens.skip_foreign("END_METHOD")?,
            word if LOCAL_SECTIONS.contains(&word) => {
                tokens.skip_to(&["END_VAR"])?;
                tokens.advance()?;
            }
            // Without this, a section with a misspelled keyword would pass for part of the body.
            end @ ("END_EVENT" | "END_VAR") => {
                return Err(tokens.error(format!(
                    "this `{end}` ends no section; they start with EVENT_INPUT, EVENT_OUTPUT, \
                     VAR_INPUT, VAR_OUTPUT, VAR_IN_OUT or VAR"
                )));
            }
            _ => drop(tokens.advance()?),
        }
    }
    Ok(())
}

fn events(tokens: &mut Tokens, direction: EventDirection, interface: &mut Interface) -> Parse<()> {
    tokens.advance()?;
    while !tokens.eat("END_EVENT")? {
        if tokens.eat(";")? {
            continue;
        }
        let line = tokens.line();
        let names = tokens.identifiers("an event or `END_EVENT`")?;
        if tokens.eat(":")? {
            tokens.qualified_name("an event type")?;
        }
        let with = if tokens.eat("WITH")? { tokens.identifiers("a variable")? } else { Vec::new() };
        tokens.expect(";")?;
        for name in names {
            let with = with.iter().map(|&variable| variable.to_owned()).collect();
            interface.add_event(Event { name: name.to_owned(), direction, with, line })?;
        }
    }
    Ok(())
}

fn variables(
    tokens: &mut Tokens,
    side: Option<EventDirection>,
    interface: &mut Interface,
) -> Parse<()> {
    tokens.advance()?;
    while tokens.is_any(&["RETAIN", "NON_RETAIN", "PERSISTENT", "CONSTANT"]) {
        tokens.advance()?;
    }
    let declared = declarations(tokens, "END_VAR")?;
    interface.variables.extend(declared.into_iter().map(|variable| (side, variable)));
    Ok(())
}

/// Reads each `a, b : TYPE := initial;` up to and past `end`.
pub(super) fn declarations(tokens: &mut Tokens, end: &str) -> Parse<Vec<Declaration>> {
    let (mut declared, wanted) = (Vec::new(), format!("a name or `{end}`"));
    while !tokens.eat(end)? {
        if tokens.eat(";")? {
            continue;
        }
        let names = tokens.identifiers(&wanted)?;
        if tokens.eat("AT")? {
            tokens.skip_to(&[":"])?;
        }
        tokens.expect(":")?;
        let start = tokens.clone();
        let is_struct = tokens.eat("STRUCT")?;
        if is_struct {
            tokens.skip_to(&["END_STRUCT"])?;
            tokens.advance()?;
        } else {
            tokens.skip_to(&[";", ":=", "R_EDGE", "F_EDGE"])?;
        }
        let ty: Rc<str> = tokens.since(&start).into();
        // Many tools write no `;` after `END_STRUCT`.
        if !is_struct || tokens.is_any(&[":="]) {
            tokens.skip_to(&[";", ":"])?;
            tokens.expect(";")?;
        }
        let declare =
            |name: &str| Declaration { name: name.to_owned(), ty: ty.clone(), line: start.line() };
        declared.extend(names.into_iter().map(declare));
    }
    Ok(declared)
}
