//! How one version of a schema relates to another.

mod compatibility;
mod diff;
mod projection;
mod readable;

pub use compatibility::{Compatibility, Incompatible};
pub use diff::{Change, SchemaDiff};
pub use projection::Projection;

use crate::{Field, Fields};

/// The fields among `others` that are `field` under its own name or, after that, a declared one.
fn counterparts<'a>(field: &'a Field, others: &'a Fields) -> impl Iterator<Item = &'a Field> {
    let by_our_names = field.all_names().filter_map(|name| others.position(name));
    by_our_names.chain(others.alias_position(field.name())).map(|at| &others[at])
}

fn join(path: &str, name: &str) -> String {
    if path.is_empty() { name.to_owned() } else { format!("{path}.{name}") }
}
