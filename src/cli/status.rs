//! `waystation status`.

use bytesize::ByteSize;
use waystation::Value;

use super::client::{Client, NodeArg};
use super::failure::Failure;
use super::output::{self, Style};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    node: NodeArg,
    #[command(flatten)]
    style: Style,
}

pub fn run(Args { node, style }: Args) -> Result<(), Failure> {
    let client = Client::new(&node)?;
    let Value::Record(node) = output::parse(client.text(client.get(&["node"]))?.as_bytes())? else {
        return Err(client.foreign("its status is not an object").into());
    };
    let peers = match client.text(client.get(&["peers"])) {
        Err(error) if error.code() == Some("forbidden") => {
            output::tell("note", "storage and peers are shown only to a token that may read *");
            return style.object(&node.to_string());
        }
        peers => peers?,
    };
    if !style.is_for_people() {
        return output::print(&node.with("peers", output::parse(peers.as_bytes())?).to_string());
    }
    let text = |path| node.get_path(path).map(Value::to_text).unwrap_or_default();
    let size = |path| ByteSize(node.get_path(path).and_then(Value::as_u64).unwrap_or(0));
    let is_set = |path| node.get_path(path).is_some_and(|value| !matches!(value, Value::Null));
    let mut lines = vec![
        format!("node     {} ({}), domain {}", text("name"), text("participant"), text("domain")),
        format!("release  {}, running since {}", text("version"), text("started_at")),
        format!("links    on {}, for topics {}", text("link_address"), text("topics")),
        format!(
            "storage  {} topics; {} in {}, {} in memory",
            text("topic_count"),
            size("storage.disk_bytes"),
            text("storage.directory"),
            size("storage.memory_bytes")
        ),
    ];
    let caps = [
        ("storage.max_disk_bytes", format!("{} on disk", size("storage.max_disk_bytes"))),
        (
            "storage.retention.keep_last",
            format!("{} samples an instance", text("storage.retention.keep_last")),
        ),
        (
            "storage.retention.keep_samples",
            format!("{} samples a topic", text("storage.retention.keep_samples")),
        ),
        (
            "storage.retention.keep_for",
            format!("{} of history", text("storage.retention.keep_for")),
        ),
    ];
    let caps: Vec<_> =
        caps.into_iter().filter_map(|(path, cap)| is_set(path).then_some(cap)).collect();
    lines.extend((!caps.is_empty()).then(|| format!("keeps    at most {}", caps.join(", "))));
    output::print_lines(&lines.join("\n"))?;
    for warning in node.get("warnings").and_then(Value::as_sequence).unwrap_or_default() {
        output::tell("warning", warning.to_text());
    }
    output::print("\npeers")?;
    style.list(&peers, super::peer::COLUMNS)
}
