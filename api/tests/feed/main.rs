//! The feed readers, through their public interface.

mod csv_writer;
mod declared;
mod documents;
mod inference;
mod limits;
mod options;
mod robustness;
mod saved_files;
mod splitting;
mod support;
mod tables;
mod workbooks;
