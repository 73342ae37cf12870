//! How many other nodes have a publication's parts.

use waystation_api::feed::Chunk;

use super::progress::place;
use crate::cli::failure::Failure;
use crate::cli::replicas::Replicas;

pub struct Copies {
    asked: Replicas,
    fewest: Option<usize>,
    /// The account of the first part that had too few.
    shortfall: Option<String>,
}

impl Copies {
    pub fn new(asked: Replicas) -> Self {
        Self { asked, fewest: None, shortfall: None }
    }

    /// What the next part waits for. After one time-out the run has failed, and what matters is to
    /// get the rest onto the node's own disk.
    pub fn awaited(&self) -> Replicas {
        if self.shortfall.is_none() { self.asked } else { Replicas::default() }
    }

    /// Says whether this is the first part with too few.
    pub fn note(&mut self, input: &str, chunk: &Chunk, copies: usize) -> bool {
        self.fewest = Some(self.fewest.map_or(copies, |fewest| fewest.min(copies)));
        let awaited = self.awaited().count();
        if copies < awaited {
            self.shortfall = Some(format!(
                "{input}: only {copies} of the {awaited} copies asked for were on other nodes' disks in \
                 time, for {} to {}; nothing after that was waited for",
                place(chunk.first),
                place(chunk.last)
            ));
        }
        copies < awaited
    }

    /// The copies that every part has, if any were asked for.
    pub fn verdict(&self) -> Result<Option<usize>, Failure> {
        match &self.shortfall {
            Some(shortfall) => Err(Failure::new(shortfall)),
            None => Ok((self.asked.count() > 0).then(|| self.fewest.unwrap_or(0))),
        }
    }
}
