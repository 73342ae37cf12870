//! One port, of either mode and from any supplier.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use a653rs::bindings::ErrorReturnCode::{self, NoAction, NotAvailable, TimedOut};
use a653rs::bindings::{ApexName, MAX_NAME_LENGTH, PortDirection, Validity};
use parking_lot::Mutex;

use crate::Apex;
use crate::apex::Created;

/// The longest name of a port.
pub const MAX_NAME_BYTES: usize = MAX_NAME_LENGTH;
/// The longest that one wait lasts, since the end that should cut it short may be killed first.
pub(crate) const LONGEST_WAIT: Duration = Duration::from_millis(500);

/// Why a port cannot be made or used.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum PortError {
    /// Another process has it.
    #[error("another process, or another participant in this one, has it")]
    InUse,
    /// A newer release made its channel.
    #[error("{0}")]
    Newer(String),
    /// Anything else.
    #[error("{0}")]
    Failed(String),
}

/// A port's attributes.
#[derive(Debug, Clone)]
pub struct Shape {
    /// Of at most [`MAX_NAME_BYTES`].
    pub name: String,
    /// Whether it sends.
    pub is_source: bool,
    /// 1 for a sampling port, and otherwise the messages of a queuing port.
    pub depth: u32,
    /// The largest message.
    pub max_bytes: u32,
    /// For a sampling destination, how long a message stays valid.
    pub refresh_period: Option<Duration>,
}

impl Shape {
    /// Whether a message overwrites the one before it.
    pub fn is_sampling(&self) -> bool {
        self.depth == 1
    }

    pub(crate) fn apex_name(&self) -> ApexName {
        std::array::from_fn(|index| self.name.as_bytes().get(index).copied().unwrap_or(0))
    }

    pub(crate) fn direction(&self) -> PortDirection {
        if self.is_source { PortDirection::Source } else { PortDirection::Destination }
    }
}

/// Where a port lies in shared memory.
#[derive(Debug, Clone, Copy)]
pub struct Place<'a> {
    /// The directory of all the channels.
    pub directory: &'a Path,
    /// Whether other users of the directory's group may use it.
    pub group_access: bool,
    /// The channel's id.
    pub channel: u32,
    /// Which of the channel's ends it is: 0 for the source, and then the destinations.
    pub end: usize,
    /// What all ends must agree on, beyond the shape.
    pub agreement: u64,
}

/// What shared memory can do and ARINC 653 has no call for.
pub(crate) trait Extras: Send + Sync {
    fn news(&self) -> u64;
    fn await_news(&self, seen: u64);
    fn interrupt(&self);
    fn hold(&self, holds: bool);
    fn position(&self) -> u64;
    fn release(&self, position: u64);
    fn fault(&self) -> Option<String>;
    fn close(&self);
}

/// A message that has been put at the start of a buffer.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Received {
    /// Its length.
    pub bytes: usize,
    /// For a sampling port, whether it is no older than the refresh period.
    pub is_valid: bool,
}

/// A sampling or queuing port. A call blocks only if it says so.
pub struct Port {
    created: Created,
    shape: Shape,
    extras: Option<Arc<dyn Extras>>,
    /// The message that a blocking wait had to take from the port in order to hear of it.
    early: Mutex<Option<Vec<u8>>>,
}

impl Port {
    /// Creates a port of an ARINC 653 system.
    pub fn create(apex: Apex, shape: &Shape) -> Result<Self, PortError> {
        let created = apex.create(shape).map_err(|code| {
            let Shape { depth, max_bytes, .. } = shape;
            let mode = match shape.is_sampling() {
                true => "sampling port".to_owned(),
                false => format!("queuing port of {depth} messages"),
            };
            PortError::Failed(format!(
                "the system answers {code:?}; its own configuration must have it as a {:?} {mode}, \
                 for messages of {max_bytes} bytes",
                shape.direction()
            ))
        })?;
        Ok(Self { created, shape: shape.clone(), extras: None, early: Mutex::default() })
    }

    /// Creates a port in shared memory, and its channel if no other end has yet.
    #[cfg(target_os = "linux")]
    pub fn in_shared_memory(place: Place, shape: &Shape) -> Result<Self, PortError> {
        let end = crate::shared::End::open(place, shape)?;
        let port = crate::shared::configure(&end, |apex| Self::create(apex, shape));
        port.map(|mut port| {
            port.extras = Some(end);
            port
        })
    }

    /// Fails, since only Linux has them.
    #[cfg(not(target_os = "linux"))]
    pub fn in_shared_memory(_: Place, _: &Shape) -> Result<Self, PortError> {
        Err(PortError::Failed("ports in shared memory need Linux".to_owned()))
    }

    /// Sends a message, blocking for up to `patience` while a queuing port is full. False if it
    /// stayed full.
    pub fn send(&self, message: &[u8], patience: Duration) -> Result<bool, PortError> {
        let sent = match self.shape.is_sampling() {
            true => self.created.write(message),
            false => self.created.send(message, patience),
        };
        match sent {
            Ok(()) => Ok(true),
            Err(NotAvailable | TimedOut) => Ok(false),
            Err(code) => Err(self.failure(code)),
        }
    }

    /// A queuing port's oldest message, which leaves it; or a sampling port's, which stays.
    pub fn receive(&self, buffer: &mut Vec<u8>) -> Result<Option<Received>, PortError> {
        let received = if self.shape.is_sampling() {
            match self.created.read(buffer) {
                Ok((_, 0)) => return Ok(None),
                read => read.map(|(validity, bytes)| (bytes, validity == Validity::Valid)),
            }
        } else {
            // Whoever has the lock is waiting at an empty port, and will bring what comes.
            let Some(mut early) = self.early.try_lock() else { return Ok(None) };
            match early.take() {
                Some(message) => {
                    *buffer = message;
                    Ok((buffer.len() as u32, true))
                }
                None => self.created.receive(buffer, Duration::ZERO).map(|bytes| (bytes, true)),
            }
        };
        match received {
            Ok((bytes, is_valid)) => {
                Ok(Some(Received { bytes: buffer.len().min(bytes as usize), is_valid }))
            }
            Err(NoAction | NotAvailable | TimedOut) => Ok(None),
            Err(code) => Err(self.failure(code)),
        }
    }

    /// The messages in a queuing port. A sampling port has none that wait.
    pub fn waiting(&self) -> Result<u32, PortError> {
        match self.shape.is_sampling() {
            true => Ok(0),
            false => self.created.waiting().map_err(|code| self.failure(code)),
        }
    }

    /// What to give [`await_news`](Self::await_news). Ask before receiving.
    pub fn news(&self) -> u64 {
        self.extras.as_ref().map_or(0, |extras| extras.news())
    }

    /// Blocks until a message may have come since `seen`, or for half a second. False, at once, if
    /// the port cannot be waited at now.
    pub fn await_news(&self, seen: u64) -> bool {
        if let Some(extras) = &self.extras {
            extras.await_news(seen);
            return true;
        }
        let mut early = self.early.lock();
        if self.shape.is_sampling() || early.is_some() {
            return false;
        }
        let mut message = Vec::new();
        let received = self.created.receive(&mut message, LONGEST_WAIT);
        *early = received.ok().map(|bytes| {
            message.truncate(bytes as usize);
            message
        });
        matches!(received, Ok(_) | Err(TimedOut))
    }

    /// Cuts short an [`await_news`](Self::await_news), where that can be done.
    pub fn interrupt(&self) {
        self.extras.iter().for_each(|extras| extras.interrupt());
    }

    /// Whether it is this crate's own, and not an ARINC 653 system's.
    pub fn is_in_shared_memory(&self) -> bool {
        self.extras.is_some()
    }

    /// Says whether received messages keep their room in a queuing port in shared memory until
    /// they are [released](Self::release). Any that are held now will be received again.
    pub fn hold(&self, holds: bool) {
        self.extras.iter().for_each(|extras| extras.hold(holds));
    }

    /// Counts the messages that have been received, for [`release`](Self::release).
    pub fn position(&self) -> u64 {
        self.extras.as_ref().map_or(0, |extras| extras.position())
    }

    /// Gives up the messages that are held, as far as this position.
    pub fn release(&self, position: u64) {
        self.extras.iter().for_each(|extras| extras.release(position));
    }

    /// What has happened to its shared memory, if that is no longer usable.
    pub fn fault(&self) -> Option<String> {
        self.extras.as_ref()?.fault()
    }

    /// Leaves a port in shared memory to another process. ARINC 653's cannot be closed.
    pub fn close(&self) {
        self.extras.iter().for_each(|extras| extras.close());
    }

    fn failure(&self, code: ErrorReturnCode) -> PortError {
        PortError::Failed(self.fault().unwrap_or_else(|| format!("the system answers {code:?}")))
    }
}

impl Drop for Port {
    fn drop(&mut self) {
        self.close();
    }
}
