//! A shard's first message, which says how the rest is laid out.

use bytes::Bytes;
use serde::Deserialize;
use serde_json::json;

use crate::Result;
use crate::jetstream::Stream;
use crate::layout::{Place, random_id};
use crate::repeat::repeated;

const FORMAT: u64 = 1;

/// The payload of a new generation's anchor.
pub fn new(shards: usize) -> Result<Bytes> {
    let generation = format!("{:016x}", random_id()?);
    Ok(json!({"format": FORMAT, "shards": shards, "generation": generation}).to_string().into())
}

/// The generation that the stream's leader has, if the stream has an anchor.
pub async fn generation(stream: &Stream, place: &Place, shards: usize) -> Result<Option<u64>> {
    let subject = place.anchor();
    let anchor = repeated(|| stream.last(&subject)).await?;
    anchor.map(|anchor| parse(&anchor.payload, shards).map_err(|e| stream.error(e))).transpose()
}

fn parse(payload: &[u8], own_shards: usize) -> Result<u64> {
    #[derive(Deserialize)]
    struct Versioned {
        format: u64,
    }
    #[derive(Deserialize)]
    struct Anchor {
        shards: usize,
        generation: String,
    }
    const FOREIGN: &str = "its anchor was not written by a hub";
    let Versioned { format } = serde_json::from_slice(payload).map_err(|_| FOREIGN)?;
    if format > FORMAT {
        return Err(format!(
            "it has format {format}, and this release reads up to {FORMAT}: upgrade this hub"
        ));
    }
    let Anchor { shards, generation } = serde_json::from_slice(payload).map_err(|_| FOREIGN)?;
    if shards != own_shards {
        return Err(format!(
            "its backbone has {shards} shards, and this hub is set to {own_shards}"
        ));
    }
    u64::from_str_radix(&generation, 16).ok().filter(|&id| id != 0).ok_or_else(|| FOREIGN.into())
}
