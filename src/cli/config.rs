//! The configuration file of `serve`.
//!
//! Its values become the defaults of the flags with the same names. So flags and variables beat it,
//! it is checked as they are, and a new flag needs nothing here.

use std::ffi::OsString;
use std::path::Path;

use clap::{ArgAction, CommandFactory, FromArgMatches};
use toml::Value;

use super::failure::Failure;
use super::{Cli, serve};

/// Reads the command line again, over the file that it names.
pub fn apply(args: serve::Args) -> Result<serve::Args, Failure> {
    let Some(path) = &args.config else { return Ok(args) };
    let refuse = |cause: String| Failure::usage(format!("{}: {cause}", path.display()));
    let text = std::fs::read_to_string(path).map_err(|cause| refuse(cause.to_string()))?;
    let table: toml::Table = text.parse().map_err(|cause| refuse(format!("{cause}")))?;
    let mut command = Cli::command().find_subcommand("serve").cloned().unwrap_or_default();
    for (name, value) in table.clone() {
        let values = defaults(&command, &name, value, path).map_err(refuse)?;
        command = command.mut_arg(name, |flag| flag.default_values(values));
    }
    let matches = command.try_get_matches_from(std::env::args_os().skip(1));
    let args = matches.and_then(|matches| serve::Args::from_arg_matches(&matches));
    let mut args = args.map_err(Failure::usage)?;
    args.gateways.keep_limits(&table);
    Ok(args)
}

fn defaults(
    command: &clap::Command,
    name: &str,
    value: Value,
    file: &Path,
) -> Result<Vec<OsString>, String> {
    let settings = || command.get_arguments().filter(|flag| flag.get_id() != "config");
    let Some(flag) = settings().find(|flag| flag.get_id() == name) else {
        let known: Vec<_> = settings().map(|flag| flag.get_id().as_str()).collect();
        return Err(format!("there is no setting {name:?}; there are {}", known.join(", ")));
    };
    let values = match value {
        Value::Array(values) if matches!(flag.get_action(), ArgAction::Append) => values,
        value => vec![value],
    };
    let is_path =
        flag.get_value_names().unwrap_or_default().iter().any(|n| n == "FILE" || n == "DIR");
    let takes_table =
        flag.get_value_parser().type_id() != clap::value_parser!(String).type_id() && !is_path;
    let check = |value: Value| {
        let text: OsString = match &value {
            // A service's working directory is seldom the one that its author had in mind.
            Value::String(path) if is_path => file.with_file_name("").join(path).into(),
            Value::String(text) => text.into(),
            Value::Integer(_) | Value::Boolean(_) => value.to_string().into(),
            // A flag that has parts takes them as an inline table.
            Value::Table(_) if takes_table => value.to_string().into(),
            _ => return Err(format!("`{name}` cannot be {value}")),
        };
        let alone = clap::Arg::new("value").value_parser(flag.get_value_parser().clone());
        let trial = clap::Command::new("").arg(alone);
        match trial.try_get_matches_from(["".into(), "--".into(), text.clone()]) {
            Ok(_) => Ok(text),
            Err(error) => Err(match std::error::Error::source(&error) {
                Some(cause) => format!("`{name}` cannot be {value}: {cause}"),
                None => format!("`{name}` cannot be {value}"),
            }),
        }
    };
    values.into_iter().map(check).collect()
}
