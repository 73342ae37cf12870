//! The JSON of the other crates' types, for the description. A test holds real answers against it.

#![expect(dead_code, reason = "most of these types are only described")]

use serde::Serialize;
use serde_json::Value;
use utoipa::ToSchema;

use super::qos::{Life, Qos, StatusEnvelope, ViewState};

/// Every refusal.
#[derive(ToSchema)]
pub struct Failure {
    error: Fault,
}

/// A request that failed after it had some effect also has the members of its usual answer.
#[derive(ToSchema)]
pub struct Fault {
    /// A stable name.
    code: String,
    /// What is wrong, where, and how to mend it.
    message: String,
    /// The line of the feed, from 1.
    line: Option<u64>,
    /// The record of the feed, from 1.
    record: Option<u64>,
    field: Option<String>,
    /// The feed option that would settle the matter.
    option: Option<String>,
}

#[derive(Serialize, ToSchema)]
pub struct Removed {
    pub removed: String,
}

/// A caller who may not read `*` gets only the identity, the limits, and what concerns their topics.
#[derive(ToSchema)]
pub struct Node {
    participant: String,
    /// Its present run.
    epoch: String,
    name: String,
    version: String,
    domain: u32,
    #[schema(format = DateTime)]
    started_at: String,
    link_address: Option<String>,
    /// The patterns of the topics that it fetches.
    topics: Vec<String>,
    topic_count: u64,
    storage: Option<Storage>,
    /// Null unless it is a hub on a cluster.
    backbone: Option<super::backbone::Backbone>,
    counters: Option<Counters>,
    /// Whatever an operator should look into.
    warnings: Vec<String>,
    limits: crate::http::node::Limits,
}

#[derive(ToSchema)]
pub struct Storage {
    directory: Option<String>,
    disk_bytes: u64,
    max_disk_bytes: Option<u64>,
    retention: NodeRetention,
    memory_bytes: u64,
}

/// The node's own limits on each topic.
#[derive(ToSchema)]
pub struct NodeRetention {
    keep_last: Option<u32>,
    keep_samples: Option<u64>,
    keep_for: Option<String>,
}

/// Totals since the node started.
#[derive(ToSchema)]
pub struct Counters {
    samples_written: u64,
    samples_received: u64,
    samples_evicted: u64,
    samples_expired: u64,
    samples_superseded: u64,
    /// The samples recorded as lost, by the gap's reason.
    gap_samples: std::collections::BTreeMap<String, u64>,
    writes_refused: u64,
    syncs: SyncTimes,
}

#[derive(ToSchema)]
pub struct SyncTimes {
    count: u64,
    seconds: f64,
    /// Rising bounds in seconds, each with the number of syncs that took at most that long.
    buckets: Vec<Vec<f64>>,
}

#[derive(ToSchema)]
pub struct Peer {
    /// The address that is dialled, or that the link came from.
    address: String,
    dialled: bool,
    /// Whether it is dialled because discovery found it.
    discovered: bool,
    /// Whether it leads to another domain.
    gateway: bool,
    domain: Option<u32>,
    state: PeerState,
    participant: Option<String>,
    name: Option<String>,
    certificate: Option<Certificate>,
    /// The patterns of the topics that it fetches.
    topics: Vec<String>,
    /// The samples that it has and this node still wants.
    lag: u64,
    /// The samples that this node has and it still wants.
    backlog: u64,
    bytes_in: u64,
    bytes_out: u64,
    /// The cap each way, in bytes a second.
    bandwidth: Option<u64>,
    #[schema(format = DateTime)]
    last_contact: Option<String>,
    /// Why it is down.
    error: Option<String>,
}

/// The certificate that a peer has on a TLS link.
#[derive(ToSchema)]
pub struct Certificate {
    name: String,
    serial: String,
    issuer: String,
    #[schema(format = DateTime)]
    not_before: String,
    #[schema(format = DateTime)]
    not_after: String,
    hosts: Vec<String>,
    /// The patterns of the topics that its holder may send.
    send: Vec<String>,
    receive: Vec<String>,
    /// The domains that its holder may be in; any, if there are none.
    domains: Vec<u32>,
}

words! {
    PeerState { Connecting, CatchingUp, Live, Down }
    InstanceState { Alive, Disposed, Unregistered }
    Compatibility { None, Backward, Forward, Full, BackwardTransitive, ForwardTransitive, FullTransitive }
    EnvelopeKind { Sample, Dispose, Unregister, Gap }
    ChangeKind { Added, Removed, Renamed, Type, Symbols, Required, Default, Aliases, Reordered, Key }
}

/// Every part is optional. In a `PATCH`, null restores the default.
#[derive(ToSchema)]
#[schema(examples(json!({"key": ["city"], "qos": {"lifespan": "30d"}})))]
pub struct Definition {
    /// The key fields for a write that names none.
    key: Option<Vec<String>>,
    compatibility: Option<Compatibility>,
    qos: Option<Qos>,
}

/// A topic's settings, and what this node holds of it.
#[derive(ToSchema)]
pub struct Topic {
    name: String,
    key: Vec<String>,
    compatibility: Compatibility,
    qos: Qos,
    /// 0 if it was made by its first write.
    definition_version: u64,
    on_disk: bool,
    sample_count: u64,
    instance_count: u64,
    schema_count: u64,
    /// The samples that never came, and that peers are still asked for.
    missing_count: u64,
    /// Those of them that were lost to damage.
    damaged_count: u64,
    stored_bytes: u64,
    /// Why it is not being taken from peers.
    paused: Option<String>,
    /// Participants that defined it differently at the same time, and lost.
    conflicts: Vec<String>,
}

/// One (participant, instance) of a topic's repository.
#[derive(ToSchema)]
pub struct Instance {
    participant_key: String,
    instance_key: Vec<Option<String>>,
    sample_count: u64,
    state: InstanceState,
    last_seq: u64,
    #[schema(format = DateTime)]
    last_source_time: String,
}

/// It has `disposed` or `unregistered`, with the instance.
#[derive(ToSchema)]
pub struct Ended {
    disposed: Option<Vec<Option<String>>>,
    unregistered: Option<Vec<Option<String>>>,
    replicas: u64,
}

#[derive(ToSchema)]
pub struct Subscriber {
    name: String,
    /// What it last acknowledged.
    cursor: String,
}

/// Names a DCPSSchema record.
#[derive(ToSchema)]
pub struct SchemaId {
    key: String,
    seq: u32,
}

/// One record, or an array of them.
#[derive(Serialize, ToSchema)]
#[serde(untagged)]
pub enum Records {
    #[schema(value_type = Object)]
    One(Value),
    #[schema(value_type = Vec<Object>)]
    Many(Vec<Value>),
}

/// One line of a read.
#[derive(Serialize, ToSchema)]
#[serde(untagged)]
pub enum ReadLine {
    #[schema(value_type = Envelope)]
    Event(Value),
    #[schema(value_type = StatusEnvelope)]
    Status(Value),
}

/// A sample, the end of an instance, or a gap.
#[derive(ToSchema)]
pub struct Envelope {
    kind: EnvelopeKind,
    participant: String,
    epoch: String,
    /// Give it as `after` to resume. There is none from a data reader, or in a topic with no history.
    cursor: Option<String>,
    /// From a data reader: the data writer, whose number is 0 for a plain write.
    writer: Option<String>,
    view_state: Option<ViewState>,
    instance_state: Option<Life>,
    seq: Option<u64>,
    instance: Option<Vec<Option<String>>>,
    #[schema(format = DateTime)]
    source_time: Option<String>,
    /// The partitions that it was written in, unless that is the default one.
    partition: Option<Vec<String>>,
    schema: Option<SchemaId>,
    /// The sample fills a hole, out of order.
    backfill: Option<bool>,
    /// A dispose has ended the sample.
    disposed: Option<bool>,
    #[schema(value_type = Option<Object>)]
    data: Option<Value>,
    /// A gap's first number.
    first_seq: Option<u64>,
    last_seq: Option<u64>,
    /// `superseded`, `evicted`, `expired`, `corrupt` or `unavailable`.
    reason: Option<String>,
    depth: Option<u32>,
}

/// A schema in Waystation's JSON form.
#[derive(ToSchema)]
pub struct Schema {
    key: Option<Vec<String>>,
    fields: Vec<Field>,
    /// The type of the top-level fields that are not listed.
    other_fields: Option<Value>,
}

#[derive(ToSchema)]
pub struct Field {
    name: String,
    /// Text such as `optional<float64>`, or an object if it holds a struct or an enum.
    r#type: Value,
    required: Option<bool>,
    default: Option<Value>,
    aliases: Option<Vec<String>>,
}

/// A DCPSSchema record.
#[derive(ToSchema)]
pub struct SchemaRecord {
    key: String,
    participant_key: String,
    topic_name: String,
    schema_seq: u32,
    field_count: u32,
    field_names: Vec<String>,
    field_types: Vec<String>,
    key_fields: Vec<String>,
    fingerprint: String,
    declared: bool,
    fields: Vec<Field>,
    other_fields: Option<Value>,
    /// The DDS type that its samples came in. Only its `name` is for clients.
    dds_type: Option<Value>,
}

#[derive(ToSchema)]
pub struct SchemaDiff {
    changes: Vec<Change>,
}

/// One difference between two schemas. Which members it has depends on `change`.
#[derive(ToSchema)]
pub struct Change {
    change: ChangeKind,
    path: Option<String>,
    r#type: Option<String>,
    required: Option<bool>,
    default: Option<String>,
    from: Option<Value>,
    to: Option<Value>,
}

/// What a node has and wants. Pass it on as it is.
#[derive(ToSchema)]
pub struct Have {
    format: u32,
    participant: String,
    domain: u32,
    topics: Vec<String>,
    streams: Vec<HaveStream>,
}

#[derive(ToSchema)]
pub struct HaveStream {
    topic: String,
    participant: String,
    epoch: String,
    lane: String,
    last: u64,
    holes: Option<Value>,
}

#[derive(ToSchema)]
pub struct BundleImport {
    /// The samples, disposes and unregisters that were new.
    stored_count: u64,
    complete: bool,
    damaged_bytes: u64,
    cut_short: bool,
    missing: Vec<Missing>,
    skipped_topics: Vec<String>,
}

#[derive(ToSchema)]
pub struct Missing {
    topic: String,
    /// `samples`, `schemas` or `definitions`.
    what: String,
    participant: String,
    first_seq: u64,
    last_seq: u64,
    cause: String,
}

#[derive(ToSchema)]
#[schema(value_type = String, format = Binary)]
pub struct Bytes(Vec<u8>);
