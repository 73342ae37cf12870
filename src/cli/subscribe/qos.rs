//! The flags with which `sub` reads through a data reader.

use serde_json::{Map, Value};

use crate::cli::failure::Failure;
use crate::cli::policies::{DURABILITIES, HEADING, Policies, duration, lay_over};

#[derive(clap::Args)]
#[command(next_help_heading = HEADING)]
pub struct Flags {
    /// Read through a data reader with the topic's policies, and not the stored record of every
    /// writer and partition. Each flag below does so too, and changes one policy
    #[arg(long)]
    topic_qos: bool,
    /// The partitions to read in, where `*` is any text and `?` any one character
    #[arg(long, value_name = "P1,P2", value_delimiter = ',')]
    partition: Option<Vec<String>>,
    /// The minimum durability that writers must offer; volatile skips the history
    #[arg(long, value_parser = DURABILITIES)]
    durability: Option<String>,
    /// The minimum source time between two samples of an instance
    #[arg(long, value_name = "DURATION", value_parser = duration)]
    time_based_filter: Option<Value>,
    /// Text for applications, which comes with the subscription
    #[arg(long, value_name = "TEXT")]
    user_data: Option<String>,
    #[command(flatten)]
    policies: Policies,
    /// Any policies of a reader or subscriber, as in '{"group_data":"panel"}'; flags override it
    #[arg(long, value_name = "JSON", value_parser = object)]
    qos: Option<Value>,
}

fn object(text: &str) -> Result<Value, serde_json::Error> {
    serde_json::from_str(text).map(Value::Object)
}

impl Flags {
    /// The `qos` parameter; `None` for a plain read.
    pub fn to_json(&self) -> Result<Option<String>, Failure> {
        let own = [
            ("partition", self.partition.clone().map(Value::from)),
            ("durability", self.durability.clone().map(Value::from)),
            ("time_based_filter", self.time_based_filter.clone()),
            ("user_data", self.user_data.clone().map(Value::from)),
        ];
        let mut qos = self.qos.clone().unwrap_or_else(|| Map::new().into());
        let count = lay_over(&mut qos, None, own.into_iter().chain(self.policies.settings()))
            .map_err(|cause| Failure::usage(format!("--qos {cause}")))?;
        Ok((count > 0 || self.topic_qos || self.qos.is_some()).then(|| qos.to_string()))
    }
}
