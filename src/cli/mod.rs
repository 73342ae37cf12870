//! The commands. `serve` runs a node and `verify` checks its directory; the others are its
//! clients, over HTTP.
//!
//! Each command has a module with its flags and its `run`. They share the `client` and its
//! `credentials`, write through
//! `output` and `table`, and end with a `failure`.

mod bench;
mod bundle;
mod cert;
mod client;
mod config;
mod credentials;
mod failure;
mod output;
mod peer;
mod publish;
mod replicas;
mod schema;
mod serve;
mod signal;
mod status;
mod subscribe;
mod table;
mod token;
mod topic;
mod verify;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

use failure::Failure;

/// A persistent relay and dynamic-schema data broker.
#[derive(Parser)]
#[command(name = "waystation", version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Run a node
    Serve(serve::Args),
    /// Publish files, or standard input, to a topic
    Pub(publish::Args),
    /// Print a topic's history, and then follow it
    Sub(subscribe::Args),
    /// List, show, define and purge topics
    Topic(Group<topic::Command>),
    /// List, compare, export and declare schemas
    #[command(
        after_help = "A VERSION is SEQ, KEY:SEQ where several writers have one, or `latest`."
    )]
    Schema(Group<schema::Command>),
    /// Show a node's identity, storage, links and gateways
    Status(status::Args),
    /// List, add and remove the peers of a running node
    Peer(Group<peer::Command>),
    /// Measure writes, catch-up, replay and latency on this machine
    Bench(bench::Args),
    /// Sync through a file, back up and restore
    Bundle(Group<bundle::Command>),
    /// Make, list and revoke certificates
    #[command(subcommand)]
    Cert(cert::Command),
    /// Make, list and revoke tokens for the HTTP API
    #[command(subcommand)]
    Token(token::Command),
    /// Check the data directory of a node that is not running
    Verify(verify::Args),
}

// A command with subcommands, all of which ask a node and print its answer.
#[derive(clap::Args)]
pub struct Group<C: Subcommand> {
    #[command(subcommand)]
    command: C,
    #[command(flatten)]
    node: client::NodeArg,
    #[command(flatten)]
    style: output::Style,
}

pub fn main() -> ExitCode {
    run(Cli::parse()).map_or_else(Failure::report, |()| ExitCode::SUCCESS)
}

fn run(cli: Cli) -> Result<(), Failure> {
    match cli.command {
        Command::Serve(args) => serve::run(config::apply(args)?),
        Command::Pub(args) => publish::run(args),
        Command::Sub(args) => subscribe::run(args),
        Command::Topic(args) => topic::run(args),
        Command::Schema(args) => schema::run(args),
        Command::Status(args) => status::run(args),
        Command::Peer(args) => peer::run(args),
        Command::Bench(args) => bench::run(args),
        Command::Bundle(args) => bundle::run(args),
        Command::Cert(command) => cert::run(command),
        Command::Token(command) => token::run(command),
        Command::Verify(args) => verify::run(args),
    }
}
