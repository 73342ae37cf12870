//! The flags that put the daemon on a partition's destination ports.

use std::path::PathBuf;

use waystation::{Participant, ParticipantBuilder, PortDirection, PortRelay, Ports};

use super::life::cannot_start;
use crate::cli::failure::Failure;

const PORTS: &str = "Partition ports";

#[derive(clap::Args)]
#[group(skip)]
pub struct Args {
    /// The integrator's file of partitions and channels. What comes through the ports of
    /// --ports-partition is stored and relayed
    #[arg(long, env = "WAYSTATION_PORTS", value_name = "FILE", help_heading = PORTS)]
    ports: Option<PathBuf>,
    /// The partition of that file which this node is
    #[arg(long, env = "WAYSTATION_PORTS_PARTITION", value_name = "NAME", help_heading = PORTS)]
    ports_partition: Option<String>,
}

impl Args {
    pub fn apply(&self, node: ParticipantBuilder) -> Result<ParticipantBuilder, Failure> {
        let (file, partition) = match (&self.ports, &self.ports_partition) {
            (Some(file), Some(partition)) => (file, partition),
            (None, None) => return Ok(node),
            _ => return Err(Failure::usage("--ports and --ports-partition need each other")),
        };
        let ports = Ports::read(file, partition).map_err(Failure::usage)?;
        let list = ports.list();
        let fault = match list.iter().find(|port| port.direction == PortDirection::Source) {
            Some(source) => format!("has the source port {:?}", source.name),
            None if list.is_empty() => "has no port".to_owned(),
            None => return Ok(node.ports(ports)),
        };
        Err(Failure::usage(format!(
            "{}: partition {partition:?} {fault}, and a daemon sits on destination ports",
            file.display()
        )))
    }

    pub fn relay(&self, node: &Participant) -> Result<Option<PortRelay>, Failure> {
        self.ports.as_ref().map(|_| node.relay_ports().map_err(cannot_start)).transpose()
    }
}
