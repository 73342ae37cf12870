//! The QoS that a read asks for, and the data reader that has it.

use std::time::Duration;

use waystation_node::{DataReader, GroupQos, Participant, ReaderQos};

use crate::http::error::ApiError;
use crate::http::params::{Params, invalid};
use crate::http::patch::{self, Members, members_of};

/// The size of a reader's cache. Any client may open one, so this is far below the library's.
const MAX_MEMORY_BYTES: u64 = 4 << 20;

/// What concerns the stored record, and means nothing to a data reader.
const OF_THE_RECORD: [&str; 7] = ["latest", "last", "after", "before", "since", "until", "durable"];

#[derive(Clone)]
pub(super) struct Policies {
    group: GroupQos,
    /// To be laid over the topic's policies.
    reader: Members,
}

impl Policies {
    /// `None` for a plain read.
    pub fn parse(params: &Params) -> Result<Option<Self>, ApiError> {
        let qos = params.get_with("qos", |text| match text {
            "" => Ok(Members::new()),
            _ => serde_json::from_str(text).map_err(|why| format!("it takes a JSON object: {why}")),
        })?;
        let partition = params.partition();
        if qos.is_none() && partition.is_none() {
            return Ok(None);
        }
        if let Some(name) = OF_THE_RECORD.iter().find(|name| params.text(name).is_some()) {
            return Err(not_for_a_data_reader(name));
        }
        let mut members = qos.unwrap_or_default();
        if partition.is_some_and(|names| members.insert("partition".into(), names.into()).is_some())
        {
            return Err(invalid("partition", "`qos` has one too"));
        }
        let defaults = members_of(&GroupQos::default());
        let (of_group, reader) = members.into_iter().partition(|it| defaults.contains_key(&it.0));
        let mut group = defaults.clone();
        patch::merge(&mut group, of_group, &defaults);
        let group = patch::read_nested(group).map_err(|why| invalid("qos", why))?;
        let policies = Self { group, reader };
        let trial = policies.over(ReaderQos::default()).map_err(|why| invalid("qos", why))?;
        if trial.max_memory_bytes > MAX_MEMORY_BYTES {
            return Err(invalid(
                "qos",
                format!("max_memory_bytes may be up to {MAX_MEMORY_BYTES}"),
            ));
        }
        Ok(Some(policies))
    }

    fn over(&self, inherited: ReaderQos) -> Result<ReaderQos, String> {
        let capped = |mut qos: ReaderQos| {
            qos.max_memory_bytes = MAX_MEMORY_BYTES;
            members_of(&qos)
        };
        let mut members = capped(inherited);
        patch::merge(&mut members, self.reader.clone(), &capped(ReaderQos::default()));
        patch::read_nested(members)
    }

    /// The caller has already waited for peers.
    pub async fn open(self, node: &Participant, topic: &str) -> Result<DataReader, ApiError> {
        let builder = node.subscriber(self.group.clone())?.data_reader(topic);
        // Members that could be laid over the defaults can be laid over any policies.
        let adjust = move |qos: &mut ReaderQos| {
            if let Ok(adjusted) = self.over(qos.clone()) {
                *qos = adjusted;
            }
        };
        Ok(builder.qos(adjust).wait(Duration::ZERO).open().await?)
    }
}

pub(super) fn not_for_a_data_reader(name: &str) -> ApiError {
    invalid(name, "it does not apply to a data reader, which `qos` or `partition` asks for")
}
