//! Parsers of the sizes, rates and times that flags take.

use std::time::Duration;

use bytesize::ByteSize;
use clap::builder::RangedU64ValueParser;
use waystation_schema::model::parse_duration;

pub fn count(most: usize) -> RangedU64ValueParser<usize> {
    RangedU64ValueParser::new().range(1..=most as u64)
}

pub fn address_and_rate(text: &str) -> Result<(String, Option<u64>), &'static str> {
    match text.split_once('@') {
        Some(("", _)) => Err("it takes HOST:PORT, or HOST:PORT@RATE"),
        Some((address, cap)) => Ok((address.into(), Some(rate(cap)?))),
        None => Ok((text.into(), None)),
    }
}

pub fn rate(text: &str) -> Result<u64, &'static str> {
    bytes(text.strip_suffix("/s").unwrap_or(text))
        .map_err(|_| "a rate is in bytes a second, such as 8000, 64kB or 2MiB")
}

pub fn size(text: &str) -> Result<usize, &'static str> {
    bytes(text)?.try_into().map_err(|_| "it is more than this machine can address")
}

pub fn bytes(text: &str) -> Result<u64, &'static str> {
    let bytes = text.parse::<ByteSize>().ok().map(|size| size.as_u64());
    bytes.filter(|&bytes| bytes > 0).ok_or("it takes a size above 0, such as 4096, 500kB or 64MiB")
}

pub fn timeout(text: &str) -> Result<Duration, String> {
    match parse_duration(text).map_err(|cause| cause.to_string())? {
        span if span.is_zero() || span.as_secs() > 86_400 => {
            Err("it takes up to 1d, and not 0".into())
        }
        span => Ok(span),
    }
}
