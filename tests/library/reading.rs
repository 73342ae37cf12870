//! Readers: where they start, and what they leave out or reshape.

use waystation::{ErrorKind, Field, ReaderBuilder, Schema, Timestamp, Type};

use crate::support::{events, next, patiently, record, relay, start, write};

async fn all(builder: ReaderBuilder) -> String {
    next(&mut builder.once().open().await.unwrap(), usize::MAX).await
}

#[tokio::test]
async fn a_reader_can_take_one_instance_a_filter_or_what_follows_a_cursor() {
    let node = start(relay(), &[]).await;
    write(&node, "a=1 b=2 a=3").await;
    assert_eq!(all(node.reader("t").instance(&r#"["a"]"#.parse().unwrap())).await, "a=1 a=3");
    assert_eq!(all(node.reader("t").filter("v <> '1'".parse().unwrap())).await, "b=2 a=3");
    let cursor = events(&mut node.reader("t").open().await.unwrap(), 1).await[0].cursor();
    assert_eq!(all(node.reader("t").after(cursor)).await, "b=2 a=3");
    let elsewhere = node.reader("other").after(cursor).open().await;
    assert_eq!(elsewhere.unwrap_err().kind(), ErrorKind::StaleCursor);
}

#[tokio::test]
async fn a_time_range_includes_its_start_and_not_its_end() {
    let node = start(relay(), &[]).await;
    let schema = Schema::builder().field("k", Type::String).field("v", Type::Int8).build().unwrap();
    let writer = node.writer("t").unwrap();
    let (mut batch, time) = (writer.batch(&schema), Timestamp::from_unix_nanos);
    for v in 1..=4 {
        batch.push_at(&record(&format!(r#"{{"k":"a","v":{v}}}"#)), time(v)).unwrap();
    }
    writer.submit(batch).unwrap().await.unwrap();
    assert_eq!(all(node.reader("t").since(time(2)).until(time(4))).await, "a=2 a=3");
}

#[tokio::test]
async fn the_latest_values_run_on_into_live_samples() {
    let node = start(relay(), &[]).await;
    write(&node, "a=1 b=1 a=2").await;
    let mut reader = node.reader("t").latest().open().await.unwrap();
    assert_eq!(next(&mut reader, 2).await, "b=1 a=2");
    write(&node, "a=3 a=4").await;
    assert_eq!(next(&mut reader, 2).await, "a=3 a=4");
}

#[tokio::test]
async fn a_durable_subscriber_goes_on_after_what_it_acknowledged_across_a_restart() {
    let directory = tempfile::tempdir().unwrap();
    let node = start(relay().directory(directory.path()), &[]).await;
    write(&node, "a=1 a=2 a=3").await;
    let read = events(&mut node.reader("t").durable("billing").open().await.unwrap(), 2).await;
    node.acknowledge("t", "billing", read[0].cursor()).await.unwrap();
    node.close().await.unwrap();
    let node = start(relay().directory(directory.path()), &[]).await;
    assert_eq!(all(node.reader("t").durable("billing")).await, "a=2 a=3");
    assert_eq!(node.remove_subscriber("t", "billing").await, Ok(true));
    assert_eq!(all(node.reader("t").durable("billing")).await, "a=1 a=2 a=3");
}

#[tokio::test]
async fn a_chosen_shape_follows_renames_and_a_misfit_is_an_error_that_can_be_passed() {
    let node = start(relay(), &[]).await;
    let writer = node.writer("t").unwrap();
    for json in [r#"{"k":"a","old":1}"#, r#"{"k":"b","old":"text"}"#, r#"{"k":"c"}"#] {
        writer.write(&record(json)).await.unwrap();
    }
    let v = Field::new("v", Type::Int64).with_alias("old").with_default(0);
    let shape = Schema::builder().field("k", Type::String).append(v).build().unwrap();
    let mut reader = node.reader("t").as_schema(&shape).once().open().await.unwrap();
    assert_eq!(next(&mut reader, 1).await, "a=1");
    assert!(reader.read().await.unwrap_err().to_string().starts_with("sample 2 "));
    assert_eq!(next(&mut reader, 9).await, "c=0");
}

#[tokio::test]
async fn closing_ends_a_reader_that_is_waiting() {
    let node = start(relay(), &[]).await;
    let mut reader = node.reader("t").open().await.unwrap();
    let (read, closed) = patiently(async { tokio::join!(reader.read(), node.close()) }).await;
    assert_eq!((read.unwrap_err().kind(), closed), (ErrorKind::Closed, Ok(())));
}

#[tokio::test]
async fn a_reader_that_polls_lets_other_tasks_of_its_thread_run() {
    let hub = start(relay(), &[]).await;
    let node = start(relay(), &[&hub]).await;
    let mut reader = node.reader("t").busy_poll(std::time::Duration::MAX).open().await.unwrap();
    assert_eq!(tokio::join!(next(&mut reader, 1), write(&hub, "a=1")).0, "a=1");
}
