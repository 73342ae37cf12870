//! `waystation verify`.

use std::path::PathBuf;

use waystation::ErrorKind;

use super::failure::Failure;
use super::output::{Style, tell};

#[derive(clap::Args)]
pub struct Args {
    /// The data directory
    #[arg(long, env = "WAYSTATION_DATA", value_name = "DIR", default_value = "./waystation-data")]
    data: PathBuf,
    #[command(flatten)]
    style: Style,
}

pub fn run(Args { data, style }: Args) -> Result<(), Failure> {
    let found = waystation::verify(&data).map_err(|error| match error.kind() {
        ErrorKind::DirectoryInUse => Failure::new(error)
            .and("a running node reports the damage that it finds in `waystation status`"),
        _ => Failure::new(error),
    })?;
    let printed = style.object(&serde_json::to_string(&found).map_err(Failure::new)?);
    if !found.index_usable {
        tell("note", "the next start rebuilds the index from the log");
    }
    if found.unfinished_write {
        tell(
            "note",
            "the log ends in a write that was never acknowledged, which the next start drops",
        );
    }
    if found.problems.is_empty() {
        return printed;
    }
    let verdict =
        format!("{} is damaged; problems found: {}", data.display(), found.problems.len());
    Err(Failure::new(verdict)
        .and("check the disk, then start the node: it serves what is intact and reports the rest as gaps")
        .and("to get the rest back, link it to a peer that has it, or `waystation bundle import` a backup"))
}
