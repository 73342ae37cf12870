//! Checks the whole of the integrator's file, and says what each port of one partition is.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use toml::Spanned;
use waystation_ports::{MAX_NAME_BYTES, Shape, max_message_bytes};
use waystation_schema::model::{Qos, check_qos};
use waystation_schema::{Schema, TopicName};
use waystation_store::is_built_in;

use super::Ports;
use super::file::{self, Discovery, End, Text, overlay};
use crate::{Error, ErrorKind, ReaderQos, WriterQos};

const MAX_PORTS: usize = 512;
const MAX_DEPTH: u32 = 65_536;
const MAX_MESSAGE_BYTES: usize = 16 << 20;
const MAX_CHANNEL_BYTES: u64 = 256 << 20;
const POLL_PERIOD: Duration = Duration::from_millis(1);

/// One port.
#[derive(Debug)]
pub(crate) struct Plan {
    pub shape: Shape,
    pub topic: Arc<Topic>,
    pub channel: u32,
    /// 0 for the channel's source, and then its destinations.
    pub end: usize,
    pub source_port: String,
    /// The policies at the channel's source.
    pub writer: WriterQos,
    /// Those at all its destinations for a source, and its own for a destination.
    pub readers: Vec<ReaderQos>,
    /// Whether the partition's calls may block, if the file says.
    pub blocking: Option<bool>,
    pub poll_period: Duration,
}

#[derive(Debug)]
pub(crate) struct Topic {
    pub name: TopicName,
    pub schema: Schema,
    pub qos: Qos,
    pub is_quasi_static: bool,
    /// A hash of what both ends of a channel must take its messages for.
    pub agreement: u64,
    max_message_bytes: usize,
}

struct Planner<'a> {
    text: Text<'a>,
    chosen: &'a str,
    /// Each with the names of its ports so far.
    partitions: BTreeMap<&'a str, (&'a file::Partition, BTreeSet<String>)>,
    topics: BTreeMap<&'a str, Arc<Topic>>,
    plans: Vec<Arc<Plan>>,
}

pub(super) fn make(text: &str, chosen: &str) -> Result<Ports, Error> {
    let text = Text(text);
    let file = text.parse()?;
    let name = file.name.get_ref();
    check_name(name, 64).map_err(|cause| text.at(&file.name, format!("the system's {cause}")))?;
    let (partitions, topics, plans) = Default::default();
    let mut planner = Planner { text, chosen, partitions, topics, plans };
    for entry in &file.partition {
        let refuse =
            |cause| text.at(entry, format!("partition {:?}: {cause}", entry.get_ref().name));
        planner.add_partition(entry.get_ref()).map_err(refuse)?;
    }
    for entry in &file.topic {
        let refuse = |cause| text.at(entry, format!("topic {:?}: {cause}", entry.get_ref().name));
        planner.add_topic(entry.get_ref(), file.discovery).map_err(refuse)?;
    }
    let mut ids = BTreeSet::new();
    for entry in &file.channel {
        let id = entry.get_ref().id;
        if !ids.insert(id) {
            return Err(text.at(entry, format!("channel {id}: an earlier one has this id")));
        }
        planner.add_channel(entry)?;
    }
    if !planner.partitions.contains_key(chosen) {
        let unknown = unknown("partition", chosen, planner.partitions.keys());
        return Err(Error::new(ErrorKind::InvalidSetting, unknown));
    }
    let directory = file.directory.clone();
    let directory = directory.unwrap_or_else(|| format!("/dev/shm/waystation-{name}").into());
    Ok(Ports { plans: planner.plans, directory, group_access: file.group_access, apex: None })
}

fn check_name(name: &str, most: usize) -> Result<(), String> {
    let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b"_-.".contains(&byte);
    match (1..=most).contains(&name.len()) && name.bytes().all(is_plain) {
        true => Ok(()),
        false => Err(format!("name must be 1 to {most} ASCII letters, digits, `_`, `-` and `.`")),
    }
}

pub(super) fn unknown(
    what: &str,
    name: &str,
    known: impl Iterator<Item = impl AsRef<str>>,
) -> String {
    let known: Vec<_> = known.take(20).map(|it| format!("{:?}", it.as_ref())).collect();
    let known = if known.is_empty() { "none".to_owned() } else { known.join(", ") };
    format!("there is no {what} {name:?}; the configuration has {known}")
}

fn require(holds: bool, otherwise: &str) -> Result<(), String> {
    holds.then_some(()).ok_or_else(|| otherwise.to_owned())
}

impl<'a> Planner<'a> {
    fn add_partition(&mut self, entry: &'a file::Partition) -> Result<(), String> {
        check_name(&entry.name, 64)?;
        let periods = Duration::from_micros(10)..=Duration::from_secs(60);
        let is_in_range = entry.poll_period.is_none_or(|period| periods.contains(&period));
        require(is_in_range, "poll_period must be from 10us to 1m")?;
        let earlier = self.partitions.insert(&entry.name, (entry, BTreeSet::new()));
        require(earlier.is_none(), "an earlier one has this name")
    }

    fn add_topic(&mut self, entry: &'a file::Topic, discovery: Discovery) -> Result<(), String> {
        let name = entry.name.parse::<TopicName>().map_err(|cause| cause.to_string())?;
        require(!is_built_in(&name), "it is a built-in topic")?;
        let schema = serde_json::json!(entry.schema).to_string().parse::<Schema>();
        let schema = schema.map_err(|cause| format!("schema: {cause}"))?;
        let qos = overlay(&Qos::default(), &entry.qos)?;
        check_qos(&qos).map_err(|cause| cause.to_string())?;
        let is_quasi_static = discovery == Discovery::QuasiStatic;
        let max_message_bytes = max_message_bytes(&schema, is_quasi_static)
            .map_err(|cause| format!("a port needs a largest message: {cause}"))?;
        let agreed = [&schema.fingerprint().to_le_bytes()[..], &[is_quasi_static.into()]];
        let agreement =
            xxhash_rust::xxh3::xxh3_64(&[&agreed.concat(), entry.name.as_bytes()].concat());
        let topic = Topic { name, schema, qos, is_quasi_static, agreement, max_message_bytes };
        let earlier = self.topics.insert(&entry.name, topic.into());
        require(earlier.is_none(), "an earlier one has this name")
    }

    /// A channel's topic, depth and largest message.
    fn measure(&self, channel: &file::Channel) -> Result<(Arc<Topic>, u32, u32), String> {
        let topic = self.topics.get(channel.topic.as_str());
        let topic = topic.ok_or_else(|| unknown("topic", &channel.topic, self.topics.keys()))?;
        let depth = channel.history_depth.or(topic.qos.history.depth());
        let depth = depth.filter(|depth| (1..=MAX_DEPTH).contains(depth)).ok_or(
            "it needs a history_depth: 1 for sampling ports, or 2 to 65,536 for queuing ports",
        )?;
        let needed = topic.max_message_bytes;
        let bytes = channel.max_message_bytes.map_or(needed, |bytes| bytes as usize);
        if bytes < needed {
            return Err(format!(
                "max_message_bytes is {bytes}, and the topic's largest message has {needed}"
            ));
        } else if bytes > MAX_MESSAGE_BYTES || bytes as u64 * u64::from(depth) > MAX_CHANNEL_BYTES {
            return Err(format!(
                "its largest message has {bytes} bytes; one may have 16 MiB, and all {depth} together 256 MiB"
            ));
        }
        require(!channel.destinations.is_empty(), "it has no destination")?;
        require(
            depth == 1 || channel.destinations.len() == 1,
            "a queuing channel has one destination; give the writer a channel to each",
        )?;
        Ok((topic.clone(), depth, bytes as u32))
    }

    fn add_channel(&mut self, entry: &Spanned<file::Channel>) -> Result<(), Error> {
        let (text, channel) = (self.text, entry.get_ref());
        let (id, source) = (channel.id, &channel.source);
        let (topic, depth, max_bytes) = self
            .measure(channel)
            .map_err(|cause| text.at(entry, format!("channel {id}: {cause}")))?;
        let at = |end: &End, cause: String| {
            text.at(&end.port, format!("channel {id}, port {:?}: {cause}", end.port.get_ref()))
        };
        let ends = || [source].into_iter().chain(&channel.destinations).enumerate();
        let partitions = ends().map(|(index, end)| {
            self.add_port(end, index > 0 && depth == 1).map_err(|cause| at(end, cause))
        });
        let partitions = partitions.collect::<Result<Vec<_>, _>>()?;
        let writer = writer_qos(source, &topic, depth, partitions[0].blocking == Some(true));
        let writer = writer.map_err(|cause| at(source, cause))?;
        let readers = channel.destinations.iter();
        let readers =
            readers.map(|end| reader_qos(end, &topic, &writer, depth).map_err(|it| at(end, it)));
        let readers = readers.collect::<Result<Vec<_>, _>>()?;
        for (index, end) in ends().filter(|(_, end)| end.partition == self.chosen) {
            let (name, refresh_period) = (end.port.get_ref().clone(), end.refresh_period);
            self.plans.push(Arc::new(Plan {
                shape: Shape { name, is_source: index == 0, depth, max_bytes, refresh_period },
                topic: topic.clone(),
                channel: id,
                end: index,
                source_port: source.port.get_ref().clone(),
                writer: writer.clone(),
                readers: if index == 0 {
                    readers.clone()
                } else {
                    vec![readers[index - 1].clone()]
                },
                blocking: partitions[index].blocking,
                poll_period: partitions[index].poll_period.unwrap_or(POLL_PERIOD),
            }));
        }
        Ok(())
    }

    fn add_port(&mut self, end: &End, is_refreshed: bool) -> Result<&'a file::Partition, String> {
        check_name(end.port.get_ref(), MAX_NAME_BYTES).map_err(|cause| format!("its {cause}"))?;
        let Some((partition, ports)) = self.partitions.get_mut(end.partition.as_str()) else {
            return Err(unknown("partition", &end.partition, self.partitions.keys()));
        };
        // ARINC 653's names are blind to case.
        let is_new = ports.insert(end.port.get_ref().to_ascii_lowercase());
        require(is_new, "its partition has this port already, and a port is on one channel")?;
        require(ports.len() <= MAX_PORTS, "a partition may have 512 ports")?;
        match is_refreshed {
            true => require(
                end.refresh_period.is_some_and(|period| !period.is_zero()),
                "a sampling destination needs a refresh_period, such as \"100ms\"",
            ),
            false => require(
                end.refresh_period.is_none(),
                "only a sampling destination has a refresh_period",
            ),
        }
        .map(|()| *partition)
    }
}

fn writer_qos(end: &End, topic: &Topic, depth: u32, may_block: bool) -> Result<WriterQos, String> {
    let qos = overlay(&WriterQos::on_port(&topic.qos, depth), &end.qos)?;
    let is_keyed = !topic.schema.key_fields().is_empty();
    qos.check_on_port(&topic.qos, depth, is_keyed, may_block).map_err(|it| it.to_string())?;
    Ok(qos)
}

fn reader_qos(
    end: &End,
    topic: &Topic,
    writer: &WriterQos,
    depth: u32,
) -> Result<ReaderQos, String> {
    let qos = overlay(&ReaderQos::on_port(&topic.qos, depth), &end.qos)?;
    qos.check_on_port(depth).map_err(|cause| cause.to_string())?;
    match writer.shortfall(&qos) {
        Some(policy) => Err(format!("it requests a {policy} that the source does not offer")),
        None => Ok(qos),
    }
}
