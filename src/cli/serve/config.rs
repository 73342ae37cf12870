//! The configuration file.
//!
//! Its values become the defaults of the flags with the same names. So flags and variables beat it,
//! it is checked as they are, and a new flag needs nothing here.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::fmt::Display;
use std::path::{Path, PathBuf};

use clap::{Arg, ArgAction, FromArgMatches};
use serde::Deserialize;
use toml::de::{DeTable, DeValue, ValueDeserializer};
use toml::{Spanned, Value};

use super::{Args, gateways};
use crate::cli::failure::Failure;

/// How alike two names must be, from 0 to 1, for one to be suggested for the other.
const LIKENESS: f64 = 0.75;

pub struct Config {
    path: PathBuf,
    text: String,
    /// In the file's order.
    items: Vec<Item>,
}

/// A setting's value, or one item of its list.
struct Item {
    name: String,
    value: Value,
    /// As a flag would give it.
    word: OsString,
    offset: usize,
}

/// What is wrong, and at which byte of the file.
struct Flaw(usize, String);

impl From<toml::de::Error> for Flaw {
    fn from(error: toml::de::Error) -> Self {
        Self(error.span().unwrap_or_default().start, error.message().to_owned())
    }
}

fn serve_command() -> clap::Command {
    crate::cli::command().find_subcommand("serve").cloned().unwrap_or_default()
}

/// The flags that the file can set: those with a variable, but for the one that names the file.
fn settings(serve: &clap::Command) -> Vec<&Arg> {
    let is_setting = |flag: &&Arg| flag.get_env().is_some() && flag.get_id() != "config";
    serve.get_arguments().filter(is_setting).collect()
}

impl Config {
    pub fn read(path: &Path) -> Result<Self, Failure> {
        let text = std::fs::read_to_string(path)
            .map_err(|cause| Failure::usage(format!("{}: {cause}", path.display())))?;
        let mut config = Self { path: path.to_owned(), text, items: Vec::new() };
        config.items =
            config.parse().map_err(|Flaw(at, cause)| Failure::usage(config.at(at, cause)))?;
        Ok(config)
    }

    /// Reads the command line again, over the file.
    pub fn args(&self) -> Result<Args, Failure> {
        args_over(&self.items)
    }

    /// Adds a line to a refusal that no value earns alone: the one from which on the file brings
    /// it about. One that flags and variables bring about is left as it is.
    pub async fn locate(&self, refusal: Failure) -> Failure {
        for count in 0..=self.items.len() {
            let items = &self.items[..count];
            let Ok(args) = args_over(items) else { continue };
            if args.validate().await.is_err_and(|found| found == refusal) {
                return match items.last() {
                    Some(item) => refusal.map(|message| self.at(item.offset, message)),
                    None => refusal,
                };
            }
        }
        refusal
    }

    fn at(&self, offset: usize, cause: impl Display) -> String {
        let line = 1 + self.text.bytes().take(offset).filter(|&byte| byte == b'\n').count();
        format!("{}, line {line}: {cause}", self.path.display())
    }

    fn parse(&self) -> Result<Vec<Item>, Flaw> {
        let (serve, mut items) = (serve_command(), Vec::new());
        let settings = settings(&serve);
        let names: Vec<_> = settings.iter().map(|flag| flag.get_id().as_str()).collect();
        let mut entries = Vec::from_iter(DeTable::parse(&self.text)?.into_inner());
        entries.sort_by_key(|(key, _)| key.span().start);
        for (key, value) in entries {
            let name: &str = key.get_ref();
            let Some(flag) = settings.iter().find(|flag| flag.get_id() == name) else {
                let cause = format!("there is no setting {name:?}; {}", suggest(name, &names));
                return Err(Flaw(key.span().start, cause));
            };
            let values = match value.get_ref() {
                DeValue::Array(list) if matches!(flag.get_action(), ArgAction::Append) => {
                    list.to_vec()
                }
                _ => vec![value],
            };
            for value in values {
                if gateways::TABLES.contains(&name) {
                    check_table(name, &value, &names)?;
                }
                items.push(self.item(flag, value)?);
            }
        }
        items.sort_by_key(|item| item.offset);
        Ok(items)
    }

    fn item(&self, flag: &Arg, value: Spanned<DeValue>) -> Result<Item, Flaw> {
        let (name, offset) = (flag.get_id().as_str(), value.span().start);
        let value = Value::deserialize(ValueDeserializer::from(value))?;
        let shown = if flag.is_hide_env_values_set() { "that".into() } else { value.to_string() };
        let refuse = |why: String| Flaw(offset, format!("`{name}` cannot be {shown}{why}"));
        let is_path =
            flag.get_value_names().unwrap_or_default().iter().any(|n| n == "FILE" || n == "DIR");
        let word: OsString = match &value {
            // A service's working directory is seldom the one that its author had in mind.
            Value::String(path) if is_path => self.path.with_file_name("").join(path).into(),
            Value::String(text) => text.into(),
            Value::Integer(_) | Value::Boolean(_) if !is_path => value.to_string().into(),
            Value::Table(_) if gateways::TABLES.contains(&name) => value.to_string().into(),
            other => return Err(refuse(format!(": it takes no {} there", other.type_str()))),
        };
        let alone = Arg::new("value").value_parser(flag.get_value_parser().clone());
        let trial = clap::Command::new("").arg(alone.clone());
        if let Err(error) = trial.try_get_matches_from(["".into(), "--".into(), word.clone()]) {
            let choices = alone.get_possible_values();
            let choices: Vec<_> = choices.iter().map(|choice| choice.get_name()).collect();
            return Err(refuse(match std::error::Error::source(&error) {
                Some(cause) => format!(": {cause}"),
                None if choices.is_empty() => String::new(),
                None => format!(": it takes {}", choices.join(" or ")),
            }));
        }
        Ok(Item { name: name.to_owned(), value, word, offset })
    }
}

fn args_over(items: &[Item]) -> Result<Args, Failure> {
    let mut defaults = BTreeMap::<_, Vec<_>>::new();
    items.iter().for_each(|item| defaults.entry(&item.name).or_default().push(item.word.clone()));
    let command = defaults.into_iter().fold(serve_command(), |command, (name, words)| {
        command.mut_arg(name, |flag| flag.default_values(words))
    });
    let matches = command.try_get_matches_from(std::env::args_os().skip(1));
    let args = matches.and_then(|matches| Args::from_arg_matches(&matches));
    let mut args = args.map_err(Failure::usage)?;
    let tables = items.iter().filter(|item| item.value.is_table());
    tables.for_each(|item| args.gateways.keep_limits(item.value.clone()));
    Ok(args)
}

/// A gateway's table reaches its flag as one word, which knows nothing of lines.
fn check_table(name: &str, value: &Spanned<DeValue>, settings: &[&str]) -> Result<(), Flaw> {
    let Some(table) = value.get_ref().as_table() else { return Ok(()) };
    let unknown = table.keys().filter(|key| !gateways::KEYS.contains(&key.get_ref().as_ref()));
    if let Some(key) = unknown.min_by_key(|key| key.span().start) {
        let field: &str = key.get_ref();
        let advice = match settings.contains(&field) {
            true => "a setting of the node goes above the first table".to_owned(),
            false => suggest(field, &gateways::KEYS),
        };
        return Err(Flaw(
            key.span().start,
            format!("unknown field `{field}` in `{name}`; {advice}"),
        ));
    }
    gateways::Entry::deserialize(ValueDeserializer::from(value.clone()))?;
    Ok(())
}

fn suggest(wrong: &str, names: &[&str]) -> String {
    let wrong = wrong.to_lowercase().replace('-', "_");
    let scored = names.iter().map(|name| (strsim::jaro_winkler(&wrong, name), name));
    match scored.max_by(|one, other| one.0.total_cmp(&other.0)) {
        Some((likeness, name)) if likeness >= LIKENESS => format!("did you mean `{name}`?"),
        _ => format!("there are {}", names.join(", ")),
    }
}
