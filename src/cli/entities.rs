//! `waystation participants`, `publications` and `subscriptions`.

use waystation::TopicName;

use super::client::{Client, NodeArg};
use super::failure::Failure;
use super::output::Style;
use super::sheet::Column;

#[derive(clap::Args)]
pub struct Args {
    /// Only those of this topic
    #[arg(long)]
    topic: Option<TopicName>,
    #[command(flatten)]
    node: NodeArg,
    #[command(flatten)]
    style: Style,
}

/// The policies on which a match most often turns.
const MATCHED_ON: [Column; 5] = [
    ("durability", "qos.durability"),
    ("reliability", "qos.reliability"),
    ("deadline", "qos.deadline"),
    ("lease", "qos.liveliness.lease_duration"),
    ("ownership", "qos.ownership"),
];

impl Args {
    fn list(self, route: &str, columns: &[&[Column]]) -> Result<(), Failure> {
        let client = Client::new(&self.node)?;
        let topic = self.topic.as_ref().map(TopicName::as_str);
        let answer = client.text(client.get(&[route]).query(&[("topic", topic)]))?;
        self.style.list(&answer, &columns.concat())
    }
}

pub fn participants(args: Args) -> Result<(), Failure> {
    args.list("participants", &[&[("name", "name"), ("key", "key"), ("user data", "user_data")]])
}

pub fn publications(args: Args) -> Result<(), Failure> {
    let first = [("topic", "topic_name"), ("partition", "publisher.partition")];
    let last = [("strength", "qos.ownership_strength"), ("key", "key")];
    args.list("publications", &[&first, &MATCHED_ON, &last])
}

pub fn subscriptions(args: Args) -> Result<(), Failure> {
    let first = [("topic", "topic_name"), ("partition", "subscriber.partition")];
    args.list("subscriptions", &[&first, &MATCHED_ON, &[("key", "key")]])
}
