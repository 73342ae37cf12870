//! The story that Waystation exists for, played by real processes on any two feeds: a late
//! subscriber gets a changing feed after its publisher is gone.

use serde_json::Value;

use crate::process::Node;

/// CSV files that go, in order, to one topic.
pub struct Feed {
    pub topic: &'static str,
    pub key: &'static str,
    pub files: Vec<String>,
}

/// A file's rows as (header, cell), by a parser that the product does not use.
pub fn cells(path: &str) -> Vec<Vec<(String, String)>> {
    let mut reader = csv::Reader::from_path(path).unwrap_or_else(|error| panic!("{path}: {error}"));
    let headers = reader.headers().unwrap().clone();
    let row = |record: csv::StringRecord| {
        headers.iter().zip(&record).map(|(h, c)| (h.into(), c.into())).collect()
    };
    reader.records().map(|record| row(record.unwrap())).collect()
}

/// Whether a value says what its cell said. A leading zero is a part of that.
pub fn is_same(value: &Value, cell: &str) -> bool {
    let is_padded = cell.len() > 1 && cell.starts_with('0') && !cell.starts_with("0.");
    match value {
        Value::Null => cell.is_empty(),
        Value::String(text) => text == cell,
        Value::Number(number) => !is_padded && cell.parse().ok() == number.as_f64(),
        _ => false,
    }
}

#[track_caller]
pub fn assert_rows<'a>(data: impl ExactSizeIterator<Item = &'a Value>, files: &[String]) {
    let rows: Vec<_> = files.iter().flat_map(|file| cells(file)).collect();
    assert_eq!(data.len(), rows.len());
    for (data, row) in data.zip(rows) {
        let is_there = |(header, cell): &(String, String)| {
            data.get(header).is_some_and(|value| is_same(value, cell))
        };
        assert!(
            data.as_object().unwrap().len() == row.len() && row.iter().all(is_there),
            "{data} is not {row:?}"
        );
    }
}

/// Gives, for each feed, the `schema_seq` of each row as the late subscriber got it.
pub fn play(feeds: &[Feed]) -> Vec<Vec<u64>> {
    let a = Node::start(&[]);
    let mut b = Node::start(&["--peer", &a.link]);
    let mut followers: Vec<_> = feeds.iter().map(|feed| b.spawn(&["sub", feed.topic])).collect();
    let mut followed = Vec::new();
    for (feed, follower) in feeds.iter().zip(&mut followers) {
        for file in &feed.files {
            a.run(&["pub", feed.topic, file, "--key", feed.key]).ok();
        }
        followed.push(follower.rows(feed.files.iter().map(|file| cells(file).len()).sum()));
    }
    let directory = a.data();
    drop(a);
    assert!(!directory.exists());
    b.restart();

    let c = Node::start(&["--peer", &b.link]);
    let late =
        |((feed, follower), followed): ((&Feed, &mut crate::process::Process), Vec<Value>)| {
            assert_rows(c.run(&["sub", feed.topic, "--once"]).rows().iter(), &feed.files);
            let envelopes = c.run(&["sub", feed.topic, "--once", "--meta"]).rows();
            let schemas = c.run(&["schema", "list", feed.topic]).json();
            let seq_of = |envelope: &Value| {
                let seq = envelope["schema"]["seq"].as_u64().unwrap();
                let (schema, data) =
                    (&schemas[seq as usize - 1], envelope["data"].as_object().unwrap());
                assert_eq!([&schema["key"], &schemas[0]["key"]], [&envelope["schema"]["key"]; 2]);
                assert!(data.keys().all(|name| {
                    schema["field_names"].as_array().unwrap().contains(&name.as_str().into())
                }));
                seq
            };
            let seqs = envelopes.iter().map(seq_of).collect();

            // Had the follower repeated anything after B's restart, that would come before this.
            assert_rows(followed.iter(), &feed.files);
            c.pipe(&["pub", feed.topic, "--key", "end"], r#"{"end":true}"#).ok();
            assert_eq!(follower.line(), r#"{"end":true}"#);
            seqs
        };
    feeds.iter().zip(&mut followers).zip(followed).map(late).collect()
}
