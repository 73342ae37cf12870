//! Input past each limit is refused by the limit's name.

use std::io::{self, Read};

use waystation_api::feed::{ErrorKind, Limits, Options, Splitter};

use crate::support::{Topic, assert_says, gzip, read, refusal};

fn limited(change: impl Fn(&mut Limits)) -> Topic {
    let mut topic = Topic::default();
    change(&mut topic.limits);
    topic
}

#[test]
fn a_request_is_measured_after_decompression() {
    let text = format!("a\n{}", "1\n".repeat(499));
    for body in [text.clone().into_bytes(), gzip(&text)] {
        limited(|limits| limits.request_bytes = 1000).write(&body, "").unwrap();
        let error = limited(|limits| limits.request_bytes = 999).write(&body, "").unwrap_err();
        assert_eq!(error.kind().http_status(), 413);
        assert_says(error, &["request limit of 999 bytes"]);
    }
}

#[test]
fn a_record_past_the_sample_limit_is_refused_in_every_format() {
    let long = "x".repeat(200);
    for body in [
        format!("a,b\n1,{long}\n").into_bytes(),
        format!("{{\"a\":\"{long}\"}}\n").into_bytes(),
        format!("[{{\"a\":\"{long}\"}}]").into_bytes(),
        format!("<r><a>{long}</a></r>").into_bytes(),
        rmp_serde::to_vec(&serde_json::json!({"a": long})).unwrap(),
    ] {
        let error = limited(|limits| limits.sample_bytes = 100).write(body, "").unwrap_err();
        assert_says(error, &["sample limit of 100 bytes"]);
    }
}

#[test]
fn an_endless_record_is_refused_once_it_passes_the_sample_limit() {
    let limits =
        limited(|limits| (limits.sample_bytes, limits.request_bytes) = (1000, 4000)).limits;
    for start in ["a,b\n1,2\n3,\"", "{\"a\":1}\n{\"a\":\"", "[{\"a\":\"", "<rows><r><a>", "header"]
    {
        let endless = start.as_bytes().chain(io::repeat(b'x'));
        let outcome = Splitter::stream(endless, &Options::default(), &limits)
            .and_then(|mut chunks| chunks.try_for_each(|chunk| chunk.map(drop)));
        assert_says(outcome.unwrap_err(), &["sample limit of 1000 bytes"]);
    }
}

#[test]
fn nesting_is_taken_up_to_the_limit_and_no_further() {
    let json =
        |depth: usize| format!("{}1{}", r#"{"a":"#.repeat(depth), "}".repeat(depth)).into_bytes();
    let xml = |depth: usize| {
        format!("<rows>{}1{}</rows>", "<a>".repeat(depth + 1), "</a>".repeat(depth + 1))
            .into_bytes()
    };
    let pack = |depth: usize| [b"\x81\xa1a".repeat(depth), vec![1]].concat();
    for nested in [json, xml, pack] {
        assert_eq!(read(nested(64), "").json()[0].as_bytes(), json(64));
        for depth in [65, 100_000] {
            assert_says(refusal(nested(depth), ""), &["nesting limit of 64"]);
        }
    }
    assert_says(refusal(b"\x81\xa1a".repeat(100_000), ""), &["nesting limit of 64"]);
    assert_says(refusal("[".repeat(100_000), ""), &["nesting limit of 64"]);
    assert_says(refusal("[".repeat(100_000), "records=a"), &["nesting limit of 64"]);
}

#[test]
fn fields_are_taken_up_to_the_limit_and_no_further() {
    fn joined(count: usize, item: fn(usize) -> String, between: &str) -> String {
        (0..count).map(item).collect::<Vec<_>>().join(between)
    }
    let csv = |n| {
        format!("{}\n{}\n", joined(n, |i| format!("f{i}"), ","), joined(n, |_| "1".into(), ","))
    };
    let json = |n| format!("{{{}}}", joined(n, |i| format!("\"f{i}\":1"), ","));
    let xml = |n| format!("<r>{}</r>", joined(n, |i| format!("<f{i}>1</f{i}>"), ""));
    for wide in [csv, json, xml] {
        assert_eq!(read(wide(4096), "").records[0].len(), 4096);
        for count in [4097, 5000] {
            assert_says(refusal(wide(count), ""), &["field limit of 4096"]);
        }
    }
}

#[test]
fn xml_entities_are_never_expanded() {
    for definition in [r#""ha ha""#, r#"SYSTEM "other.xml""#] {
        let text = format!("<!DOCTYPE r [<!ENTITY e {definition}>]><r><a>&e;</a></r>");
        assert_says(refusal(text, "on_error=skip"), &["entities", "never expanded"]);
    }
}

#[test]
fn skipping_is_bounded_for_a_request_and_not_for_a_split_file() {
    let text = format!("a,b\n1,2\n{}", "bad\n".repeat(11));
    let mut topic = limited(|limits| limits.skipped_records = 10);
    let error = topic.write(&text, "on_error=skip").unwrap_err();
    assert_eq!((error.kind(), error.line()), (ErrorKind::LimitExceeded, Some(13)));
    topic.publish(text.as_bytes(), "on_error=skip", 1 << 20).unwrap();
    assert_eq!(topic.skipped_lines(), (3..=13).collect::<Vec<_>>());
}
