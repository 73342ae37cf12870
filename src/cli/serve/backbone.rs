//! The flags for a hub on a NATS cluster.

use std::path::PathBuf;
use std::time::Duration;

use waystation::ParticipantBuilder;
use waystation_schema::model::parse_duration;

use crate::cli::failure::Failure;

const BACKBONE: &str = "Backbone (in a build with the feature `backbone`)";

#[derive(clap::Args, Default, PartialEq)]
#[group(skip)]
pub struct Args {
    /// Share the history with other hubs through this NATS JetStream cluster, as
    /// nats://[USER[:PASSWORD]@]HOST[:PORT] or tls://...; may be repeated
    #[arg(long, env = "WAYSTATION_BACKBONE", value_name = "URL", value_delimiter = ',')]
    #[arg(help_heading = BACKBONE, hide_env_values = true)]
    backbone: Vec<String>,
    /// Hubs of one domain and name share a history [default: waystation]
    #[arg(long, env = "WAYSTATION_BACKBONE_NAME", value_name = "NAME", help_heading = BACKBONE)]
    backbone_name: Option<String>,
    /// The JetStream streams to spread topics over; the same on every hub, for good [default: 8]
    #[arg(long, env = "WAYSTATION_BACKBONE_SHARDS", value_name = "N", help_heading = BACKBONE)]
    backbone_shards: Option<usize>,
    /// The servers that hold each stream [default: 3 in a cluster, and otherwise 1]
    #[arg(long, env = "WAYSTATION_BACKBONE_REPLICAS", value_name = "N", help_heading = BACKBONE)]
    backbone_replicas: Option<usize>,
    /// How long samples stay in the cluster after their topic has let go of them [default: 1h]
    #[arg(long, env = "WAYSTATION_BACKBONE_TRIM_DELAY", value_name = "DURATION")]
    #[arg(help_heading = BACKBONE, value_parser = parse_duration)]
    backbone_trim_delay: Option<Duration>,
    /// Sign in with this .creds file, or this file of a user's nkey seed
    #[arg(long, env = "WAYSTATION_BACKBONE_CREDENTIALS", value_name = "FILE")]
    #[arg(help_heading = BACKBONE, hide_env_values = true)]
    backbone_credentials: Option<PathBuf>,
    /// The password of the URL's USER, or else a token; other users can see a flag, so prefer the
    /// variable or --backbone-secret-file
    #[arg(long, env = "WAYSTATION_BACKBONE_SECRET", value_name = "SECRET")]
    #[arg(help_heading = BACKBONE, hide_env_values = true, allow_hyphen_values = true)]
    backbone_secret: Option<String>,
    /// A file that holds that password or token
    #[arg(long, env = "WAYSTATION_BACKBONE_SECRET_FILE", value_name = "FILE")]
    #[arg(help_heading = BACKBONE, hide_env_values = true)]
    backbone_secret_file: Option<PathBuf>,
    /// Insist on TLS, and trust only the authorities of this PEM file [default: the system's]
    #[arg(long, env = "WAYSTATION_BACKBONE_CA", value_name = "FILE", help_heading = BACKBONE)]
    backbone_ca: Option<PathBuf>,
    /// Insist on TLS, and show the servers this certificate chain, in PEM
    #[arg(long, env = "WAYSTATION_BACKBONE_CERT", value_name = "FILE", help_heading = BACKBONE)]
    backbone_cert: Option<PathBuf>,
    /// The private key of --backbone-cert, in PEM
    #[arg(long, env = "WAYSTATION_BACKBONE_KEY", value_name = "FILE")]
    #[arg(help_heading = BACKBONE, hide_env_values = true)]
    backbone_key: Option<PathBuf>,
}

impl Args {
    pub fn apply(&self, node: ParticipantBuilder) -> Result<ParticipantBuilder, Failure> {
        if *self == Self::default() {
            return Ok(node);
        }
        if self.backbone.is_empty() {
            return Err(Failure::usage("the other --backbone settings need --backbone"));
        }
        if self.backbone_cert.is_some() != self.backbone_key.is_some() {
            return Err(Failure::usage("give both --backbone-cert and --backbone-key, or neither"));
        }
        self.join(node)
    }

    #[cfg(feature = "backbone")]
    fn join(&self, node: ParticipantBuilder) -> Result<ParticipantBuilder, Failure> {
        use waystation::Backbone;
        let mut backbone = Backbone::new(self.backbone.join(","));
        backbone = self.backbone_name.iter().fold(backbone, Backbone::name);
        backbone = self.backbone_shards.into_iter().fold(backbone, Backbone::shards);
        backbone = self.backbone_replicas.into_iter().fold(backbone, Backbone::replicas);
        backbone = self.backbone_trim_delay.into_iter().fold(backbone, Backbone::trim_delay);
        backbone = self.backbone_credentials.iter().fold(backbone, Backbone::credentials_file);
        backbone = self.backbone_secret.iter().fold(backbone, Backbone::secret);
        backbone = self.backbone_secret_file.iter().fold(backbone, Backbone::secret_file);
        backbone = self.backbone_ca.iter().fold(backbone, Backbone::tls_ca);
        if let (Some(chain), Some(key)) = (&self.backbone_cert, &self.backbone_key) {
            backbone = backbone.tls_certificate(chain, key);
        }
        Ok(node.backbone(backbone))
    }

    #[cfg(not(feature = "backbone"))]
    fn join(&self, _: ParticipantBuilder) -> Result<ParticipantBuilder, Failure> {
        Err(Failure::usage("this build has no backbone").and("install it with --features backbone"))
    }
}
