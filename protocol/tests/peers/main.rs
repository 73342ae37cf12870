//! A node against `mock` peers that say what an honest one would not: past its `permits`, at its
//! `borders`, and in ways that would make others wait (`stalls`). `entities` is about the directory.

mod borders;
mod entities;
mod mock;
mod permits;
mod stalls;
