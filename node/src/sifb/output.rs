//! A block's output events, and the STATUS texts.

use std::fmt;

use waystation_schema::Value;

use crate::{EntityStatus, Error, ErrorKind};

/// An INITO, a CNF or an IND, with the data outputs that go with it.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
#[must_use = "QO says whether it worked"]
pub struct Output {
    /// QO: whether the block is open, the event was sent, or an event has come.
    pub qo: bool,
    /// STATUS.
    pub status: Status,
    /// The cause, for people; empty if STATUS says it all.
    pub detail: String,
    /// For an IND with QO, RD_1, RD_2 and so on: the event's variables in `WITH` order.
    pub rd: Vec<Value>,
}

/// STATUS. It is displayed as its usual text, such as `DATA_TYPE_ERROR`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Status {
    /// All is well.
    Ok,
    /// The channel's topic or `tID` cannot be used.
    InvalidId,
    /// The block, or its participant, has been closed.
    Terminated,
    /// The data do not fit the event's variables, or the event does not fit the topic.
    DataTypeError,
    /// The request came with QI false.
    Inhibited,
    /// The block is not open.
    NoSocket,
    /// The event could not be written.
    SendFailed,
    /// The topic can no longer be read.
    RecvFailed,
    /// The other end's QoS does not fit, or the timing cannot be used.
    IncompatibleQos,
    /// A whole period has passed without an event.
    DeadlineMissed,
    /// Events have been lost.
    SampleLost,
    /// The last block that published these events has gone.
    NoPublisher,
}

impl fmt::Display for Status {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Ok => "OK",
            Self::InvalidId => "INVALID_ID",
            Self::Terminated => "TERMINATED",
            Self::DataTypeError => "DATA_TYPE_ERROR",
            Self::Inhibited => "INHIBITED",
            Self::NoSocket => "NO_SOCKET",
            Self::SendFailed => "SEND_FAILED",
            Self::RecvFailed => "RECV_FAILED",
            Self::IncompatibleQos => "INCOMPATIBLE_QOS",
            Self::DeadlineMissed => "DEADLINE_MISSED",
            Self::SampleLost => "SAMPLE_LOST",
            Self::NoPublisher => "NO_PUBLISHER",
        })
    }
}

impl Output {
    pub(super) fn positive(rd: Vec<Value>) -> Self {
        Self { qo: true, status: Status::Ok, detail: String::new(), rd }
    }

    pub(super) fn negative(status: Status, detail: impl ToString) -> Self {
        Self { qo: false, status, detail: detail.to_string(), rd: Vec::new() }
    }

    /// An error that has no STATUS of its own gets `otherwise`.
    pub(super) fn of(error: &Error, otherwise: Status) -> Self {
        let status = match error.kind() {
            ErrorKind::InvalidTopicName | ErrorKind::BuiltInTopic => Status::InvalidId,
            ErrorKind::InvalidSample | ErrorKind::IncompatibleSchema => Status::DataTypeError,
            ErrorKind::InconsistentPolicy => Status::IncompatibleQos,
            ErrorKind::Closed => Status::Terminated,
            _ => otherwise,
        };
        Self::negative(status, error)
    }
}

/// How much of a writer's or reader's totals its block has reported.
#[derive(Debug, Default)]
pub(super) struct Told {
    incompatible: u64,
    lost: u64,
    missed: u64,
}

impl Told {
    /// The gravest news that has not been reported. The rest is left for later calls.
    pub fn next(&mut self, status: &EntityStatus) -> Option<Output> {
        let more = |told: &mut u64, total: u64| {
            Some(total.saturating_sub(std::mem::replace(told, total))).filter(|&more| more > 0)
        };
        if let Some(policy) =
            more(&mut self.incompatible, status.incompatible_total).and(status.last_incompatible)
        {
            let detail = format!("a writer offers less {policy} than a reader requests");
            Some(Output::negative(Status::IncompatibleQos, detail))
        } else if let Some(count) = more(&mut self.lost, status.lost_total) {
            Some(Output::negative(Status::SampleLost, format!("events lost: {count}")))
        } else {
            let count = more(&mut self.missed, status.deadline_missed_total)?;
            Some(Output::negative(Status::DeadlineMissed, format!("periods missed: {count}")))
        }
    }
}
