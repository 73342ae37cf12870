//! The PUBLISH block.

use waystation_schema::{Record, Value};

use super::output::Told;
use super::{Channel, Output, Status};
use crate::{DataWriter, Participant};

/// PUBLISH: each REQ sends one event to every [`Subscribe`](super::Subscribe) of its channel.
#[derive(Debug)]
pub struct Publish {
    node: Participant,
    channel: Channel,
    open: Option<(DataWriter, Told)>,
}

impl Publish {
    /// A block that is closed until its INIT.
    pub fn new(node: &Participant, channel: Channel) -> Self {
        Self { node: node.clone(), channel, open: None }
    }

    /// INIT, which gives INITO. With QI it opens the block, unless that is open. Without, it sends
    /// what the budget holds back and closes the block.
    ///
    /// # Panics
    ///
    /// If it is called from a task. Use [`init_async`](Self::init_async) there.
    pub fn init(&mut self, qi: bool) -> Output {
        self.node.clone().block_on(self.init_async(qi))
    }

    /// Like [`init`](Self::init), for a task.
    pub async fn init_async(&mut self, qi: bool) -> Output {
        if !qi {
            return match self.open.take().map(|(writer, _)| writer.flush()) {
                Some(Err(error)) => Output::of(&error, Status::SendFailed),
                _ => Output::negative(Status::Terminated, ""),
            };
        } else if self.open.is_none() {
            match self.open_writer().await {
                Ok(writer) => self.open = Some((writer, Told::default())),
                Err(refusal) => return refusal,
            }
        }
        Output::positive(Vec::new())
    }

    async fn open_writer(&self) -> Result<DataWriter, Output> {
        self.channel.prepare(&self.node).await?;
        let Channel { topic, schema, timing, .. } = self.channel.clone();
        let builder = self.node.data_writer(&topic).schema(schema).qos(move |qos| {
            if let Some(timing) = timing {
                qos.transport_priority = timing.transport_priority;
                qos.deadline = timing.deadline.or(qos.deadline);
                qos.latency_budget = timing.latency_budget;
            }
        });
        builder.open().await.map_err(|error| Output::of(&error, Status::NoSocket))
    }

    /// REQ, which gives CNF. `sd` is SD_1, SD_2 and so on: the event's variables in `WITH` order.
    ///
    /// QO says whether the writer took the event. If it did, STATUS may still report something
    /// that has happened since the last REQ.
    pub fn req(&mut self, qi: bool, sd: &[Value]) -> Output {
        if !qi {
            return Output::negative(Status::Inhibited, "");
        }
        let Some((writer, told)) = &mut self.open else {
            return Output::negative(Status::NoSocket, "the block needs an INIT with QI first");
        };
        let variables: Vec<_> = self.channel.variables().collect();
        if variables.len() != sd.len() {
            let detail = format!("the event takes [{}], not {}", variables.join(", "), sd.len());
            return Output::negative(Status::DataTypeError, detail + " values");
        }
        let fields = self.channel.own_tid().into_iter().chain(variables.into_iter().zip(sd));
        let record: Record = fields.map(|(name, value)| (name, value.clone())).collect();
        match writer.write(&record).map(|()| told.next(&writer.status())) {
            Ok(None) => Output::positive(Vec::new()),
            Ok(Some(news)) => Output { qo: true, ..news },
            Err(error) => Output::of(&error, Status::SendFailed),
        }
    }

    /// Its writer while it is open, as to wait for a subscriber or to set an ownership strength.
    pub fn writer(&self) -> Option<&DataWriter> {
        self.open.as_ref().map(|(writer, _)| writer)
    }
}
