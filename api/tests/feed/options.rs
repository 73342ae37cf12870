//! Options, labels, and how a format is chosen.

use serde_json::json;
use waystation_api::feed::{self, Body, Error, ErrorKind, Format, Limits, Options, TopicSchema};

use crate::support::{Topic, assert_says, options, refusal};

fn format(text: &str, content_type: &str, query: &str) -> Result<Format, Error> {
    let mut body = Body::new(text.as_bytes());
    body.content_type = Some(content_type);
    feed::read(body, TopicSchema::None, &options(query), &Limits::default()).map(|b| b.format())
}

#[test]
fn a_generic_content_type_leaves_the_format_to_the_bytes() {
    for generic in [
        "application/x-www-form-urlencoded",
        "text/plain; charset=utf-8",
        "application/octet-stream",
    ] {
        assert_eq!(format(r#"[{"a":1}]"#, generic, ""), Ok(Format::Json));
        assert_eq!(format("[id],name\n1,x\n", generic, ""), Ok(Format::Csv));
        assert_eq!(format("<r a='1'/>", generic, ""), Ok(Format::Xml));
    }
}

#[test]
fn the_option_beats_the_content_type_which_beats_the_bytes() {
    assert_eq!(format("{a}\n1\n", "Text/CSV", ""), Ok(Format::Csv));
    assert_eq!(format("a\n1,2\n", "application/json", "format=tsv"), Ok(Format::Tsv));
    assert_eq!(
        format("a\n1\n", "application/geo+json", "").unwrap_err().kind(),
        ErrorKind::Malformed
    );
    assert_eq!(format("{\"a\":1}\n{\"a\":2}\n", "application/json", ""), Ok(Format::JsonLines));
}

#[test]
fn what_cannot_be_read_is_unsupported() {
    assert_eq!(
        format("a\n1\n", "multipart/form-data; boundary=x", "").unwrap_err().kind().http_status(),
        415
    );
    assert_eq!(refusal(b"\x01\x02\x00\x00\x03", "").kind(), ErrorKind::UnsupportedFormat);
    let mut body = Body::new(b"a\n1\n");
    body.content_encoding = Some("br");
    assert_says(
        Topic::default().write_body(body, &Options::default()).unwrap_err(),
        &["\"br\"", "gzip"],
    );
}

#[test]
fn a_table_that_lost_its_line_ends_is_not_taken_for_a_header() {
    assert_says(Topic::default().write("a,b1,23,4", "").unwrap_err(), &["--data-binary"]);
}

#[test]
fn every_option_survives_being_sent_as_text() {
    let all = options(
        r"format=csv&records=a.b&infer=false&on_error=skip&key=a\,b,c\\&text=t&columns=x,y&delimiter=tab&encoding=latin1&decimal=comma&header_line=3&sheet=May&date_order=day_first&part=1~2~1~2-4",
    );
    assert_eq!(all.key, ["a,b", "c\\"]);
    assert_eq!(all.to_pairs().iter().map(|(name, _)| *name).collect::<Vec<_>>(), Options::NAMES);
    assert_eq!(
        serde_json::from_value::<Options>(serde_json::to_value(&all).unwrap()).unwrap(),
        all
    );
    assert_eq!(Options::default().to_pairs(), []);
}

#[test]
fn an_option_that_is_unknown_misspelt_or_idle_is_refused() {
    assert_says(Options::default().set("keys", "a").unwrap_err(), &["\"keys\"", "key, "]);
    for name in
        ["format", "infer", "on_error", "delimiter", "decimal", "header_line", "date_order", "part"]
    {
        assert_eq!(Options::default().set(name, "perhaps").unwrap_err().option(), Some(name));
    }
    for (text, query) in [
        ("a\n1\n", "records=a"),
        ("a\n1\n", "sheet=1"),
        ("a\n1\n", "encoding=klingon"),
        ("a\n1\n", "delimiter=\""),
        ("a\n1\n", "header_line=0"),
        ("{}\n", "decimal=comma"),
    ] {
        assert_eq!(refusal(text, query).option(), query.split('=').next());
    }
}

#[test]
fn an_error_serializes_with_its_code_and_place() {
    let error = refusal("{\"id\":1}\n{\"n\":2}\n", "key=id");
    let expected = json!({
        "code": "missing_key", "message": error.to_string(), "line": 2, "record": 2, "field": "id", "option": "key",
    });
    assert_eq!(serde_json::to_value(&error).unwrap(), expected);
}
