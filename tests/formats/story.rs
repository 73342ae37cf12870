//! The made-up data: what is written, and what a reader must get of it.

use std::time::Duration;

use waystation::{
    Batch, Durability, Event, Field, GroupQos, IdempotencyKey, InstanceKey, Ownership, Participant,
    Record, Schema, Timestamp, TopicDefinition, Type, Value, Writer,
};

use crate::events;

/// Enough for a block to be stored by field.
const TIDES: i64 = 130;
/// The runs that write. Compaction comes after the first.
pub const RUNS: i64 = 2;

fn every_type(run: i64) -> (Schema, Record) {
    let parsed = |json: &str| json.parse::<Value>().unwrap();
    let place = [Field::new("x", Type::Int8), Field::new("y", Type::Int8).required(false)];
    let fields: Vec<(&str, Type, Value)> = vec![
        ("run", Type::Int64, run.into()),
        ("bool", Type::Bool, true.into()),
        ("int8", Type::Int8, i8::MIN.into()),
        ("int16", Type::Int16, i16::MIN.into()),
        ("int32", Type::Int32, i32::MIN.into()),
        ("int64", Type::Int64, i64::MIN.into()),
        ("uint8", Type::UInt8, u8::MAX.into()),
        ("uint16", Type::UInt16, u16::MAX.into()),
        ("uint32", Type::UInt32, u32::MAX.into()),
        ("uint64", Type::UInt64, u64::MAX.into()),
        ("float32", Type::Float32, 0.25.into()),
        ("float64", Type::Float64, (-1.5e-300).into()),
        ("decimal", Type::Decimal, parsed("12345678901234567890.123456789")),
        ("string", Type::String, "밀물 \"high\"\n".into()),
        ("bytes", Type::Bytes, vec![0u8, 255, 7].into()),
        ("timestamp", Type::Timestamp, Timestamp::from_unix_nanos(-1_234_567_890).into()),
        ("enum", Type::enumeration(["ebb", "flood"]), "flood".into()),
        ("null", Type::optional(Type::String), Value::Null),
        ("optional", Type::optional(Type::Int8), 3.into()),
        ("sequence", Type::sequence(Type::Int16), parsed("[1,-2,3]")),
        ("array", Type::array(Type::Bool, 2), parsed("[false,true]")),
        ("map", Type::map(Type::Float64), parsed(r#"{"a":0.5,"b":2}"#)),
        ("bounded", Type::String.bounded(8), "short".into()),
        ("struct", Type::structure(place), parsed(r#"{"x":1}"#)),
        ("any", Type::Any, parsed(r#"[1,"two",{"three":null}]"#)),
        ("unknown", Type::sequence(Type::Unknown), parsed("[]")),
    ];
    let declared = fields.iter().map(|(name, ty, _)| Field::new(*name, ty.clone()));
    let renamed =
        Field::new(format!("note{run}"), Type::String).with_default("none").with_alias("note");
    let schema = Schema::builder().append_all(declared).append(renamed).key(["run"]);
    let record: Record = fields.into_iter().map(|(name, _, value)| (name, value)).collect();
    let record = record.with(format!("note{run}"), "given").with("unlisted", 9);
    (schema.other_fields(Some(Type::Int8)).build().unwrap(), record)
}

fn minute(n: i64) -> Timestamp {
    Timestamp::from_unix_nanos(n * 60_000_000_000)
}

fn tide(n: i64) -> Record {
    let harbour = ["Northquay", "Eastholm", "Saltby"][n as usize % 3];
    let record = Record::new().with("harbour", harbour).with("n", n);
    record.with("metres", n as f64 / 8.0 + 0.0625).with("rising", n % 2 == 0)
}

/// The write that a run makes under an idempotency key.
pub fn tides(writer: &Writer, run: i64) -> Batch {
    let schema = Schema::builder().field("harbour", Type::String).field("n", Type::Int32);
    let schema = schema.field("metres", Type::Float64).field("rising", Type::Bool);
    let mut batch = writer.batch(&schema.key(["harbour"]).build().unwrap());
    for n in run * TIDES..(run + 1) * TIDES {
        batch.push_at(&tide(n), minute(n)).unwrap();
    }
    batch.set_idempotency_key(IdempotencyKey::new(format!("tides {run}"), &[b"content"]));
    batch
}

fn valve(name: impl Into<Value>, percent: i64) -> Record {
    Record::new().with("name", name).with("percent", percent)
}

/// One run's writes. Each run writes something of every kind.
pub async fn tell(node: &Participant, run: i64) {
    let (schema, record) = every_type(run);
    node.declare_schema("every type", &schema).await.unwrap();
    node.writer("every type").unwrap().write(&record).await.unwrap();

    let writer = node.writer("tides").unwrap();
    writer.submit(tides(&writer, run)).unwrap().await.unwrap();
    let cursor = events(node, "tides").await[(run * TIDES + 9) as usize].cursor();
    node.acknowledge("tides", &format!("archive {run}"), cursor).await.unwrap();

    // A disposed instance must outlast every run of these tests.
    let mut definition = TopicDefinition::default().with_key(["name"]).keep_last(2);
    definition.qos.durability_service.service_cleanup_delay = Duration::from_secs(36_500 * 86_400);
    definition.qos.topic_data = format!("run {run}");
    node.define_topic("plant/밸브", definition).await.unwrap();
    let mut writer = node.writer("plant/밸브").unwrap();
    let [gone, idle] = ["gone", "idle"].map(|name| Value::from(format!("{name}{run}")));
    let records = [1, 2, 3].map(|step| valve("main", run * 10 + step));
    writer.write_all(&records).await.unwrap();
    writer.write_all(&[valve(gone.clone(), 0), valve(idle.clone(), 0)]).await.unwrap();
    writer.dispose(&InstanceKey::from_values([gone])).await.unwrap();
    writer.unregister_instance(&InstanceKey::from_values([idle])).await.unwrap();

    let publisher = node.publisher(GroupQos::in_partition(["north"])).unwrap();
    let writer = publisher.data_writer("alarms").key(["name"]).qos(|qos| {
        (qos.durability, qos.ownership) = (Durability::Persistent, Ownership::Exclusive);
        qos.ownership_strength = 7;
    });
    let writer = writer.open().await.unwrap();
    writer.write(&valve("main", run)).unwrap();
    writer.flush().unwrap();

    // The first run's is large, so that most of its segment is dead.
    let mut random = fastrand::Rng::with_seed(1);
    let noise = std::iter::repeat_with(|| random.u8(..)).take(if run == 0 { 100_000 } else { 4 });
    let writer = node.writer("purged").unwrap();
    writer.write(&Record::new().with("noise", Value::Bytes(noise.collect()))).await.unwrap();
    node.purge_topic("purged").await.unwrap();
}

async fn data(node: &Participant, topic: &str) -> Vec<Record> {
    let samples = events(node, topic).await.into_iter().filter_map(Event::into_sample);
    samples.map(|sample| sample.data).collect()
}

/// Compares the samples with what was written, types and all.
pub async fn assert_told(node: &Participant) {
    let typed: Vec<_> = (0..RUNS).map(|run| every_type(run).1).collect();
    assert_eq!(data(node, "every type").await, typed);
    let tides = events(node, "tides").await.into_iter().map(|event| event.into_sample().unwrap());
    let tides: Vec<_> = tides.map(|tide| (tide.seq, tide.source_time, tide.data)).collect();
    let written = (0..RUNS * TIDES).map(|n| (n as u64 + 1, minute(n), tide(n)));
    assert_eq!(tides, written.collect::<Vec<_>>());
    let kept = [("gone0", 0), ("idle0", 0), ("main", 12), ("main", 13), ("gone1", 0), ("idle1", 0)];
    assert_eq!(data(node, "plant/밸브").await, kept.map(|(name, percent)| valve(name, percent)));
    assert_eq!(data(node, "purged").await, []);

    // An exclusive reader in that partition matches only if the labels say what they did.
    let subscriber = node.subscriber(GroupQos::in_partition(["north"])).unwrap();
    let reader = subscriber.data_reader("alarms").wait(Duration::ZERO).qos(|qos| {
        (qos.durability, qos.ownership) = (Durability::Persistent, Ownership::Exclusive);
    });
    let reader = reader.open().await.unwrap();
    crate::patiently(reader.history_condition().ready()).await;
    let taken = reader.take(&waystation::Select::all()).unwrap();
    let taken: Vec<_> = taken.into_iter().filter_map(|sample| sample.data).collect();
    assert_eq!(taken, [valve("main", 0), valve("main", 1)]);
}
