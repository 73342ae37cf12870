//! Writers: schemas, instances, and what they refuse.

use serde::{Deserialize, Serialize};
use waystation::{
    Compatibility, ErrorKind, Field, IdempotencyKey, InstanceState, Participant, Record, Schema,
    TopicDefinition, Type,
};
use waystation_node::BatchExt;

use crate::support::{events, history, record, relay, sample_count, start, write};

#[derive(Debug, PartialEq, Serialize, Deserialize)]
struct Reading {
    city: String,
    celsius: f64,
    wind: Option<u8>,
}

#[tokio::test]
async fn serde_structs_come_back_as_they_were_written() {
    let node = start(relay(), &[]).await;
    let readings = [
        Reading { city: "Seoul".into(), celsius: 3.0, wind: None },
        Reading { city: "Oslo".into(), celsius: -0.1, wind: Some(9) },
    ];
    let writer = node.writer("t").unwrap().with_key(["city"]);
    for reading in &readings {
        writer.write_struct(reading).await.unwrap();
    }
    let mut reader = node.reader("t").once().open_as::<Reading>().await.unwrap();
    let read =
        events(&mut reader, 9).await.into_iter().map(|event| event.into_sample().unwrap().data);
    assert_eq!(read.collect::<Vec<_>>(), readings);
}

#[tokio::test]
async fn shapes_in_turn_reuse_their_numbers() {
    let node = start(relay(), &[]).await;
    let mut writer = node.writer("t").unwrap();
    let mut seqs = Vec::new();
    for name in ["a", "b", "a", "b"] {
        let schema = Schema::builder().field(name, Type::Bool).build().unwrap();
        seqs.push(writer.register_schema(schema).await.unwrap().schema_seq());
    }
    assert_eq!(seqs, [1, 2, 1, 2]);
    assert_eq!(
        writer.write(&record(r#"{"a":true}"#)).await.unwrap_err().kind(),
        ErrorKind::InvalidSample
    );
    writer.unregister_schema();
    assert_eq!(writer.write(&record(r#"{"c":1}"#)).await.unwrap().schema.unwrap().schema_seq(), 3);
}

#[tokio::test]
async fn instances_are_registered_looked_up_and_unregistered() {
    let node = start(relay(), &[]).await;
    let mut writer = node.writer("t").unwrap().with_key(["k"]);
    let (unused, used) = (record(r#"{"k":"unused"}"#), record(r#"{"k":7}"#));
    assert_eq!(writer.lookup_instance(&unused), Ok(None));
    let key = writer.register_instance(&unused).unwrap();
    assert_eq!(writer.lookup_instance(&unused), Ok(Some(key.clone())));
    writer.unregister_instance(&key).await.unwrap();
    assert_eq!(writer.lookup_instance(&unused), Ok(None));

    write(&node, "7=a").await;
    let key = writer.lookup_instance(&used).unwrap().unwrap();
    writer.unregister_instance(&key).await.unwrap();
    assert_eq!(node.instance("t", &key).unwrap()[0].state, InstanceState::Unregistered);
    assert_eq!(history(&node).await, r#"7=a ^["7"]"#);
}

#[tokio::test]
async fn one_bad_record_stores_none_of_its_write() {
    let node = start(relay().max_sample_bytes(100), &[]).await;
    let writer = node.writer("t").unwrap().with_key(["k"]);
    let large = Record::new().with("k", 2).with("v", "x".repeat(100));
    for (bad, kind) in
        [(record(r#"{"v":"x"}"#), ErrorKind::InvalidSample), (large, ErrorKind::SampleTooLarge)]
    {
        let error = writer.write_all(&[record(r#"{"k":1,"v":"x"}"#), bad]).await.unwrap_err();
        assert_eq!(error.kind(), kind);
        assert!(error.to_string().starts_with("record 2: "), "{error}");
    }
    assert_eq!(node.topic("t").unwrap_err().kind(), ErrorKind::UnknownTopic);
}

#[tokio::test]
async fn a_retry_with_the_same_idempotency_key_stores_nothing_twice() {
    let node = start(relay(), &[]).await;
    let (writer, schema) =
        (node.writer("t").unwrap(), Schema::builder().field("n", Type::Int8).build().unwrap());
    for repeated in [false, true] {
        let mut batch = writer.batch(&schema);
        batch.push(&record(r#"{"n":1}"#)).unwrap();
        batch.set_idempotency_key(IdempotencyKey::new("order 17", &[]));
        let written = writer.submit(batch).unwrap().await.unwrap();
        assert_eq!((written.seqs, written.repeated), (1..=1, repeated));
    }
    assert_eq!(sample_count(&node), 1);
}

#[tokio::test]
async fn a_declared_schema_checks_samples_and_the_topics_rule_checks_schemas() {
    let node = start(relay(), &[]).await;
    let mut definition = TopicDefinition::default();
    definition.compatibility = Compatibility::Backward;
    node.define_topic("t", definition).await.unwrap();
    let v1 = Schema::builder()
        .field("k", Type::String)
        .append(Field::new("v", Type::Int8).with_default(5));
    let v1 = v1.build().unwrap();
    node.declare_schema("t", &v1).await.unwrap();
    let writer = node.writer("t").unwrap();
    writer.write(&record(r#"{"k":"a"}"#)).await.unwrap();
    assert!(
        writer.write(&record(r#"{"k":"a","v":300}"#)).await.unwrap_err().to_string().contains('v')
    );
    assert_eq!(history(&node).await, "a=5");

    let with = |field| v1.to_builder().append(field).build().unwrap();
    let refused =
        node.declare_schema("t", &with(Field::new("unit", Type::String))).await.unwrap_err();
    assert_eq!(refused.kind(), ErrorKind::IncompatibleSchema);
    assert!(refused.to_string().contains("unit"), "{refused}");
    assert_eq!(
        node.check_schema("t", &with(Field::new("unit", Type::optional(Type::String)))),
        Ok(())
    );
    assert_eq!(node.schemas("t").unwrap().len(), 1);
}

#[tokio::test]
async fn the_limits_on_names_versions_and_memory_are_enforced() {
    let node =
        start(Participant::builder().max_schema_versions(1).max_memory_bytes(4000), &[]).await;
    assert_eq!(node.writer(&"x".repeat(257)).unwrap_err().kind(), ErrorKind::InvalidTopicName);
    assert_eq!(node.writer("DCPSSchema").unwrap_err().kind(), ErrorKind::BuiltInTopic);
    let writer = node.writer("t").unwrap();
    writer.write(&record(r#"{"a":1}"#)).await.unwrap();
    assert_eq!(
        writer.write(&record(r#"{"b":1}"#)).await.unwrap_err().kind(),
        ErrorKind::LimitReached
    );
    let mut outcomes = Vec::new();
    for _ in 0..30 {
        outcomes.push(
            writer.write(&record(r#"{"a":1}"#)).await.map(drop).map_err(|error| error.kind()),
        );
    }
    assert_eq!((outcomes[0], outcomes[29]), (Ok(()), Err(ErrorKind::StorageFull)));
    node.close().await.unwrap();
    assert_eq!(writer.write(&record(r#"{"a":1}"#)).await.unwrap_err().kind(), ErrorKind::Closed);
}

#[tokio::test]
async fn batches_that_are_filled_apart_are_stored_as_one_in_order() {
    let node = start(relay(), &[]).await;
    crate::support::write(&node, "a=0").await;
    let (writer, current) = (node.writer("t").unwrap(), node.current_schema("t").unwrap().unwrap());
    let mut batch = writer.batch(current.schema());
    let mut later = batch.sibling();
    later.push(&record(r#"{"k":"a","v":"2"}"#)).unwrap();
    batch.push(&record(r#"{"k":"a","v":"1"}"#)).unwrap();
    batch.append(later).unwrap();
    batch.push(&record(r#"{"k":"a","v":"3"}"#)).unwrap();
    batch.append(writer.batch(&waystation::Schema::builder().build().unwrap())).unwrap_err();
    assert_eq!(batch.len(), 3);
    writer.submit(batch).unwrap().await.unwrap();
    let mut reader = node.reader("t").open().await.unwrap();
    assert_eq!(crate::support::next(&mut reader, 4).await, "a=0 a=1 a=2 a=3");
}
