//! A running partition's ports, and who has each.

use std::fmt::Display;
use std::ops::Deref;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU64};

use parking_lot::Mutex;
use waystation_ports::{Place, Port, PortError};
use waystation_schema::TopicName;

use super::plan::unknown;
use super::{Plan, PortInfo, Ports};
use crate::builder::Settings;
use crate::shared::Shared;
use crate::{Error, ErrorKind, Participant};

pub(crate) struct OpenPort {
    pub plan: Arc<Plan>,
    pub port: Port,
    is_claimed: AtomicBool,
    pub messages: AtomicU64,
    pub lost: AtomicU64,
    pub refused: AtomicU64,
    error: Mutex<Option<String>>,
}

fn failure(plan: &Plan, cause: PortError) -> Error {
    let kind = match cause {
        PortError::InUse => ErrorKind::PortInUse,
        PortError::Newer(_) => ErrorKind::NewerFormat,
        _ => ErrorKind::PortFailed,
    };
    Error::new(kind, format!("port {:?}: {cause}", plan.shape.name))
}

impl Ports {
    /// Refuses a topic that the participant's own limits would refuse later.
    pub(crate) fn check(&self, settings: &Settings) -> Result<(), Error> {
        for topic in self.plans.iter().map(|plan| &plan.topic) {
            let sample = topic.schema.max_encoded_bytes()?;
            let sizes = [
                (
                    "name",
                    topic.name.as_str().len(),
                    "max_topic_name_bytes",
                    settings.max_topic_name_bytes,
                ),
                ("largest sample", sample, "max_sample_bytes", settings.max_sample_bytes),
            ];
            if let Some((what, bytes, setting, limit)) = sizes.into_iter().find(|it| it.1 > it.3) {
                let message = format!(
                    "the {what} of the ports' topic {:?} has {bytes} bytes, and {setting} is {limit}",
                    topic.name
                );
                return Err(Error::new(ErrorKind::InvalidSetting, message));
            }
        }
        Ok(())
    }

    /// ARINC 653 lets ports be created only while a partition starts, so this creates them all.
    pub(crate) fn open(&self) -> Result<Vec<Arc<OpenPort>>, Error> {
        let open = |plan: &Arc<Plan>| {
            let place = Place {
                directory: &self.directory,
                group_access: self.group_access,
                channel: plan.channel,
                end: plan.end,
                agreement: plan.topic.agreement,
            };
            let port = match self.apex {
                Some(apex) => Port::create(apex, &plan.shape),
                None => Port::in_shared_memory(place, &plan.shape),
            };
            let port = port.map_err(|cause| failure(plan, cause))?;
            let (is_claimed, messages, lost, refused, error) = Default::default();
            let plan = plan.clone();
            Ok(Arc::new(OpenPort { plan, port, is_claimed, messages, lost, refused, error }))
        };
        self.plans.iter().map(open).collect()
    }
}

impl OpenPort {
    pub fn info(&self) -> PortInfo {
        PortInfo {
            in_use: self.is_claimed.load(SeqCst),
            waiting: self.port.waiting().unwrap_or(0),
            messages: self.messages.load(Relaxed),
            lost: self.lost.load(Relaxed),
            refused: self.refused.load(Relaxed),
            error: self.port.fault().or_else(|| self.error.lock().clone()),
            ..PortInfo::of(&self.plan)
        }
    }

    /// Keeps what has gone wrong for [`PortInfo::error`], and logs it if it is news.
    pub fn report(&self, cause: impl Display) {
        let (cause, mut known) = (cause.to_string(), self.error.lock());
        if known.as_ref() != Some(&cause) {
            tracing::warn!(port = self.plan.shape.name, cause, "a port has a fault");
            *known = Some(cause);
        }
    }

    /// What was last reported is over.
    pub fn recover(&self) {
        *self.error.lock() = None;
    }

    pub fn fail(&self, cause: PortError) -> Error {
        self.report(&cause);
        failure(&self.plan, cause)
    }

    pub fn claim(self: &Arc<Self>) -> Result<Claim, Error> {
        if self.is_claimed.swap(true, SeqCst) {
            let holder = if self.plan.shape.is_source { "writer" } else { "reader" };
            let message = format!("port {:?} has a {holder} already", self.plan.shape.name);
            return Err(Error::new(ErrorKind::PortInUse, message));
        }
        Ok(Claim(self.clone()))
    }
}

/// A writer's or a reader's sole use of a port, until this is dropped.
pub(crate) struct Claim(Arc<OpenPort>);

impl Deref for Claim {
    type Target = Arc<OpenPort>;

    fn deref(&self) -> &Self::Target {
        &self.0
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        self.0.is_claimed.store(false, SeqCst);
    }
}

/// Claims the ports of one writer or reader. There is at least one, and their policies are alike.
pub(crate) fn claim(
    shared: &Shared,
    topic: &TopicName,
    names: &[String],
    as_source: bool,
) -> Result<Vec<Claim>, Error> {
    let refuse = |message: String| Err(Error::new(ErrorKind::InvalidSetting, message));
    if shared.stop.is_cancelled() {
        return Err(Error::closed());
    } else if shared.ports.is_empty() {
        return refuse("the participant has no ports; give its builder a partition's".into());
    } else if names.is_empty() {
        return refuse("name at least one port".into());
    }
    let mut claims: Vec<Claim> = Vec::new();
    for name in names {
        let known = shared.ports.iter().map(|it| &it.plan.shape.name);
        let Some(found) =
            shared.ports.iter().find(|it| it.plan.shape.name.eq_ignore_ascii_case(name))
        else {
            return refuse(unknown("port in this partition named", name, known));
        };
        let plan = &found.plan;
        let first = claims.first().map_or(plan, |first| &first.plan);
        let is_alike =
            if as_source { plan.writer == first.writer } else { plan.readers == first.readers };
        if plan.shape.is_source != as_source {
            let (role, user) =
                if as_source { ("destination", "reader") } else { ("source", "writer") };
            return refuse(format!("port {name:?} is a {role}, and so for a data {user}"));
        } else if plan.topic.name != *topic {
            return refuse(format!("port {name:?} carries topic {:?}", plan.topic.name));
        } else if !is_alike {
            return refuse(format!(
                "ports {:?} and {name:?} differ in their history_depth or qos, of which a writer or reader has one",
                first.shape.name
            ));
        }
        claims.push(found.claim()?);
    }
    Ok(claims)
}

impl Participant {
    /// Its partition's ports, in the order of their channels in the configuration.
    pub fn ports(&self) -> Vec<PortInfo> {
        self.shared().ports.iter().map(|port| port.info()).collect()
    }
}
