//! JSON Schema, drafts 4 to 2020-12. What it has no keyword for goes in `x-key` and `x-aliases`.

mod export;
mod import;
mod scalars;

pub(super) use import::import;
