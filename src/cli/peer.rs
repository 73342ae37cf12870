//! `waystation peer`.

use reqwest::Method;
use serde_json::json;

use super::Group;
use super::client::Client;
use super::failure::Failure;
use super::sheet::Column;

pub const COLUMNS: &[Column] = &[
    ("address", "address"),
    ("name", "name"),
    ("certificate", "certificate.name"),
    ("domain", "domain"),
    ("state", "state"),
    ("lag", "lag"),
    ("backlog", "backlog"),
    ("last contact", "last_contact"),
    ("cap", "bandwidth"),
    ("error", "error"),
];

#[derive(clap::Subcommand)]
pub enum Command {
    /// List the links, and the peers being dialled
    List,
    /// Dial a peer until the node stops; `serve --peer` makes it permanent
    Add {
        /// Its link address, as HOST:PORT
        address: String,
        /// The bytes a second on the link, each way
        #[arg(long, value_name = "RATE")]
        bandwidth: Option<bytesize::ByteSize>,
    },
    /// Stop dialling a peer and end its link, or forget a site that is down; its samples stay
    Remove {
        /// Its address, as `peer list` shows it
        address: String,
    },
}

pub fn run(Group { command, node, style }: Group<Command>) -> Result<(), Failure> {
    let client = Client::new(&node)?;
    let request = match command {
        Command::List => return style.list(&client.text(client.get(&["peers"]))?, COLUMNS),
        Command::Add { address, bandwidth } => client
            .request(Method::POST, &["peers"])
            .json(&json!({"address": address, "bandwidth": bandwidth.map(|rate| rate.as_u64())})),
        Command::Remove { address } => client.request(Method::DELETE, &["peers", &address]),
    };
    style.object(&client.text(request)?)
}
