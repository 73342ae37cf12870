//! The worked cases of the schema and propagation paper.

use waystation::{Field, Participant, Schema, TopicDefinition, Type};

use crate::support::{
    events, eventually, history, noise, record, relay, sample_count, sorted, start, write,
};

#[tokio::test]
async fn figures_3_and_4_a_changed_schema_keeps_its_key_and_old_samples_stay_readable() {
    let publisher = start(relay(), &[]).await;
    let mut writer = publisher.writer("T").unwrap();
    let fields = Schema::builder().field("id", Type::Int32).field("name", Type::String);
    let s = fields.append(Field::new("ratio", Type::Float64)).build().unwrap();
    let written = [
        r#"{"id":1234,"name":"DKU","ratio":0.5678}"#,
        r#"{"id":2,"name":"b","ratio":0.25}"#,
        r#"{"id":3,"name":"c"}"#,
        r#"{"id":4,"name":"d"}"#,
    ];
    let first = writer.register_schema(s.clone()).await.unwrap();
    writer.write_all(&[record(written[0]), record(written[1])]).await.unwrap();
    writer.register_schema(s.to_builder().remove("ratio").build().unwrap()).await.unwrap();
    writer.write_all(&[record(written[2]), record(written[3])]).await.unwrap();

    let subscriber = start(Participant::builder(), &[&publisher]).await;
    let mut reader = subscriber.reader("T").once().open().await.unwrap();
    let samples =
        events(&mut reader, usize::MAX).await.into_iter().map(|e| e.into_sample().unwrap());
    let (data, headers): (Vec<_>, Vec<_>) = samples
        .map(|sample| {
            (sample.data.to_string(), sample.schema.map(|s| (s.key(), s.schema_seq())).unwrap())
        })
        .unzip();
    assert_eq!(data, written);
    assert_eq!(headers, [1, 1, 2, 2].map(|seq| (first.key(), seq)));

    let mut registry = subscriber.reader("DCPSSchema").once().open().await.unwrap();
    let types = |event: waystation::Event| {
        event.into_sample().unwrap().data.get("field_types").unwrap().to_string()
    };
    let types: Vec<_> = events(&mut registry, usize::MAX).await.into_iter().map(types).collect();
    assert_eq!(types, [r#"["int32","string","float64"]"#, r#"["int32","string"]"#]);
}

#[tokio::test]
async fn figure_7_three_nodes_at_keep_last_2_end_with_the_same_repository() {
    let a = start(relay(), &[]).await;
    a.define_topic("t", TopicDefinition::default().keep_last(2)).await.unwrap();
    let b = start(relay(), &[&a]).await;
    let c = start(relay(), &[&b]).await;
    write(&a, "100=a 200=b").await;
    write(&b, "300=c 300=d").await;
    for sample in ["400=e", "400=f", "400=g"] {
        write(&c, sample).await;
    }
    for node in [&a, &b, &c] {
        let repository = || {
            let rows = node.instances("t").into_iter().flatten().map(Result::unwrap);
            let mut rows: Vec<_> = rows
                .map(|r| {
                    (r.instance_key.to_string(), r.participant_key, r.sample_count, r.last_seq)
                })
                .collect();
            rows.sort();
            rows
        };
        let expected = [("100", &a, 1, 1), ("200", &a, 1, 2), ("300", &b, 2, 2), ("400", &c, 2, 3)];
        let expected = expected
            .map(|(key, writer, count, last)| (format!("[\"{key}\"]"), writer.key(), count, last));
        eventually(|| repository() == expected).await;
        assert_eq!(sorted(&history(node).await), "100=a 200=b 300=c 300=d 400=f 400=g");
    }
}

#[tokio::test]
async fn figure_9_only_the_samples_above_the_joiners_last_number_cross() {
    const SAMPLE_BYTES: u64 = 10_000;
    let sample = |seed| noise(seed, SAMPLE_BYTES as usize);
    let (relay_node, directory) = (start(relay(), &[]).await, tempfile::tempdir().unwrap());
    let writer = relay_node.writer("t").unwrap();
    let join =
        async || start(Participant::builder().directory(directory.path()), &[&relay_node]).await;
    writer.write_all(&[1, 2].map(sample)).await.unwrap();
    let joiner = join().await;
    joiner.caught_up("t").await.unwrap();
    assert_eq!(sample_count(&joiner), 2);
    joiner.close().await.unwrap();

    writer.write_all(&(3..=12).map(sample).collect::<Vec<_>>()).await.unwrap();
    let joiner = join().await;
    let mut reader = joiner.reader("t").once().open().await.unwrap();
    let seqs =
        events(&mut reader, usize::MAX).await.into_iter().map(|e| e.into_sample().unwrap().seq);
    assert_eq!(seqs.collect::<Vec<_>>(), (1..=12).collect::<Vec<_>>());
    assert_eq!(joiner.peers().unwrap()[0].bytes_in / SAMPLE_BYTES, 10);
}
