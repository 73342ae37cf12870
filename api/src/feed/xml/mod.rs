//! XML records. No entity but the five built in is expanded, and nothing is ever fetched.

mod element;
mod fields;
mod frame;

use std::fmt::Display;

use quick_xml::events::BytesStart;
use quick_xml::events::attributes::{AttrError, Attribute};

pub(super) use fields::Fields;
pub(super) use frame::{EVERY_CHILD, Framer};

use super::error::Error;

/// The name of the element that `bytes` open.
pub(super) fn element_name(bytes: &[u8]) -> String {
    let name = bytes.iter().skip(1).take_while(|byte| !b"/> \t\r\n".contains(byte));
    String::from_utf8_lossy(&name.copied().collect::<Vec<_>>()).into_owned()
}

fn invalid(cause: impl Display) -> Error {
    let cause: String = cause.to_string().chars().take(200).collect();
    Error::malformed(format!("not valid XML: {cause}"))
}

/// The attributes that are data, and not notes to an XML processor.
fn data_attributes<'a>(
    tag: &'a BytesStart,
) -> impl Iterator<Item = Result<Attribute<'a>, AttrError>> {
    tag.attributes().filter(|attribute| {
        let Ok(Attribute { key, .. }) = attribute else { return true };
        let is_note =
            matches!(key.0, "xsi:nil" | "xsi:schemaLocation" | "xsi:noNamespaceSchemaLocation");
        !is_note && key.as_namespace_binding().is_none()
    })
}
