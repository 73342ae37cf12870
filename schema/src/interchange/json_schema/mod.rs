//! JSON Schema, drafts 4 to 2020-12. What it has no keyword for goes in `x-key`, `x-aliases`
//! and `x-max-bytes`.

mod export;
mod import;
mod scalars;

pub(super) use import::import;

const MAX_BYTES: &str = "x-max-bytes";

fn base64_chars(bytes: u32) -> u64 {
    u64::from(bytes).div_ceil(3) * 4
}
