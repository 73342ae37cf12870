//! The one connection that all shards share.

use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use async_nats::connection::State;
use async_nats::{Client, ConnectOptions, Event, HeaderMap, Message, Request, RequestErrorKind};
use bytes::Bytes;
use parking_lot::Mutex;
use tokio::sync::{Notify, Semaphore};
use tokio::time::{Instant, sleep};

use crate::Result;
use crate::servers::Servers;

/// How long an answer may take, once the requests before it have stopped getting theirs.
const PATIENCE_SECONDS: u32 = 5;
const CONNECT_TIMEOUT: Duration = Duration::from_secs(3);
/// The client gives up on a server after three of these in silence.
const PING_INTERVAL: Duration = Duration::from_secs(2);
/// After a loss the client tries the servers that it has learnt of, this many times in all. It
/// must stop at last, or one that has been replaced would go on for ever.
const RECONNECTS: usize = 10;
/// Reads of up to 1 MiB each at once. A server cuts a client for which 64 MiB wait.
const MAX_READS: usize = 24;
/// From this release on, a new leader answers only once it has applied its log.
const OLDEST_SERVER: [u32; 2] = [2, 11];

#[derive(Default)]
pub struct Connector(tokio::sync::Mutex<Attempts>);

#[derive(Default)]
struct Attempts {
    latest: Option<Arc<Connection>>,
    failure: Option<(Instant, String)>,
}

impl Connector {
    /// Connects if need be. Callers that wait together share one attempt.
    pub async fn session<'a>(
        &self,
        settings: impl FnOnce() -> Result<(&'a Servers, ConnectOptions)>,
    ) -> Result<Session> {
        let asked = Instant::now();
        let mut attempts = self.0.lock().await;
        if let Some(session) = attempts.latest.clone().and_then(|latest| Session::on(latest).ok()) {
            return session.on_a_fit_server();
        }
        if let Some((_, cause)) = attempts.failure.as_ref().filter(|(at, _)| *at > asked) {
            return Err(cause.clone());
        }
        let (servers, options) = settings()?;
        match Connection::open(servers, options).await {
            Ok(new) => {
                Session::on(attempts.latest.insert(Arc::new(new)).clone())?.on_a_fit_server()
            }
            Err(cause) => Err(attempts.failure.insert((Instant::now(), cause)).1.clone()),
        }
    }
}

struct Connection {
    client: Client,
    events: Arc<Events>,
    reads: Semaphore,
    /// Requests are numbered. These are the count so far, and the highest that has been answered.
    asked: AtomicU64,
    answered: AtomicU64,
}

#[derive(Default)]
struct Events {
    disconnected: Notify,
    /// A server refuses a subject with an error that belongs to no request.
    complaint: Mutex<Option<(Instant, String)>>,
}

impl Connection {
    async fn open(servers: &Servers, options: ConnectOptions) -> Result<Self> {
        let events = Arc::new(Events::default());
        let heard = events.clone();
        let options = options
            .name("waystation")
            .connection_timeout(CONNECT_TIMEOUT)
            .ping_interval(PING_INTERVAL)
            .request_timeout(None)
            .max_reconnects(servers.addresses.len() + RECONNECTS)
            .reconnect_delay_callback(|tries| Duration::from_millis(if tries > 1 { 50 } else { 0 }))
            .event_callback(move |event| {
                match event {
                    Event::Disconnected => heard.disconnected.notify_waiters(),
                    Event::ServerError(error) => {
                        *heard.complaint.lock() = Some((Instant::now(), error.to_string()));
                    }
                    _ => {}
                }
                async {}
            });
        let client = options.connect(&servers.addresses[..]).await;
        let client = client.map_err(|cause| format!("cannot connect to NATS: {cause}"))?;
        let (asked, answered) = Default::default();
        Ok(Self { client, events, reads: Semaphore::new(MAX_READS), asked, answered })
    }

    fn connects(&self) -> u64 {
        self.client.statistics().connects.load(Relaxed)
    }
}

/// A connection until its first loss. The client may connect again and send what it had queued, so
/// an answer counts only if the session has lasted until it came.
#[derive(Clone)]
pub struct Session {
    connection: Arc<Connection>,
    connects: u64,
}

impl Session {
    fn on(connection: Arc<Connection>) -> Result<Self> {
        let session = Self { connects: connection.connects(), connection };
        session.check().map(|()| session)
    }

    fn on_a_fit_server(self) -> Result<Self> {
        let (version, [major, minor]) = (self.client().server_info().version, OLDEST_SERVER);
        let numbers = version.split('.').map(|number| number.parse().unwrap_or(0));
        match numbers.lt(OLDEST_SERVER) {
            true => Err(format!("the NATS server is {version:?}, and a hub needs {major}.{minor}")),
            false => Ok(self),
        }
    }

    pub fn client(&self) -> &Client {
        &self.connection.client
    }

    pub fn reads(&self) -> &Semaphore {
        &self.connection.reads
    }

    pub fn check(&self) -> Result<()> {
        let is_up = self.client().connection_state() == State::Connected;
        match is_up && self.connection.connects() == self.connects {
            true => Ok(()),
            false => Err("the connection to NATS was lost".into()),
        }
    }

    /// Ends when the session does.
    pub async fn lost(&self) -> String {
        loop {
            let disconnected = self.connection.events.disconnected.notified();
            match self.check() {
                Ok(()) => disconnected.await,
                Err(cause) => return cause,
            }
        }
    }

    /// An error for a silence, with what the server has complained of meanwhile.
    pub fn silence(&self, since: Instant) -> String {
        match self.connection.events.complaint.lock().as_ref().filter(|(at, _)| *at >= since) {
            Some((_, complaint)) => format!("NATS did not answer, and said: {complaint}"),
            None => "NATS did not answer in time".into(),
        }
    }

    pub async fn request(
        &self,
        subject: String,
        headers: Option<HeaderMap>,
        payload: Bytes,
    ) -> Result<Message> {
        self.check()?;
        let number = self.connection.asked.fetch_add(1, Relaxed) + 1;
        let request = Request { payload: Some(payload), headers, ..Request::new() };
        let answer = pin!(self.client().send_request(subject, request));
        let answer = tokio::select! {
            biased;
            answer = answer => answer,
            cause = self.lost() => return Err(cause),
            cause = self.overdue(number) => return Err(cause),
        };
        self.check()?;
        self.connection.answered.fetch_max(number, Relaxed);
        answer.map_err(|error| match error.kind() {
            RequestErrorKind::NoResponders => {
                "no server answers for it: it has no leader or is gone, or JetStream is off".into()
            }
            _ => error.to_string(),
        })
    }

    /// On a slow link a request waits behind the earlier ones, and that time does not count.
    async fn overdue(&self, number: u64) -> String {
        let (began, answered) = (Instant::now(), &self.connection.answered);
        let (mut seen, mut waited_seconds) = (answered.load(Relaxed), 0);
        while waited_seconds < PATIENCE_SECONDS {
            sleep(Duration::from_secs(1)).await;
            let before = std::mem::replace(&mut seen, answered.load(Relaxed));
            waited_seconds = if before < seen.min(number) { 0 } else { waited_seconds + 1 };
        }
        self.silence(began)
    }
}
