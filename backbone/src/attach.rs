//! Finding a shard's stream and anchor, and making them if they are not there.

use std::time::Duration;

use tokio::sync::Mutex;
use tokio::time::sleep;
use waystation_node::cluster::Appended;

use crate::config::{self, Config};
use crate::connection::Session;
use crate::jetstream::Stream;
use crate::layout::Place;
use crate::shard::{Attached, Log};
use crate::{Result, anchor};

/// A new stream takes a moment to elect its leader, and another hub to write its anchor.
const TRIES: usize = 20;
const PAUSE: Duration = Duration::from_millis(100);

/// The backbone that a hub expects.
pub struct Plan<'a> {
    pub session: Session,
    pub name: &'a str,
    pub domain: u32,
    pub shards: usize,
    pub replicas: Option<usize>,
    /// Held while the first shard is looked for or made.
    pub making: &'a Mutex<()>,
}

impl Plan<'_> {
    pub async fn attach(&self, shard: usize) -> Result<Attached> {
        let (stream, place) = self.locate(shard);
        let (config, generation) = match self.find(shard).await? {
            Some((config, Some(generation))) => (config, generation),
            _ => {
                self.agree_on_layout().await?;
                self.make(shard).await?
            }
        };
        let payload_bytes = config.payload_bytes(self.session.client().max_payload());
        Ok(Attached::new(Log {
            payload_bytes: payload_bytes.map_err(|cause| stream.error(cause))?,
            allows_direct: config.allow_direct,
            subjects: place.in_generation(generation),
            shards: self.shards,
            known_end: Default::default(),
            stream,
            place,
            generation,
        }))
    }

    fn locate(&self, shard: usize) -> (Stream, Place) {
        let place = Place::new(self.name, self.domain, shard);
        (Stream { session: self.session.clone(), name: place.stream.clone() }, place)
    }

    /// A shard's stream, and its generation if it has one. It refuses an unfit one.
    async fn find(&self, shard: usize) -> Result<Option<(Config, Option<u64>)>> {
        let (stream, place) = self.locate(shard);
        for _ in 0..TRIES {
            let Some(info) = stream.info().await? else { return Ok(None) };
            if !info.is_from_leader() {
                sleep(PAUSE).await;
                continue;
            }
            // A newer format may have other rules for its stream, so that refusal comes first.
            let generation = anchor::generation(&stream, &place, self.shards).await?;
            info.config.check(&place.subjects()).map_err(|cause| stream.error(cause))?;
            let held = info.config.num_replicas;
            if let Some(asked) = self.replicas.filter(|&asked| held < asked) {
                return Err(stream.error(format_args!("its replicas are {held}, not {asked}")));
            }
            return Ok(Some((info.config, generation)));
        }
        Err(stream.error("it has no leader"))
    }

    /// The first shard's anchor decides between hubs that start at once, so it is written before
    /// any other stream is made. If it has been deleted, the other shards still know the layout.
    async fn agree_on_layout(&self) -> Result<()> {
        let _alone = self.making.lock().await;
        if let Some((_, Some(_))) = self.find(0).await? {
            return Ok(());
        }
        let (first, _) = self.locate(0);
        for name in first.names(format!("{}.{}.>", self.name, self.domain)).await? {
            if let Some(shard) = name.rsplit('_').next().and_then(|shard| shard.parse().ok()) {
                self.find(shard).await?;
            }
        }
        self.make(0).await.map(drop)
    }

    async fn make(&self, shard: usize) -> Result<(Config, u64)> {
        let (stream, place) = self.locate(shard);
        for _ in 0..TRIES {
            match self.find(shard).await? {
                Some((config, Some(generation))) => return Ok((config, generation)),
                Some((_, None)) => {
                    let anchor = anchor::new(self.shards)?;
                    let outcome = stream.publish(place.anchor(), Some(0), None, anchor).await?;
                    if outcome == Appended::Contended {
                        sleep(PAUSE).await;
                    }
                }
                None => {
                    let is_clustered = self.session.client().server_info().cluster.is_some();
                    let replicas = self.replicas.unwrap_or(if is_clustered { 3 } else { 1 });
                    let config = config::for_new_stream(&place.stream, &place.subjects(), replicas);
                    let made = stream.create(config).await;
                    made.map_err(|cause| {
                        format!("{cause}, when making it with replicas {replicas}")
                    })?;
                }
            }
        }
        Err(stream.error("it does not keep its anchor"))
    }
}
