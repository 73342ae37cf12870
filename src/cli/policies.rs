//! The QoS flags that `topic set` and `sub` share, and laying flags over a JSON object of settings.

use serde_json::{Value, json};
use waystation_schema::model::parse_duration;

pub const HEADING: &str = "QoS policies";
pub const DURABILITIES: [&str; 4] = ["volatile", "transient_local", "transient", "persistent"];

/// A member's dotted path, and its value if the flag was given.
pub type Setting = (&'static str, Option<Value>);

#[derive(clap::Args)]
#[command(next_help_heading = HEADING)]
pub struct Policies {
    /// Whether a sample that finds no room waits, or is dropped
    #[arg(long, value_parser = ["best_effort", "reliable"])]
    reliability: Option<String>,
    /// The longest time between two samples of an instance, or `none`
    #[arg(long, value_name = "DURATION", value_parser = period)]
    deadline: Option<Value>,
    /// How long a data writer may hold samples back, to send them together
    #[arg(long, value_name = "DURATION", value_parser = duration)]
    latency_budget: Option<Value>,
    /// Whether a data reader gets every writer of an instance, or only the strongest
    #[arg(long, value_parser = ["shared", "exclusive"])]
    ownership: Option<String>,
    /// How data writers show that they are alive
    #[arg(long, value_name = "KIND")]
    #[arg(value_parser = ["automatic", "manual_by_participant", "manual_by_topic"])]
    liveliness: Option<String>,
    /// The longest time between two signs of a data writer's liveliness, or `none`
    #[arg(long, value_name = "DURATION", value_parser = period)]
    lease_duration: Option<Value>,
    /// How a data reader orders an instance's samples
    #[arg(long, value_name = "ORDER")]
    #[arg(value_parser = ["by_reception_timestamp", "by_source_timestamp"])]
    destination_order: Option<String>,
    /// HISTORY: the newest samples of each instance that a data reader keeps, or `none` for all
    #[arg(long, value_name = "N", value_parser = limit)]
    cache_depth: Option<Value>,
    /// RESOURCE_LIMITS: the most samples in a data reader or data writer, or `none`
    #[arg(long, value_name = "N", value_parser = limit)]
    cache_max_samples: Option<Value>,
    /// RESOURCE_LIMITS: the most instances, or `none`
    #[arg(long, value_name = "N", value_parser = limit)]
    cache_max_instances: Option<Value>,
    /// RESOURCE_LIMITS: the most samples of one instance, or `none`
    #[arg(long, value_name = "N", value_parser = limit)]
    cache_max_samples_per_instance: Option<Value>,
}

impl Policies {
    /// With paths inside a `qos` object.
    pub fn settings(&self) -> Vec<Setting> {
        let word = |word: &Option<String>| word.as_deref().map(Value::from);
        let history = self.cache_depth.as_ref().map(|depth| {
            json!({"kind": if depth.is_null() { "keep_all" } else { "keep_last" }, "depth": depth})
        });
        vec![
            ("reliability", word(&self.reliability)),
            ("deadline", self.deadline.clone()),
            ("latency_budget", self.latency_budget.clone()),
            ("ownership", word(&self.ownership)),
            ("liveliness.kind", word(&self.liveliness)),
            ("liveliness.lease_duration", self.lease_duration.clone()),
            ("destination_order", word(&self.destination_order)),
            ("history", history),
            ("resource_limits.max_samples", self.cache_max_samples.clone()),
            ("resource_limits.max_instances", self.cache_max_instances.clone()),
            (
                "resource_limits.max_samples_per_instance",
                self.cache_max_samples_per_instance.clone(),
            ),
        ]
    }
}

/// Sets those that were given, under the member `within` if there is one, and counts them.
pub fn lay_over(
    object: &mut Value,
    within: Option<&str>,
    settings: impl IntoIterator<Item = Setting>,
) -> Result<usize, String> {
    let mut count = 0;
    for (path, value) in settings {
        let Some(value) = value else { continue };
        let path: Vec<_> = within.into_iter().chain(path.split('.')).collect();
        let slot = path.iter().try_fold(&mut *object, |parent, name| {
            (parent.is_object() || parent.is_null()).then(|| &mut parent[name])
        });
        *slot.ok_or_else(|| format!("has no object to hold {}", path.join(".")))? = value;
        count += 1;
    }
    Ok(count)
}

pub fn duration(text: &str) -> Result<Value, String> {
    parse_duration(text).map(|_| text.into()).map_err(|cause| cause.to_string())
}

/// A duration, or `none`.
pub fn period(text: &str) -> Result<Value, String> {
    if text == "none" { Ok(Value::Null) } else { duration(text) }
}

/// A count, or `none`.
pub fn limit(text: &str) -> Result<Value, &'static str> {
    match text {
        "none" => Ok(Value::Null),
        _ => text.parse::<u64>().map(Value::from).or(Err("it takes a count, or `none`")),
    }
}
