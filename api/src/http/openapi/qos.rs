//! The JSON of the QoS policies, and of the entities that have them, for the description.

#![expect(dead_code, reason = "these types are only described")]
#![expect(clippy::enum_variant_names, reason = "they are the API's words")]

use serde::Serialize;
use utoipa::ToSchema;

words! {
    Durability { Volatile, TransientLocal, Transient, Persistent }
    Reliability { BestEffort, Reliable }
    HistoryKind { KeepAll, KeepLast }
    Ownership { Shared, Exclusive }
    LivelinessKind { Automatic, ManualByParticipant, ManualByTopic }
    DestinationOrder { ByReceptionTimestamp, BySourceTimestamp }
    WhenFull { Reject, EvictOldest }
    AccessScope { Instance, Topic, Group }
    ViewState { New, NotNew }
    Life { Alive, Disposed, NoWriters }
    StatusKind { Status }
    Status { Matched, IncompatibleQos, DeadlineMissed, Liveliness, SampleLost, SampleRejected }
    Rejection { MaxSamples, MaxInstances, MaxSamplesPerInstance, MaxMemoryBytes }
}

#[derive(Serialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Qos {
    durability: Option<Durability>,
    reliability: Option<Reliability>,
    /// The age at which a sample expires, such as `30d`.
    lifespan: Option<String>,
    durability_service: Option<DurabilityService>,
    /// Text for applications, up to 2,048 bytes.
    topic_data: Option<String>,
    history: Option<History>,
    resource_limits: Option<ResourceLimits>,
    /// The longest time between two samples of an instance, such as `100ms`.
    deadline: Option<String>,
    /// How long a data writer may hold samples back, such as `100us`.
    latency_budget: Option<String>,
    transport_priority: Option<i32>,
    ownership: Option<Ownership>,
    liveliness: Option<Liveliness>,
    destination_order: Option<DestinationOrder>,
}

/// What a data reader's cache keeps.
#[derive(Serialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct History {
    kind: Option<HistoryKind>,
    #[schema(minimum = 1, format = "uint32")]
    depth: Option<u32>,
}

#[derive(Serialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct ResourceLimits {
    #[schema(minimum = 1, format = "uint64")]
    max_samples: Option<u64>,
    #[schema(minimum = 1, format = "uint64")]
    max_instances: Option<u64>,
    #[schema(minimum = 1, format = "uint64")]
    max_samples_per_instance: Option<u64>,
}

#[derive(Serialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Liveliness {
    kind: Option<LivelinessKind>,
    /// The longest time between two signs of life, such as `1s`.
    lease_duration: Option<String>,
}

#[derive(Serialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct DurabilityService {
    history_kind: Option<HistoryKind>,
    #[schema(minimum = 1, format = "uint32")]
    history_depth: Option<u32>,
    #[schema(minimum = 1, format = "uint64")]
    max_samples: Option<u64>,
    #[schema(minimum = 1, format = "uint64")]
    max_instances: Option<u64>,
    #[schema(minimum = 1, format = "uint64")]
    max_samples_per_instance: Option<u64>,
    /// How long a disposed instance keeps its samples, such as `1d`.
    service_cleanup_delay: Option<String>,
    when_full: Option<WhenFull>,
}

/// The policies that data writers and data readers both have.
#[derive(Serialize, ToSchema)]
pub struct EntityQos {
    user_data: String,
    durability: Durability,
    history: History,
    resource_limits: ResourceLimits,
    deadline: Option<String>,
    latency_budget: String,
    ownership: Ownership,
    liveliness: Liveliness,
    reliability: Reliability,
    destination_order: DestinationOrder,
}

#[derive(Serialize, ToSchema)]
pub struct WriterQos {
    #[serde(flatten)]
    common: EntityQos,
    durability_service: DurabilityService,
    lifespan: Option<String>,
    transport_priority: i32,
    ownership_strength: i32,
    /// How long a reliable write waits for room.
    max_blocking_time: String,
}

#[derive(Serialize, ToSchema)]
pub struct ReaderQos {
    #[serde(flatten)]
    common: EntityQos,
    max_memory_bytes: u64,
    /// The least source time between two samples of an instance.
    time_based_filter: String,
}

/// A publisher's or a subscriber's policies.
#[derive(ToSchema)]
pub struct GroupQos {
    group_data: String,
    /// Empty for the default partition.
    partition: Vec<String>,
    presentation: Presentation,
}

#[derive(ToSchema)]
pub struct Presentation {
    access_scope: AccessScope,
    coherent_access: bool,
    ordered_access: bool,
}

/// A sample of DCPSParticipant.
#[derive(ToSchema)]
pub struct Participant {
    key: String,
    name: String,
    user_data: String,
}

/// A data writer: a sample of DCPSPublication.
#[derive(ToSchema)]
pub struct Publication {
    /// `participant/epoch/number`.
    key: String,
    participant_key: String,
    topic_name: String,
    topic_data: String,
    qos: WriterQos,
    publisher: GroupQos,
}

/// A data reader: a sample of DCPSSubscription.
#[derive(ToSchema)]
pub struct Subscription {
    key: String,
    participant_key: String,
    topic_name: String,
    topic_data: String,
    qos: ReaderQos,
    subscriber: GroupQos,
}

/// How a read's data reader stands. The totals count from the start of the read.
#[derive(ToSchema)]
pub struct StatusEnvelope {
    kind: StatusKind,
    /// What is new since the last one.
    changed: Vec<Status>,
    /// The data writers that it is matched with now.
    matched: u64,
    matched_total: u64,
    incompatible_total: u64,
    /// The policy in which a writer last offered too little, such as `DEADLINE`.
    last_incompatible: Option<String>,
    deadline_missed_total: u64,
    last_missed_instance: Option<Vec<Option<String>>>,
    alive_writers: u64,
    liveliness_lost_total: u64,
    lost_total: u64,
    rejected_total: u64,
    last_rejected: Option<Rejection>,
}
