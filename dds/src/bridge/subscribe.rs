//! Getting a writer's samples, and its type.
//!
//! The bridge's readers announce no type, so they match by name alone, and each sample is read by the type
//! of its own writer. Versions of a type can then be in use side by side.

use std::collections::HashSet;
use std::collections::hash_map::Entry;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::sync::Arc;
use std::time::Duration;

use tokio::task::block_in_place;

use super::Core;
use super::topic::{Cause, Source, Topic};
use crate::Error;
use crate::cyclone::{Endpoint, TypeReference};
use crate::terms::{Request, TopicType};
use crate::types::{DdsType, TypeObjects};

/// A writer that waits for a reader, writes and exits should be asked for its type first. But one that
/// never answers must not lose its samples by that.
const HEAD_START: Duration = Duration::from_millis(200);
const ASKING: Duration = Duration::from_millis(500);
const ASKS: usize = 20;
/// With more readers than this, a topic closes those whose writers have gone.
const SPARE_READERS: usize = 16;
/// The start of the GUIDs that Cyclone DDS makes.
const CYCLONE: [u8; 2] = [0x01, 0x10];

/// The writers that one reader can take.
#[derive(Clone, Hash)]
pub struct Class {
    type_name: String,
    is_keyed: bool,
    /// Only Cyclone heeds the request, and only a writer without a type need be asked.
    needs_key_hashes: bool,
    request: Request,
}

impl Class {
    pub fn of(writer: &Endpoint) -> Self {
        let is_pattern = |name: &String| name.contains(['*', '?']);
        // Two patterns never match each other, and some stacks keep `*` from matching the default.
        let partition = match writer.partition.first() {
            Some(first) if writer.partition.iter().all(is_pattern) => {
                vec![first.replace(['*', '?'], "x")]
            }
            _ => vec![String::new(), "*".to_owned()],
        };
        let Endpoint { is_reliable, is_durable, offer, .. } = *writer;
        Self {
            type_name: writer.type_name.clone(),
            is_keyed: writer.is_keyed(),
            needs_key_hashes: writer.type_reference.is_none() && writer.guid.starts_with(&CYCLONE),
            request: Request {
                partition,
                is_reliable,
                is_durable,
                is_exclusive: offer.is_exclusive,
            },
        }
    }

    /// The classes whose writers match this one's reader: the most demanding first, and itself last.
    ///
    /// Such a writer takes that match as leave to write, and perhaps to exit. So its own reader must be
    /// there already, as what it sends through another is not taken.
    fn with_stronger(&self) -> impl Iterator<Item = Self> {
        let Request { is_reliable, is_durable, .. } = self.request;
        let all = [(true, true), (true, false), (false, true), (false, false)].into_iter();
        let matching = all.filter(move |other| other.0 >= is_reliable && other.1 >= is_durable);
        matching.map(|(is_reliable, is_durable)| Self {
            request: Request { is_reliable, is_durable, ..self.request.clone() },
            ..self.clone()
        })
    }

    pub fn id(&self) -> u64 {
        BuildHasherDefault::<DefaultHasher>::default().hash_one(self)
    }
}

pub async fn run(core: Arc<Core>, topic: Arc<Topic>, source: Arc<Source>) {
    let opening = async {
        _ = tokio::time::timeout(HEAD_START, settled_type(&core, &topic, &source)).await;
        if let Err(error) = block_in_place(|| open_reader(&core, &topic, &source)) {
            topic
                .warn(Cause::Subscribing, format!("has a DDS writer that cannot be read: {error}"));
        }
    };
    tokio::join!(biased; settled_type(&core, &topic, &source), opening);
}

fn open_reader(core: &Core, topic: &Topic, source: &Source) -> Result<(), Error> {
    // This refuses a name that the store would.
    core.node.writer(&topic.name)?;
    let mut readers = topic.readers.lock();
    if readers.contains_key(&source.class) {
        return Ok(());
    }
    if readers.len() >= SPARE_READERS {
        let writers: Vec<_> = topic.census.lock().writers.values().cloned().collect();
        let mut needed = HashSet::new();
        for writer in writers.iter().filter(|writer| writer.is_alive()) {
            needed.extend(Class::of(&writer.endpoint).with_stronger().map(|class| class.id()));
        }
        readers.retain(|class, _| needed.contains(class));
    }
    for class in Class::of(&source.endpoint).with_stronger() {
        let id = class.id();
        if let Entry::Vacant(place) = readers.entry(id) {
            let Class { type_name: name, is_keyed, needs_key_hashes, request } = class;
            let ty = TopicType { name, is_keyed, objects: None, needs_key_hashes };
            place.insert(core.domain.reader(&topic.name, ty, &request, topic.inbox.sink(id))?);
        }
    }
    Ok(())
}

/// The type that a writer describes, waiting for it if need be.
pub async fn settled_type(
    core: &Arc<Core>,
    topic: &Arc<Topic>,
    source: &Arc<Source>,
) -> Option<Arc<DdsType>> {
    let learning = || {
        let (own, topic, source) = (core.clone(), topic.clone(), source.clone());
        let learned = core.tasks.spawn_blocking(move || {
            let Endpoint { type_name, type_reference, .. } = &source.endpoint;
            let objects = find_objects(&own, &topic, &source, type_reference.as_ref()?)?;
            DdsType::learned(type_name, source.endpoint.is_keyed(), Some(&objects))
                .ok()
                .map(Arc::new)
        });
        async { learned.await.ok().flatten() }
    };
    source.ty.get_or_init(learning).await.clone()
}

fn find_objects(
    core: &Core,
    topic: &Topic,
    source: &Source,
    wanted: &TypeReference,
) -> Option<TypeObjects> {
    let schemas = core.node.schemas(&topic.name).unwrap_or_default();
    let saved = schemas.iter().rev().find_map(|s| DdsType::objects_in(s.schema(), &wanted.id));
    if saved.is_some() {
        return saved;
    }
    let mut asks =
        (0..ASKS).take_while(|&n| n == 0 || source.is_alive() && !core.stop.is_cancelled());
    let answer = asks.find_map(|_| core.domain.learn(wanted, ASKING).transpose())?;
    answer.inspect_err(|error| tracing::info!(topic = ?topic.name, %error, "DDS")).ok()
}
