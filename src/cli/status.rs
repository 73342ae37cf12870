//! `waystation status`.

use waystation::Value;

use super::client::{Client, NodeArg};
use super::failure::Failure;
use super::output::{self, Style};
use super::sheet;

/// The most rows shown of each table about other domains or DDS. Real endpoints come first.
const TABLE_ROWS: usize = 40;

const PORT_COLUMNS: &[sheet::Column] = &[
    ("port", "name"),
    ("topic", "topic"),
    ("mode", "mode"),
    ("channel", "locator.channel"),
    ("source", "locator.port_name"),
    ("depth", "history_depth"),
    ("waiting", "waiting"),
    ("messages", "messages"),
    ("lost", "lost"),
    ("refused", "refused"),
];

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
    let gateways = output::parse(client.text(client.get(&["gateways"]))?.as_bytes())?;
    let dds = output::parse(client.text(client.get(&["dds"]))?.as_bytes())?;
    let ports = client.text(client.get(&["ports"]))?;
    if !style.is_for_people() {
        let all = node.with("peers", output::parse(peers.as_bytes())?).with("gateways", gateways);
        return output::print(
            &all.with("ports", output::parse(ports.as_bytes())?).with("dds", dds).to_string(),
        );
    }
    let text = |path| sheet::cell(path, node.get_path(path).unwrap_or(&Value::Null));
    let is_set = |path| node.get_path(path).is_some_and(|value| !matches!(value, Value::Null));
    let mut lines = vec![
        format!("node     {} ({}), domain {}", text("name"), text("participant"), text("domain")),
        format!("release  {}, running since {}", text("version"), text("started_at")),
        format!("links    on {}", text("link_address")),
        format!("topics   {} known; it takes {}", text("topic_count"), text("topics")),
        format!(
            "storage  {} in {}, {} in memory",
            text("storage.disk_bytes"),
            text("storage.directory"),
            text("storage.memory_bytes")
        ),
        format!(
            "samples  {} written and {} received since the start",
            text("counters.samples_written"),
            text("counters.samples_received")
        ),
    ];
    let caps = [
        ("storage.max_disk_bytes", format!("{} on disk", text("storage.max_disk_bytes"))),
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
    if is_set("backbone.state") {
        lines.push(format!(
            "backbone {} at {}, with {} of {} shards down",
            text("backbone.state").replace('_', " "),
            text("backbone.address"),
            text("backbone.shards_down"),
            text("backbone.shard_count")
        ));
        lines.push(format!(
            "         {} samples to send, {} messages to read, {} samples only in the cluster",
            text("backbone.backlog"),
            text("backbone.unread_messages"),
            text("backbone.shed_samples")
        ));
    }
    if is_set("backbone.error") {
        lines.push(format!("         {}", output::printable(&text("backbone.error"))));
    }
    output::print_lines(&lines.join("\n"))?;
    for warning in node.get("warnings").and_then(Value::as_sequence).unwrap_or_default() {
        output::tell("warning", warning.to_text());
    }
    output::print("\npeers")?;
    style.list(&peers, super::peer::COLUMNS)?;
    if ports.trim() != "[]" {
        output::print("\nports")?;
        style.list(&ports, PORT_COLUMNS)?;
    }
    show_gateways(&gateways, &style)?;
    show_dds(&dds, &style)
}

/// Prints nothing for a node with no bridge.
fn show_dds(dds: &Value, style: &Style) -> Result<(), Failure> {
    let member = |name| dds.as_record().and_then(|all| all.get(name));
    let Some(domain) = member("domain").and_then(Value::as_u64) else { return Ok(()) };
    let columns = [
        ("topic", "topic"),
        ("writers", "writers"),
        ("readers", "readers"),
        ("stored", "samples.stored"),
        ("replayed", "samples.replayed"),
        ("duplicate", "samples.duplicate"),
        ("malformed", "samples.malformed"),
        ("refused", "samples.refused"),
        ("unfit", "samples.unfit"),
    ];
    let rows = member("topics").and_then(Value::as_sequence).unwrap_or_default();
    show_table(&format!("DDS domain {domain}"), rows, &columns, style)
}

fn show_table(
    heading: &str,
    rows: &[Value],
    columns: &[(&str, &str)],
    style: &Style,
) -> Result<(), Failure> {
    let (shown, hidden) = rows.split_at(rows.len().min(TABLE_ROWS));
    output::print(&format!("\n{heading}"))?;
    style.list(&serde_json::to_string(shown).map_err(Failure::new)?, columns)?;
    if !hidden.is_empty() {
        output::print(&format!("and {} more, which --json lists", hidden.len()))?;
    }
    Ok(())
}

/// Prints nothing in a domain that has no gateway.
fn show_gateways(gateways: &Value, style: &Style) -> Result<(), Failure> {
    let rows = |table| {
        gateways.as_record().and_then(|all| all.get(table)?.as_sequence()).unwrap_or_default()
    };
    if rows("routes").is_empty() {
        return Ok(());
    }
    let tables: [(_, _, &[_]); 3] = [
        (
            "routes",
            "routes",
            &[
                ("domain", "domain"),
                ("name", "name"),
                ("path", "path"),
                ("address", "address"),
                ("gateway", "gateway"),
            ],
        ),
        ("local", "local topics", &[("topic", "topic"), ("state", "state")]),
        (
            "remote",
            "remote topics",
            &[
                ("topic", "topic"),
                ("state", "state"),
                ("readers", "readers"),
                ("domain", "domain"),
                ("gateway", "gateway"),
            ],
        ),
    ];
    for (table, heading, columns) in tables {
        let mut rows = rows(table).to_vec();
        let state = |row: &Value| row.as_record()?.get("state").map(Value::to_text);
        rows.sort_by_key(|row| state(row).is_none_or(|state| state != "real"));
        show_table(heading, &rows, columns, style)?;
    }
    Ok(())
}
