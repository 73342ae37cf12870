//! The commands. `serve` runs a node and `verify` checks its directory; the others are its
//! clients, over HTTP.
//!
//! Each command has a module with its flags and its `run`, and `examples` for its help. They share
//! the `client` and its `credentials`, write through `output`, `sheet` and `table`, and end with a
//! `failure`.

mod bench;
mod bundle;
mod cert;
mod client;
mod completions;
mod credentials;
mod entities;
mod examples;
mod failure;
mod output;
mod peer;
mod policies;
mod publish;
mod replicas;
mod schema;
mod serve;
mod sheet;
mod signal;
mod status;
mod subscribe;
mod table;
mod token;
mod topic;
mod verify;

use std::process::ExitCode;

use clap::{CommandFactory, FromArgMatches, Parser, Subcommand};

use failure::Failure;

/// A persistent relay and dynamic-schema data broker.
#[derive(Parser)]
#[command(name = "waystation", version, max_term_width = 110)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Run a node
    Serve(Box<serve::Args>),
    /// Publish files, or standard input, to a topic
    Pub {
        #[command(flatten)]
        args: Box<publish::Args>,
        /// Print the totals as JSON, which is also the default
        #[arg(long, help_heading = None)]
        json: bool,
    },
    /// Print a topic's history, and then follow it
    Sub(Box<subscribe::Args>),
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
    /// List the participants that a node knows of
    Participants(entities::Args),
    /// List the data writers that a node knows of, with their QoS
    Publications(entities::Args),
    /// List the data readers that a node knows of, with their QoS
    Subscriptions(entities::Args),
    /// Measure writes, catch-up, replay and latency on this machine
    Bench(bench::Args),
    /// Sync through a file, back up and restore
    Bundle(Group<bundle::Command>),
    /// Make, list and revoke certificates
    Cert(Local<cert::Command>),
    /// Make, list and revoke tokens for the HTTP API
    Token(Local<token::Command>),
    /// Check the data directory of a node that is not running
    Verify(verify::Args),
    /// Print a script with which a shell completes these commands
    Completions(completions::Args),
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

// A command with subcommands that work on files.
#[derive(clap::Args)]
pub struct Local<C: Subcommand> {
    #[command(subcommand)]
    command: C,
    #[command(flatten)]
    style: output::Style,
}

fn command() -> clap::Command {
    examples::attach(Cli::command(), "")
}

pub fn main() -> ExitCode {
    let cli = Cli::from_arg_matches(&command().get_matches()).unwrap_or_else(|error| error.exit());
    run(cli).map_or_else(Failure::report, |()| ExitCode::SUCCESS)
}

fn run(cli: Cli) -> Result<(), Failure> {
    match cli.command {
        Command::Serve(args) => serve::run(*args),
        Command::Pub { args, json: _ } => publish::run(*args),
        Command::Sub(args) => subscribe::run(&args),
        Command::Topic(args) => topic::run(args),
        Command::Schema(args) => schema::run(args),
        Command::Status(args) => status::run(args),
        Command::Peer(args) => peer::run(args),
        Command::Participants(args) => entities::participants(args),
        Command::Publications(args) => entities::publications(args),
        Command::Subscriptions(args) => entities::subscriptions(args),
        Command::Bench(args) => bench::run(args),
        Command::Bundle(args) => bundle::run(args),
        Command::Cert(args) => cert::run(args),
        Command::Token(args) => token::run(args),
        Command::Verify(args) => verify::run(args),
        Command::Completions(args) => completions::run(args),
    }
}
