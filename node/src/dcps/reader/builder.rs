//! Subscribers, and opening their data readers.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use waystation_protocol::EntityKind;
use waystation_schema::InstanceKey;
use waystation_schema::model::Durability;
use waystation_store::Selection;

use super::inbox::Inbox;
use super::state::ReaderState;
use super::{DataReader, DataSample, Handle, Select, pump};
use crate::dcps::registry::Seat;
use crate::dcps::{EntityKey, GroupQos, ReaderQos};
use crate::participant::Demand;
use crate::{Error, Participant, Reader};

/// Gives its [`DataReader`]s their PARTITION, PRESENTATION and GROUP_DATA. Clones are handles to
/// the same subscriber.
#[derive(Clone)]
pub struct Subscriber {
    pub(super) participant: Participant,
    pub(super) inbox: Arc<Inbox>,
}

impl Participant {
    /// A new subscriber.
    pub fn subscriber(&self, qos: GroupQos) -> Result<Subscriber, Error> {
        qos.check().map(|()| Subscriber::new(self, qos))
    }

    /// Starts to set up a data reader with a subscriber of its own, in the default partition.
    pub fn data_reader(&self, topic: &str) -> DataReaderBuilder {
        Subscriber::new(self, GroupQos::default()).data_reader(topic)
    }
}

impl Subscriber {
    fn new(participant: &Participant, qos: GroupQos) -> Self {
        let inbox = Arc::new(Inbox::new(participant.shared().clone(), qos));
        Self { participant: participant.clone(), inbox }
    }

    /// Starts to set up a data reader.
    pub fn data_reader(&self, topic: &str) -> DataReaderBuilder {
        DataReaderBuilder {
            subscriber: self.clone(),
            topic: topic.to_owned(),
            adjustments: Vec::new(),
            wait: None,
            ports: None,
            only: None,
        }
    }

    /// Its policies.
    pub fn qos(&self) -> GroupQos {
        self.inbox.qos()
    }

    /// Changes its partition or its group data. Matches are judged anew.
    pub fn change_qos(&self, change: impl FnOnce(&mut GroupQos)) -> Result<(), Error> {
        let qos = self.qos().changed(change)?;
        if self.inbox.has_ports() {
            qos.check_on_port()?;
        }
        self.inbox.set_qos(qos);
        Ok(())
    }

    /// Takes from all its readers at one moment, and gives each sample with its reader's key. Under
    /// GROUP presentation that gives whole coherent sets, in their publishers' order.
    pub fn take(&self, select: &Select) -> Vec<(EntityKey, DataSample)> {
        let taken = self.inbox.take(select).into_iter().filter_map(|(reader, row)| {
            let sample = row.decode();
            if sample.is_none() {
                self.inbox.with_reader(reader.number, |reader, _| reader.board.lose(1));
            }
            Some((reader, sample?))
        });
        taken.collect()
    }
}

impl fmt::Debug for Subscriber {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Subscriber").field(&self.qos()).finish()
    }
}

type Adjustment = Box<dyn FnOnce(&mut ReaderQos) + Send>;

/// The settings of a [`DataReader`]. With none, it has its topic's QoS.
#[must_use]
pub struct DataReaderBuilder {
    subscriber: Subscriber,
    topic: String,
    adjustments: Vec<Adjustment>,
    wait: Option<Duration>,
    ports: Option<Vec<String>>,
    only: Option<InstanceKey>,
}

impl DataReaderBuilder {
    /// Changes the policies that it has from its topic.
    pub fn qos(mut self, adjust: impl FnOnce(&mut ReaderQos) + Send + 'static) -> Self {
        self.adjustments.push(Box::new(adjust));
        self
    }

    /// The longest that opening waits for peers. What they send after that counts as new.
    pub fn wait(self, longest: Duration) -> Self {
        Self { wait: Some(longest), ..self }
    }

    /// Reads from these destination ports of the participant's partition, in place of links. It
    /// then starts from the policies that the configuration gives them, and opens at once.
    pub fn ports(self, names: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self { ports: Some(names.into_iter().map(Into::into).collect()), ..self }
    }

    /// Passes over every other instance, which then takes no room and has no deadline.
    pub(crate) fn only(self, only: Option<InstanceKey>) -> Self {
        Self { only, ..self }
    }

    /// Opens the reader, once this node has what the peers that it can reach have of the topic.
    /// That is its history, and all that comes later is new. The topic need not exist yet.
    pub async fn open(self) -> Result<DataReader, Error> {
        let Self { subscriber, topic, adjustments, ports, wait, only } = self;
        let (participant, shared) = (&subscriber.participant, subscriber.participant.shared());
        let topic = shared.topic_name(&topic)?;
        if let Some(names) = ports {
            let claims = crate::ports::claim(shared, &topic, &names, false)?;
            let mut qos = claims[0].plan.readers[0].clone();
            adjustments.into_iter().for_each(|adjust| adjust(&mut qos));
            qos.check_on_port(claims[0].plan.shape.depth)?;
            return DataReader::on_ports(subscriber, claims, qos, false);
        }
        let demand = Demand::new(participant, &topic)?;
        participant.caught_up_within(&topic, wait).await?;
        let mut qos = ReaderQos::of_topic(&participant.topic_definition(topic.as_str())?.qos);
        adjustments.into_iter().for_each(|adjust| adjust(&mut qos));
        qos.check()?;
        let last = (qos.durability == Durability::Volatile).then_some(0);
        let (reading, history_ends) = shared.store(|store, _| {
            let reading = store
                .open_reading(&topic, Selection { follow: true, last, ..Selection::default() })?;
            Ok((reading, pump::last_numbers(store, &topic).collect::<BTreeMap<_, _>>()))
        })?;
        let seat = Seat::new(participant, topic.clone(), EntityKind::Subscription)?;
        let (key, stop) = (seat.key(), shared.stop.child_token());
        let mut state = ReaderState::new(seat, qos, history_ends);
        state.only = only;
        subscriber.inbox.add(state);
        let task = pump::run(
            shared.clone(),
            subscriber.inbox.clone(),
            key.number,
            Reader::raw(demand, reading),
            stop.clone(),
        );
        shared.tasks.spawn_on(task, &shared.runtime);
        Ok(DataReader(Arc::new(Handle { subscriber, topic, key, _task: stop.drop_guard() })))
    }
}

impl fmt::Debug for DataReaderBuilder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("DataReaderBuilder").field("topic", &self.topic).finish_non_exhaustive()
    }
}
