//! The daemon's log.

use std::io::{self, IsTerminal};

use tracing_subscriber::EnvFilter;

/// A lone word would pass as a module's name, and a misspelt level would then silence the log.
pub fn filter(text: &str) -> Result<String, String> {
    for level in text.split(',').filter(|directive| !directive.contains('=')) {
        level.parse::<tracing::level_filters::LevelFilter>().map_err(|cause| cause.to_string())?;
    }
    EnvFilter::try_new(text).map(|_| text.to_owned()).map_err(|cause| cause.to_string())
}

pub fn start(filter: &str) {
    tracing_subscriber::fmt()
        .with_env_filter(EnvFilter::new(filter))
        .with_writer(io::stderr)
        .with_ansi(io::stderr().is_terminal())
        .log_internal_errors(false)
        .init();
}
