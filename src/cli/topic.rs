//! `waystation topic`.

use std::path::PathBuf;

use reqwest::Method;
use serde_json::{Map, Value, json};
use waystation::{Compatibility, InstanceKey, TopicName};
use waystation_api::feed;

use super::Group;
use super::client::Client;
use super::failure::Failure;
use super::output::tell;
use super::policies::{self, DURABILITIES, Policies, duration, lay_over, limit, period};
use super::replicas::Replicas;
use super::sheet::Column;
use super::subscribe::{parse_instance, parse_subscriber};

#[derive(clap::Subcommand)]
pub enum Command {
    /// List the topics
    List,
    /// Show a topic's settings and what the node holds of it
    Show {
        /// The topic
        topic: TopicName,
    },
    /// Change the settings that are named, on every node, creating the topic if necessary
    #[command(override_usage = "waystation topic set <TOPIC> <SETTING>...")]
    Set {
        /// The topic
        topic: TopicName,
        /// Say how many samples and instances this would delete from the node, and change nothing
        #[arg(long)]
        dry_run: bool,
        #[command(flatten)]
        settings: Box<Settings>,
    },
    /// Permanently remove a topic's samples from this node
    Purge {
        /// The topic
        topic: TopicName,
    },
    /// List a topic's instances
    Instances {
        /// The topic
        topic: TopicName,
    },
    /// End an instance, on every node
    Dispose {
        /// The topic
        topic: TopicName,
        /// The key's values, as in '["Seoul",7]', or a lone value
        #[arg(value_parser = parse_instance, allow_negative_numbers = true)]
        instance: InstanceKey,
        /// Only say that this node will write no more to it
        #[arg(long)]
        unregister: bool,
        /// Tell the data readers of these partitions
        #[arg(long, value_name = "P1,P2")]
        partition: Option<String>,
        #[command(flatten)]
        replicas: Replicas,
    },
    /// List a topic's durable subscribers
    Subscribers {
        /// The topic
        topic: TopicName,
        /// Remove this subscriber instead of listing them
        #[arg(long, value_name = "NAME", value_parser = parse_subscriber)]
        remove: Option<String>,
    },
}

#[derive(clap::Args)]
pub struct Settings {
    /// A JSON file of settings, in the form that `topic show --json` prints; flags override it
    #[arg(long)]
    file: Option<PathBuf>,
    /// The key fields for writes that name none
    #[arg(long, value_name = "F1,F2", value_parser = key)]
    key: Option<Value>,
    /// What a new schema must keep to: none, backward, forward, full, or those with _transitive
    #[arg(long, value_name = "RULE")]
    compatibility: Option<Compatibility>,
    /// Where history is kept
    #[arg(long, value_parser = DURABILITIES)]
    durability: Option<String>,
    /// The age at which a sample expires, or `none`
    #[arg(long, value_name = "DURATION", value_parser = period)]
    lifespan: Option<Value>,
    /// Whether an instance keeps every sample or its newest
    #[arg(long, value_parser = ["keep_all", "keep_last"])]
    history_kind: Option<String>,
    /// How many samples an instance keeps; implies keep_last
    #[arg(long, value_name = "N")]
    history_depth: Option<u32>,
    /// The most samples in the topic, or `none`
    #[arg(long, value_name = "N", value_parser = limit)]
    max_samples: Option<Value>,
    /// The most instances in the topic, or `none`
    #[arg(long, value_name = "N", value_parser = limit)]
    max_instances: Option<Value>,
    /// The most samples of one writer in one instance, or `none`
    #[arg(long, value_name = "N", value_parser = limit)]
    max_samples_per_instance: Option<Value>,
    /// How long a disposed instance keeps its samples
    #[arg(long, value_name = "DURATION", value_parser = duration)]
    service_cleanup_delay: Option<Value>,
    /// What happens at a limit
    #[arg(long, value_parser = ["reject", "evict_oldest"])]
    when_full: Option<String>,
    /// On every link, samples with a higher priority overtake those with a lower one
    #[arg(long, value_name = "N", allow_negative_numbers = true, help_heading = policies::HEADING)]
    transport_priority: Option<i32>,
    /// Text for applications, which comes with each publication and subscription
    #[arg(long, value_name = "TEXT", help_heading = policies::HEADING)]
    topic_data: Option<String>,
    #[command(flatten)]
    policies: Policies,
}

fn key(text: &str) -> Result<Value, feed::Error> {
    let mut options = feed::Options::default();
    options.set("key", text).map(|()| options.key.into())
}

impl Settings {
    fn into_patch(self) -> Result<Value, Failure> {
        let mut patch = Value::Object(match &self.file {
            Some(path) => {
                let text = std::fs::read_to_string(path).map_err(|e| Failure::in_file(path, e))?;
                serde_json::from_str(text.trim_start_matches('\u{feff}'))
                    .map_err(|cause| Failure::in_file(path, cause))?
            }
            None => Map::new(),
        });
        let kind = self.history_kind.or(self.history_depth.map(|_| "keep_last".to_owned()));
        let drops_depth = (kind.as_deref() == Some("keep_all")).then_some(Value::Null);
        let own =
            [("key", self.key), ("compatibility", self.compatibility.map(|rule| json!(rule)))];
        let depth = self.history_depth.map(Value::from).or(drops_depth);
        let qos = [
            ("durability", self.durability.map(Value::from)),
            ("lifespan", self.lifespan),
            ("durability_service.history_kind", kind.map(Value::from)),
            ("durability_service.history_depth", depth),
            ("durability_service.max_samples", self.max_samples),
            ("durability_service.max_instances", self.max_instances),
            ("durability_service.max_samples_per_instance", self.max_samples_per_instance),
            ("durability_service.service_cleanup_delay", self.service_cleanup_delay),
            ("durability_service.when_full", self.when_full.map(Value::from)),
            ("transport_priority", self.transport_priority.map(Value::from)),
            ("topic_data", self.topic_data.map(Value::from)),
        ];
        let qos = qos.into_iter().chain(self.policies.settings());
        let misshapen = |cause| Failure::new(format!("the file {cause}"));
        let count = lay_over(&mut patch, None, own).map_err(misshapen)?
            + lay_over(&mut patch, Some("qos"), qos).map_err(misshapen)?;
        if count == 0 && self.file.is_none() {
            return Err(Failure::usage("a setting is required; `topic set --help` lists them"));
        }
        Ok(patch)
    }
}

pub fn run(Group { command, node, style }: Group<Command>) -> Result<(), Failure> {
    let client = Client::new(&node)?;
    let list = |request, columns: &[Column]| style.list(&client.text(request)?, columns);
    let object = |request| style.object(&client.text(request)?);
    match command {
        Command::List => list(
            client.get(&["topics"]),
            &[
                ("name", "name"),
                ("key", "key"),
                ("durability", "qos.durability"),
                ("samples", "sample_count"),
                ("instances", "instance_count"),
                ("schemas", "schema_count"),
                ("size", "stored_bytes"),
                ("missing", "missing_count"),
                ("damaged", "damaged_count"),
                ("paused", "paused"),
            ],
        ),
        Command::Show { topic } => object(client.on_topic(Method::GET, &topic, &[])),
        Command::Set { topic, settings, dry_run } => {
            let request =
                client.on_topic(Method::PATCH, &topic, &[]).query(&[("dry_run", dry_run)]);
            let patch = settings.into_patch()?;
            let answer = client.text(request.json(&patch))?;
            if patch["qos"]["ownership"] == "exclusive" {
                let remark = "a plain `sub` prints what every writer stored; \
                    `sub --topic-qos` prints only the samples of each instance's owner";
                tell("note", remark);
            }
            style.object_without(&answer, &["definition"])
        }
        Command::Purge { topic } => object(client.on_topic(Method::DELETE, &topic, &[])),
        Command::Instances { topic } => list(
            client.on_topic(Method::GET, &topic, &["instances"]),
            &[
                ("instance", "instance_key"),
                ("state", "state"),
                ("samples", "sample_count"),
                ("last written", "last_source_time"),
                ("participant", "participant_key"),
            ],
        ),
        Command::Dispose { topic, instance, unregister, partition, replicas } => object(
            client
                .on_topic(Method::DELETE, &topic, &["instances"])
                .query(&[("instance", instance.as_str()), ("unregister", &unregister.to_string())])
                .query(&[("partition", partition)])
                .query(&replicas.to_pairs()),
        ),
        Command::Subscribers { topic, remove: None } => list(
            client.on_topic(Method::GET, &topic, &["subscribers"]),
            &[("name", "name"), ("cursor", "cursor")],
        ),
        Command::Subscribers { topic, remove: Some(name) } => {
            object(client.on_topic(Method::DELETE, &topic, &["subscribers", &name]))
        }
    }
}
