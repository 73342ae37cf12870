//! `waystation token`: bearer tokens for the HTTP API. It edits their file, and asks no node.

use std::path::PathBuf;

use clap::builder::NonEmptyStringValueParser;
use serde_json::json;
use waystation_api::http::{Grants, Role, TokenFile};

use super::Local;
use super::failure::Failure;
use super::output;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Make a token and print it, which happens only this once
    New {
        /// The token's name, for `list` and `revoke`
        name: String,
        #[command(flatten)]
        roles: Roles,
        #[command(flatten)]
        file: File,
    },
    /// List the tokens' names and roles
    List {
        #[command(flatten)]
        file: File,
    },
    /// Remove a token; a running node refuses it at once, and ends its streams
    Revoke {
        /// The token's name
        name: String,
        #[command(flatten)]
        file: File,
    },
}

#[derive(clap::Args)]
pub struct File {
    /// The file of tokens, as given to `serve --tokens`
    #[arg(long, env = "WAYSTATION_TOKENS", value_name = "FILE", hide_env_values = true)]
    tokens: PathBuf,
}

#[derive(clap::Args)]
#[group(required = true, multiple = true)]
pub struct Roles {
    /// Let it read the topics that match; each of these may be repeated
    #[arg(long, value_name = "GLOB", value_delimiter = ',')]
    #[arg(value_parser = NonEmptyStringValueParser::new())]
    read: Vec<String>,
    /// Let it write to the topics that match, but not read them
    #[arg(long, value_name = "GLOB", value_delimiter = ',')]
    #[arg(value_parser = NonEmptyStringValueParser::new())]
    write: Vec<String>,
    /// Let it read, write, define and purge them; with '*', also manage peers and import bundles
    #[arg(long, value_name = "GLOB", value_delimiter = ',')]
    #[arg(value_parser = NonEmptyStringValueParser::new())]
    admin: Vec<String>,
}

impl Roles {
    fn grants(&self) -> Grants {
        let roles =
            [(Role::Read, &self.read), (Role::Write, &self.write), (Role::Admin, &self.admin)];
        roles.into_iter().fold(Grants::default(), |grants, (role, patterns)| {
            patterns.iter().fold(grants, |grants, pattern| grants.with(role, pattern))
        })
    }
}

pub fn run(Local { command, style }: Local<Command>) -> Result<(), Failure> {
    match command {
        Command::New { name, roles, file } => {
            let token =
                TokenFile::add(&file.tokens, &name, roles.grants()).map_err(Failure::new)?;
            output::tell(
                "note",
                "the token is shown only now; clients take it as WAYSTATION_TOKEN",
            );
            // A pipe gets the bare token too, for `$(waystation token new ...)`.
            match style.json {
                true => output::print(&json!({"name": name, "token": token}).to_string()),
                false => output::print(&token),
            }
        }
        Command::List { file } => {
            let tokens = TokenFile::list(&file.tokens).map_err(Failure::new)?;
            let columns = [
                ("name", "name"),
                ("read", "grants.read"),
                ("write", "grants.write"),
                ("admin", "grants.admin"),
                ("created", "created_at"),
            ];
            style.list(&serde_json::to_string(&tokens).map_err(Failure::new)?, &columns)
        }
        Command::Revoke { name, file } => {
            TokenFile::revoke(&file.tokens, &name).map_err(Failure::new)?;
            style.object(&json!({"revoked": name}).to_string())
        }
    }
}
