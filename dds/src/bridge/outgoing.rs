//! The DDS messages for stored samples and disposes.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use waystation_node::Marker;
use waystation_schema::{Record, Timestamp, Value};

use crate::Error;
use crate::cdr::{Encoding, KeyHash, Representation};
use crate::terms::Outgoing;
use crate::types::{DdsType, KEY_FIELD};

/// Fast DDS 2 mistakes a payload of up to 16 bytes for the key hash.
const MIN_KEY_BYTES: usize = 20;

/// A sample, and the CDR that it is in: that of its `own` bytes if those were kept.
pub fn sample(
    ty: &DdsType,
    record: &Record,
    own: Option<Value>,
    mut representation: Representation,
    time: Timestamp,
) -> Result<Option<(Outgoing, Representation)>, Error> {
    let payload = match (own, &ty.structure) {
        // It only stands for an instance that is disposed next.
        (Some(Value::Bytes(payload)), _) if payload.is_empty() => return Ok(None),
        (Some(Value::Bytes(payload)), _) => {
            let own = Encoding::of(&payload).map(|(encoding, _)| encoding.representation);
            representation = own.unwrap_or(representation);
            payload
        }
        (_, Some(structure)) => structure.encode(record, Encoding::little(representation))?,
        (_, None) => return Err(Error("its type is not known, and it has no CDR".to_owned())),
    };
    let key_hash = match ty.structure.as_ref() {
        Some(structure) if structure.has_key() => Some(structure.key_hash(record, representation)?),
        Some(_) => None,
        None => record.get(KEY_FIELD).and_then(|key| key.as_bytes()?.try_into().ok()),
    };
    Ok(Some((Outgoing { payload, key_hash, time: nanos(time), is_dispose: false }, representation)))
}

/// `None` if the type has a key that its structure does not show.
pub fn dispose(
    ty: &DdsType,
    marker: &Marker,
    representation: Representation,
) -> Result<Option<Outgoing>, Error> {
    let (mut payload, key_hash) = match ty.structure.as_ref() {
        _ if !ty.is_keyed => (vec![0, 1, 0, 0], None),
        Some(structure) if !structure.has_key() => return Ok(None),
        Some(structure) => {
            let key = structure.key_record(ty.schema.key_fields(), &marker.instance);
            let payload = structure.encode_key(&key, Encoding::little(representation))?;
            (payload, Some(structure.key_hash(&key, representation)?))
        }
        // The hash of a short key is that key in big-endian CDR.
        None => {
            let text = marker.instance.parts().pop().flatten().unwrap_or_default();
            let hash = STANDARD.decode(text).ok().and_then(|hash| KeyHash::try_from(hash).ok());
            let hash = hash.ok_or_else(|| Error("a disposed key is not known".to_owned()))?;
            ([&[0; 4][..], &hash].concat(), Some(hash))
        }
    };
    if representation == Representation::Xcdr1 && payload.len() < MIN_KEY_BYTES {
        payload.resize(MIN_KEY_BYTES, 0);
    }
    Ok(Some(Outgoing { payload, key_hash, time: nanos(marker.source_time), is_dispose: true }))
}

/// DDS has no time before 1970.
fn nanos(time: Timestamp) -> i64 {
    time.unix_nanos().clamp(0, i64::MAX.into()) as i64
}
