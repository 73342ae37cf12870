//! A participant as one partition of a system that is joined by sampling and queuing ports.
//!
//! The integrator's `file` becomes a `plan` for each port of the partition. All are `open`ed when
//! the participant starts, and claimed by the data writers and data readers that name them, whose
//! own parts are in `dcps`. A `relay` stores what comes.

mod file;
mod info;
mod open;
mod plan;
mod relay;

use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use a653rs::bindings::{ApexQueuingPortP4, ApexSamplingPortP4};
use waystation_ports::Apex;

use crate::{Error, ErrorKind};
pub use info::{Locator, LocatorKind, PortDirection, PortInfo, PortMode};
pub(crate) use open::{Claim, OpenPort, claim};
pub(crate) use plan::Plan;
pub use relay::PortRelay;

const MAX_FILE_BYTES: usize = 1 << 20;

/// One partition's part of the integrator's configuration, for
/// [`ParticipantBuilder::ports`](crate::ParticipantBuilder::ports).
#[derive(Debug, Clone)]
#[must_use]
pub struct Ports {
    plans: Vec<Arc<Plan>>,
    directory: PathBuf,
    group_access: bool,
    /// `None` for shared memory.
    apex: Option<Apex>,
}

impl Ports {
    /// Reads the configuration from a file, and checks all of it. It opens no port.
    pub fn read(path: impl AsRef<Path>, partition: &str) -> Result<Self, Error> {
        let (path, mut text) = (path.as_ref(), String::new());
        let within = |kind, cause: &dyn std::fmt::Display| {
            Error::new(kind, format!("{}: {cause}", path.display()))
        };
        std::fs::File::open(path)
            .and_then(|file| file.take(MAX_FILE_BYTES as u64 + 1).read_to_string(&mut text))
            .map_err(|cause| within(ErrorKind::InvalidSetting, &cause))?;
        let ports = Self::parse(&text, partition).map_err(|error| within(error.kind(), &error))?;
        Ok(Self { directory: path.with_file_name("").join(&ports.directory), ..ports })
    }

    /// Like [`read`](Self::read), from the file's text.
    pub fn parse(text: &str, partition: &str) -> Result<Self, Error> {
        if text.len() > MAX_FILE_BYTES {
            return Err(Error::new(ErrorKind::InvalidSetting, "the configuration may have 1 MiB"));
        }
        plan::make(text, partition)
    }

    /// Keeps the channels' shared memory here, wherever the configuration puts it.
    pub fn directory(self, path: impl Into<PathBuf>) -> Self {
        Self { directory: path.into(), ..self }
    }

    /// Takes the ports from this implementation of ARINC 653, in place of shared memory.
    pub fn apex<H: ApexSamplingPortP4 + ApexQueuingPortP4>(self) -> Self {
        Self { apex: Some(Apex::of::<H>()), ..self }
    }

    /// The partition's ports, with the attributes that they will be created with.
    pub fn list(&self) -> Vec<PortInfo> {
        self.plans.iter().map(|plan| PortInfo::of(plan)).collect()
    }
}
