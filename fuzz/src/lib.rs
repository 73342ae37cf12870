//! The fuzz targets. Each module has `run`, which panics on a fault and says whether the input was
//! accepted, and `seeds`, which makes up inputs that are.

pub mod block;
pub mod bundle;
pub mod cdr;
pub mod codec;
pub mod feed;
pub mod filter;
pub mod function_block;
pub mod idl;
pub mod link;
pub mod ports;
mod site;
