//! Unpacking a gzipped body within the request limit.

use std::borrow::Cow;
use std::io::{self, Read};

use flate2::bufread::MultiGzDecoder;

use super::error::{Error, ErrorKind, quoted};

pub(super) const MAGIC: &[u8] = b"\x1F\x8B";

/// Undoes the `Content-Encoding`, and then the compression of a file that was sent as it is stored.
pub(super) fn unpack<'a>(
    bytes: &'a [u8],
    content_encoding: Option<&str>,
    limit_bytes: usize,
) -> Result<Cow<'a, [u8]>, Error> {
    if bytes.len() > limit_bytes {
        return Err(Error::request_too_large(limit_bytes));
    }
    let bytes = match content_encoding.unwrap_or_default().trim().to_ascii_lowercase().as_str() {
        "" | "identity" => Cow::Borrowed(bytes),
        "gzip" | "x-gzip" => Cow::Owned(inflate(bytes, limit_bytes)?),
        other => {
            let cause = format!("Content-Encoding {} cannot be read; use gzip", quoted(other));
            return Err(Error::new(ErrorKind::UnsupportedFormat, cause));
        }
    };
    if bytes.starts_with(MAGIC) { inflate(&bytes, limit_bytes).map(Cow::Owned) } else { Ok(bytes) }
}

fn inflate(packed: &[u8], limit_bytes: usize) -> Result<Vec<u8>, Error> {
    // Measuring first means that a bomb is refused before any memory is given to it.
    let mut measured = MultiGzDecoder::new(packed).take((limit_bytes as u64).saturating_add(1));
    let size = io::copy(&mut measured, &mut io::sink()).map_err(|error| damaged(&error))?;
    if size > limit_bytes as u64 {
        return Err(Error::request_too_large(limit_bytes));
    }
    let mut bytes = Vec::with_capacity(size as usize);
    MultiGzDecoder::new(packed).read_to_end(&mut bytes).map_err(|error| damaged(&error))?;
    Ok(bytes)
}

pub(super) fn damaged(error: &io::Error) -> Error {
    Error::malformed(format!("the gzip data is damaged or cut short ({error})"))
}
