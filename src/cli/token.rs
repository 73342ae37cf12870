//! `waystation token`: bearer tokens for the HTTP API. It edits their file, and asks no node.

use std::path::PathBuf;

use clap::builder::NonEmptyStringValueParser;
use waystation_api::http::{Grants, Role, TokenFile};

use super::failure::Failure;
use super::output::{self, Style};

#[derive(clap::Subcommand)]
pub enum Command {
    /// Make a token and print it, which happens only this once
    #[command(
        after_help = "Example:\n  waystation token new line-1 --tokens tokens.json --write 'plant/*'"
    )]
    New {
        /// A name for people
        name: String,
        #[command(flatten)]
        roles: Roles,
        #[command(flatten)]
        file: File,
    },
    /// List the tokens' names and roles
    #[command(after_help = "Example:\n  waystation token list --tokens tokens.json")]
    List {
        #[command(flatten)]
        file: File,
        #[command(flatten)]
        style: Style,
    },
    /// Remove a token; a running node refuses it at once, and ends its streams
    #[command(after_help = "Example:\n  waystation token revoke line-1 --tokens tokens.json")]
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
    /// Let it write to them, but not read them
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

pub fn run(command: Command) -> Result<(), Failure> {
    match command {
        Command::New { name, roles, file } => {
            let token =
                TokenFile::add(&file.tokens, &name, roles.grants()).map_err(Failure::new)?;
            output::tell(
                "note",
                "the token is shown only now; clients take it as WAYSTATION_TOKEN",
            );
            output::print(&token)
        }
        Command::List { file, style } => {
            let tokens = TokenFile::list(&file.tokens).map_err(Failure::new)?;
            let columns = ["name", "grants.read", "grants.write", "grants.admin", "created_at"];
            style.list(&serde_json::to_string(&tokens).map_err(Failure::new)?, &columns)
        }
        Command::Revoke { name, file } => {
            TokenFile::revoke(&file.tokens, &name).map_err(Failure::new)?;
            output::print(&serde_json::json!({"revoked": name}).to_string())
        }
    }
}
