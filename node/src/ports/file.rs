//! The integrator's file as TOML, and the place of whatever is wrong in it.

use std::fmt::Display;
use std::path::PathBuf;
use std::time::Duration;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use toml::{Spanned, Table};
use waystation_schema::model::optional_text;

use crate::{Error, ErrorKind};

const VERSION: u32 = 1;

#[derive(Deserialize)]
struct Versioned {
    version: Spanned<u32>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct File {
    #[serde(rename = "version")]
    _version: u32,
    pub name: Spanned<String>,
    pub directory: Option<PathBuf>,
    #[serde(default)]
    pub group_access: bool,
    #[serde(default)]
    pub discovery: Discovery,
    pub partition: Vec<Spanned<Partition>>,
    pub topic: Vec<Spanned<Topic>>,
    pub channel: Vec<Spanned<Channel>>,
}

#[derive(Clone, Copy, Default, PartialEq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Discovery {
    #[default]
    Static,
    QuasiStatic,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Partition {
    pub name: String,
    pub blocking: Option<bool>,
    #[serde(default, with = "optional_text")]
    pub poll_period: Option<Duration>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Topic {
    pub name: String,
    pub schema: Table,
    #[serde(default)]
    pub qos: Table,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Channel {
    pub id: u32,
    pub topic: String,
    pub history_depth: Option<u32>,
    pub max_message_bytes: Option<u32>,
    pub source: End,
    pub destinations: Vec<End>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct End {
    pub partition: String,
    pub port: Spanned<String>,
    #[serde(default, with = "optional_text")]
    pub refresh_period: Option<Duration>,
    #[serde(default)]
    pub qos: Table,
}

/// The file's text, which turns a place into a line.
#[derive(Clone, Copy)]
pub struct Text<'a>(pub &'a str);

impl Text<'_> {
    pub fn parse(self) -> Result<File, Error> {
        let refuse = |error: toml::de::Error| {
            self.refuse(error.span().unwrap_or_default().start, error.message())
        };
        let Versioned { version } = toml::from_str(self.0).map_err(refuse)?;
        match *version.get_ref() {
            VERSION => toml::from_str(self.0).map_err(refuse),
            0 => Err(self.at(&version, format!("version must be {VERSION}"))),
            newer => Err(Error::new(
                ErrorKind::NewerFormat,
                format!("it has version {newer}, and this release reads up to {VERSION}"),
            )),
        }
    }

    pub fn at<T>(self, place: &Spanned<T>, cause: impl Display) -> Error {
        self.refuse(place.span().start, cause)
    }

    fn refuse(self, offset: usize, cause: impl Display) -> Error {
        let line = 1 + self.0.bytes().take(offset).filter(|&byte| byte == b'\n').count();
        Error::new(ErrorKind::InvalidSetting, format!("line {line}: {cause}"))
    }
}

/// These policies, with those of a `qos` table in their place.
pub fn overlay<Q: Serialize + DeserializeOwned>(base: &Q, given: &Table) -> Result<Q, String> {
    let mut merged = serde_json::json!(base);
    merge(&mut merged, serde_json::json!(given), "qos")?;
    serde_path_to_error::deserialize(merged).map_err(|cause| format!("qos.{cause}"))
}

fn merge(base: &mut Value, given: Value, path: &str) -> Result<(), String> {
    match (base, given) {
        (Value::Object(known), Value::Object(given)) => {
            for (name, value) in given {
                let Some(member) = known.get_mut(&name) else {
                    let names = known.keys().cloned().collect::<Vec<_>>().join(", ");
                    return Err(format!("{path} has no {name:?}; it takes {names}"));
                };
                merge(member, value, &format!("{path}.{name}"))?;
            }
        }
        (base, given) => *base = given,
    }
    Ok(())
}
