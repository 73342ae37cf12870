//! A gap's reason on a link and in a bundle: a map, so that a newer release can add kinds and members.

use serde::{Deserialize, Deserializer, Serialize, Serializer};
use waystation_schema::model::{GapReason, superseded};

#[derive(Serialize, Deserialize)]
struct Reason {
    kind: String,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    depth: Option<u32>,
}

pub fn serialize<S: Serializer>(reason: &GapReason, to: S) -> Result<S::Ok, S::Error> {
    let depth = if let GapReason::Superseded { depth, .. } = *reason { depth } else { None };
    Reason { kind: reason.to_string(), depth }.serialize(to)
}

/// An unknown kind leaves a hole, which is reported and which another peer may fill.
pub fn deserialize<'de, D: Deserializer<'de>>(from: D) -> Result<GapReason, D::Error> {
    let Reason { kind, depth } = Reason::deserialize(from)?;
    Ok(match kind.as_str() {
        "superseded" => superseded(depth),
        "evicted" => GapReason::Evicted,
        "expired" => GapReason::Expired,
        "corrupt" => GapReason::Corrupt,
        _ => GapReason::Unavailable,
    })
}
