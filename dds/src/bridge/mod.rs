//! The bridge at work.
//!
//! The `directory` follows discovery, and keeps a `topic` for each bridged name. For a new writer,
//! `subscribe` learns its type and opens a reader, which fills the topic's `inbox`. From there `ingest`
//! stores what the `ledger` does not have yet, as `intake` reads it, and with a `label` that says where it
//! came from. `replay` follows the store, and decides when `outlets` offer what to DDS readers,
//! as `outgoing` messages in a type from the `catalogue`.

mod catalogue;
mod directory;
mod inbox;
mod ingest;
mod intake;
mod label;
mod ledger;
mod outgoing;
mod outlets;
mod replay;
mod subscribe;
mod topic;

use std::sync::Arc;
use std::time::Duration;

use tokio::runtime::Handle;
use tokio::sync::mpsc;
use tokio::task::block_in_place;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;
use waystation_node::{Event, Participant};

use crate::cyclone::Domain;
use crate::{Error, Monitor, Settings};
use directory::{Directory, Job};

/// How long discovery gets at the start, before anything is decided by who is there.
const SETTLING: Duration = Duration::from_secs(1);
/// How long a bridge leaves an older one in its domain to do the work.
const DEFERENCE: Duration = Duration::from_secs(2);

/// A running bridge. It needs tokio's multi-threaded runtime.
pub struct Bridge(Arc<Core>);

/// What all its tasks share.
struct Core {
    node: Participant,
    domain: Arc<Domain>,
    directory: Arc<Directory>,
    stop: CancellationToken,
    tasks: TaskTracker,
}

impl From<waystation_node::Error> for Error {
    fn from(error: waystation_node::Error) -> Self {
        Self(error.to_string())
    }
}

impl From<crate::cdr::CdrError> for Error {
    fn from(error: crate::cdr::CdrError) -> Self {
        Self(error.0)
    }
}

impl Bridge {
    /// Succeeds, since this build has a bridge.
    pub fn check() -> Result<(), Error> {
        Ok(())
    }

    /// Joins the domain.
    pub fn start(node: Participant, settings: Settings, monitor: &Monitor) -> Result<Self, Error> {
        let (id, (jobs, queue)) = (settings.domain, mpsc::unbounded_channel());
        let directory = Arc::new(Directory::new(settings, node.key(), jobs));
        let (observer, shown) = (directory.clone(), directory.clone());
        let domain = Domain::join(id, directory.badge.clone(), move |c| observer.observe(c))?;
        monitor.0.get_or_init(|| Box::new(move || shown.status()));
        let (stop, tasks) = Default::default();
        let core = Arc::new(Core { node, domain, directory, stop, tasks });
        core.spawn(dispatch(core.clone(), queue));
        core.spawn(find_stored_topics(core.clone()));
        tracing::info!(domain = id, "joined a DDS domain");
        Ok(Self(core))
    }

    /// Stores what has been received, and leaves the domain.
    pub async fn stop(self) {
        self.0.stop.cancel();
        self.0.tasks.close();
        self.0.tasks.wait().await;
        let topics = self.0.directory.topics();
        topics.iter().for_each(|topic| topic.inbox.close());
        block_in_place(|| {
            topics.iter().for_each(|topic| topic.readers.lock().clear());
            drop(self);
        });
    }
}

impl Core {
    /// Runs a task until the bridge stops.
    fn spawn(&self, task: impl Future<Output = ()> + Send + 'static) {
        self.tasks.spawn(self.stop.clone().run_until_cancelled_owned(task));
    }

    async fn settled(&self) {
        tokio::time::sleep_until((self.directory.started + SETTLING).into()).await;
    }
}

/// Runs work that computes or calls Cyclone between its waits, without holding up other tasks.
fn off_the_runtime<T>(work: impl Future<Output = T>) -> T {
    block_in_place(|| Handle::current().block_on(work))
}

async fn dispatch(core: Arc<Core>, mut queue: mpsc::UnboundedReceiver<Job>) {
    while let Some(job) = queue.recv().await {
        match job {
            Job::Topic(topic) => {
                core.spawn(replay::run(core.clone(), topic.clone()));
                core.tasks.spawn(ingest::run(core.clone(), topic));
            }
            Job::Writer(topic, source) => core.spawn(subscribe::run(core.clone(), topic, source)),
        }
    }
}

/// Bridges each stored topic that has something to offer, now or later.
async fn find_stored_topics(core: Arc<Core>) {
    let follow = async {
        let mut schemas = core.node.reader("DCPSSchema").open().await?;
        while let Some(event) = schemas.read().await? {
            let Event::Sample(schema) = event else { continue };
            let name = schema.data.get("topic_name").and_then(|name| name.as_str());
            let is_from_dds = schema.data.get("dds_type").is_some();
            if let Some(name) = name.filter(|n| is_from_dds || core.directory.settings.names(n)) {
                core.directory.topic(name);
            }
        }
        Ok::<_, Error>(())
    };
    if let Err(error) = follow.await {
        tracing::error!(%error, "stored topics are offered only once a DDS reader asks for them");
    }
}
