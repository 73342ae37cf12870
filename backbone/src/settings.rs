//! What a program says about its cluster.

use std::fmt;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use async_nats::ConnectOptions;
use tokio::sync::Mutex;
use waystation_node::cluster::{Answer, Cluster, Shard};

use crate::Result;
use crate::attach::Plan;
use crate::connection::Connector;
use crate::credentials::Credentials;
use crate::servers::Servers;
use crate::tls::Tls;

const MAX_NAME_BYTES: usize = 64;
const MAX_SHARDS: usize = 64;
/// JetStream's own limit.
const MAX_REPLICAS: usize = 5;
const ATTACH_TIMEOUT: Duration = Duration::from_secs(30);

/// A NATS JetStream cluster that holds the history of several hubs, for
/// `ParticipantBuilder::backbone`.
///
/// The participant refuses wrong settings when it starts. It does not wait for the cluster, and
/// keeps trying to reach it. Files are read again for each new connection.
///
/// ```
/// # use waystation_backbone::Backbone;
/// let backbone = Backbone::new("tls://n1.example.org,tls://n2.example.org")
///     .name("harbour")
///     .credentials_file("hub.creds");
/// ```
pub struct Backbone {
    servers: Result<Servers>,
    name: String,
    shards: usize,
    replicas: Option<usize>,
    trim_delay: Duration,
    credentials: Credentials,
    tls: Tls,
    connector: Connector,
    making: Mutex<()>,
}

impl Backbone {
    /// Takes one or more `nats://HOST[:PORT]` or `tls://HOST[:PORT]`, parted by commas. A
    /// `USER:PASSWORD@` or `TOKEN@` before one host holds for all, and is never shown.
    pub fn new(urls: impl AsRef<str>) -> Self {
        Self {
            servers: Servers::parse(urls.as_ref()),
            name: "waystation".into(),
            shards: 8,
            replicas: None,
            trim_delay: Duration::from_secs(3600),
            credentials: Credentials::default(),
            tls: Tls::default(),
            connector: Connector::default(),
            making: Mutex::default(),
        }
    }

    /// Hubs of one domain and name share a history. It begins the names of their streams and
    /// subjects. The default is `waystation`.
    pub fn name(mut self, name: impl Into<String>) -> Self {
        self.name = name.into();
        self
    }

    /// The JetStream streams to spread topics over, from 1 to 64. The first hub settles it for
    /// good. The default is 8.
    pub fn shards(mut self, count: usize) -> Self {
        self.shards = count;
        self
    }

    /// The servers that hold each stream, from 1 to 5. A stream that has fewer is refused. By
    /// default a new stream gets 3 in a cluster and 1 on a lone server, and none is refused.
    pub fn replicas(mut self, count: usize) -> Self {
        self.replicas = Some(count);
        self
    }

    /// How long samples stay in the cluster after their topic has let go of them. The default is
    /// an hour.
    pub fn trim_delay(mut self, delay: Duration) -> Self {
        self.trim_delay = delay;
        self
    }

    /// Signs in with a `.creds` file, or with a file that holds a user's nkey seed.
    pub fn credentials_file(mut self, path: impl Into<PathBuf>) -> Self {
        self.credentials.file = Some(path.into());
        self
    }

    /// The password of the URL's `USER@`, or a token if the URL names no user.
    pub fn secret(mut self, secret: impl Into<String>) -> Self {
        self.credentials.secret = Some(secret.into());
        self
    }

    /// Like [`secret`](Self::secret), from a file. A line end after it is ignored.
    pub fn secret_file(mut self, path: impl Into<PathBuf>) -> Self {
        self.credentials.secret_file = Some(path.into());
        self
    }

    /// Insists on TLS, and trusts the authorities of this PEM file in place of the system's.
    pub fn tls_ca(mut self, path: impl Into<PathBuf>) -> Self {
        self.tls.ca = Some(path.into());
        self
    }

    /// Insists on TLS, and shows the servers this certificate chain. Both files are PEM.
    pub fn tls_certificate(mut self, chain: impl Into<PathBuf>, key: impl Into<PathBuf>) -> Self {
        self.tls.identity = Some((chain.into(), key.into()));
        self
    }

    fn options(&self) -> Result<(&Servers, ConnectOptions)> {
        let servers = self.servers.as_ref()?;
        let options = self.credentials.options(servers.login.as_ref())?;
        Ok((servers, self.tls.apply(options, servers.ask_for_tls())?))
    }

    async fn open(&self, domain: u32, shard: usize) -> Result<Arc<dyn Shard>> {
        let session = self.connector.session(|| self.options()).await?;
        let Self { name, shards, replicas, making, .. } = self;
        let plan = Plan { session, name, domain, shards: *shards, replicas: *replicas, making };
        Ok(Arc::new(plan.attach(shard).await?))
    }
}

impl Cluster for Backbone {
    fn address(&self) -> String {
        self.servers.as_ref().map(Servers::to_string).unwrap_or_default()
    }

    fn name(&self) -> &str {
        &self.name
    }

    fn shard_count(&self) -> usize {
        self.shards
    }

    fn trim_delay(&self) -> Duration {
        self.trim_delay
    }

    fn check(&self) -> Result<()> {
        let name = &self.name;
        // Subjects that start with `_` or `$` are NATS's own.
        let is_plain = name.starts_with(|c: char| c.is_ascii_alphanumeric())
            && name.chars().all(|c| c.is_ascii_alphanumeric() || "-_".contains(c));
        if !is_plain || name.len() > MAX_NAME_BYTES {
            return Err(format!(
                "a backbone cannot be named {name:?}: it takes up to {MAX_NAME_BYTES} ASCII letters, \
                 digits, `-` and `_`, and starts with a letter or digit"
            ));
        }
        if !(1..=MAX_SHARDS).contains(&self.shards) {
            return Err(format!("a backbone has from 1 to {MAX_SHARDS} shards"));
        }
        if self.replicas.is_some_and(|count| !(1..=MAX_REPLICAS).contains(&count)) {
            return Err(format!("a backbone has from 1 to {MAX_REPLICAS} replicas"));
        }
        self.options().map(drop)
    }

    fn attach(&self, domain: u32, shard: usize) -> Answer<'_, Arc<dyn Shard>> {
        Box::pin(async move {
            let opened = tokio::time::timeout(ATTACH_TIMEOUT, self.open(domain, shard)).await;
            opened.map_err(|_| format!("shard {shard} was not opened in {ATTACH_TIMEOUT:?}"))?
        })
    }
}

impl fmt::Debug for Backbone {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Backbone")
            .field("address", &self.address())
            .field("name", &self.name)
            .field("shards", &self.shards)
            .field("replicas", &self.replicas)
            .field("trim_delay", &self.trim_delay)
            .finish_non_exhaustive()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_secret_is_shown_however_its_url_is_mistyped() {
        let secrets =
            ["hush", "12/hush", "hush,hush", "12#hush", "12?hush", "hush@hush", "hush%ff"];
        for secret in secrets {
            for login in [secret.to_owned(), format!("hub:{secret}")] {
                for url in ["nats://@a:1", "@a:1", "http://@a", "nats://@a:port", "nats://@"] {
                    let backbone = Backbone::new(url.replace('@', &format!("{login}@")));
                    let shown = format!("{backbone:?} {:?}", backbone.check());
                    assert!(!shown.contains("hush"), "{shown}");
                }
            }
        }
        assert!(!format!("{:?}", Backbone::new("nats://a").secret("hush")).contains("hush"));
    }

    #[test]
    fn settings_that_could_never_work_are_refused() {
        let new = || Backbone::new("nats://a");
        assert_eq!(new().name("Plant-2_b").shards(64).replicas(5).check(), Ok(()));
        let cases = [
            (new().name("a.b"), "cannot be named"),
            (new().name("_INBOX"), "cannot be named"),
            (new().name(""), "cannot be named"),
            (new().shards(0), "1 to 64 shards"),
            (new().replicas(6), "1 to 5 replicas"),
            (new().secret(""), "is empty"),
            (new().secret("a").secret_file("b"), "one way"),
            (new().secret("a").credentials_file("b"), "one way"),
            (Backbone::new("nats://hub:a@a").secret("b"), "one way"),
            (Backbone::new("nats://token@a").credentials_file("b"), "one way"),
            (new().secret_file("absent"), "absent: "),
            (new().credentials_file("Cargo.toml"), "neither"),
            (new().tls_ca("Cargo.toml"), "no certificate"),
        ];
        for (backbone, words) in cases {
            let refusal = backbone.check().unwrap_err();
            assert!(refusal.contains(words), "{refusal}");
        }
    }
}
