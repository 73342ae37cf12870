//! Turning a header's cells into field names.

use std::collections::{HashMap, HashSet};

use crate::feed::error::{Error, Warning, listed, quoted};
use crate::feed::{Options, target::Target};

/// Gives each name the spelling that the topic knows it by, if only letter case and spaces differ.
pub(super) fn respell(names: &mut [String], known: &[&str], warnings: &mut Vec<Warning>) {
    let fold = |name: &str| name.to_lowercase().split_whitespace().collect::<String>();
    let in_header: HashSet<String> = names.iter().cloned().collect();
    // A known name is free only if no header has it, and no other known name folds to the same.
    let mut free = HashMap::new();
    for &name in known {
        let spelling = (!in_header.contains(name)).then_some(name);
        free.entry(fold(name)).and_modify(|spelling| *spelling = None).or_insert(spelling);
    }
    let mut changed = Vec::new();
    for name in names.iter_mut().filter(|name| !name.is_empty()) {
        if let Some(&Some(spelling)) = free.get(&fold(name)) {
            changed.push(spelling);
            spelling.clone_into(name);
        }
    }
    if !changed.is_empty() {
        let message =
            format!("headers in another case or spacing were read as {}", listed(changed));
        warnings.push(Warning::new("header_respelled", message));
    }
}

/// Lets options name a column as its header does, although the topic spells it otherwise.
pub(in crate::feed) fn respell_options(
    header: &[String],
    target: &mut Target,
    options: &mut Options,
) {
    let mut names = header.to_vec();
    respell(&mut names, &target.field_names(), &mut Vec::new());
    for name in target.key.iter_mut().chain(&mut options.text) {
        if let Some(at) = header.iter().position(|spelling| spelling == name) {
            name.clone_from(&names[at]);
        }
    }
}

/// A name for the column at `index`, whose header is empty.
pub(super) fn made_up(index: usize, warnings: &mut Vec<Warning>) -> String {
    let name = format!("column_{}", index + 1);
    let message = format!("column {} has no header, and was named {name:?}", index + 1);
    warnings.push(Warning::new("unnamed_column", message));
    name
}

pub(super) fn refuse_duplicates(names: &[String], line: u64) -> Result<(), Error> {
    let mut columns = HashMap::new();
    for (index, name) in names.iter().enumerate().filter(|(_, name)| !name.is_empty()) {
        if let Some(earlier) = columns.insert(name, index) {
            let cause = format!(
                "columns {} and {} are both named {}; rename one, or list all the names in `columns` and set `header_line` to {line}",
                earlier + 1,
                index + 1,
                quoted(name)
            );
            return Err(Error::ambiguous("columns", cause).on_line(line).in_field(name));
        }
    }
    Ok(())
}
