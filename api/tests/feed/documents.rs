//! JSON, MessagePack and XML.

use serde_json::json;
use waystation_api::feed::ErrorKind;
use waystation_schema::Value;

use crate::support::{assert_says, gzip, read, refusal, utf16};

const TWO: [&str; 2] = [r#"{"id":1,"at":{"x":0.5}}"#, r#"{"id":2,"at":{"x":7}}"#];

fn pack(value: &serde_json::Value) -> Vec<u8> {
    rmp_serde::to_vec(value).unwrap()
}

#[test]
fn json_is_read_in_any_layout() {
    let [one, two] = TWO;
    for text in [
        format!("[{one},{two}]"),
        format!("\u{feff}[\r\n  {one},\r\n  {two}\r\n]\r\n"),
        format!("{one}\n\n{two}"),
        format!("{one}\r{two}\r"),
        format!("{one}{two}"),
        format!("[{one}]\n[{two}]\n"),
        format!("{one}\n{two}\n").replace(':', ":\n  "),
    ] {
        assert_eq!(read(&text, "").json(), TWO, "{text}");
        assert_eq!(read(gzip(utf16(&text, u16::to_le_bytes)), "").json(), TWO, "{text}");
    }
}

#[test]
fn the_records_path_picks_records_out_of_wrappers() {
    let [one, two] = TWO;
    for (text, path) in [
        (format!(r#"{{"meta":{{"rows":[1]}},"rows":[{one},{two}],"n":2}}"#), "rows"),
        (format!(r#"{{"a":{{"b.c":[{one},{two}]}}}}"#), "a.b.c"),
        (
            format!(r#"{{"pages":[{{"rows":[{one}]}},{{"rows":null}},{{"rows":[{two}]}}]}}"#),
            "pages.rows",
        ),
        (format!("{{\"data\":{one}}}\n{{\"data\":{two}}}\n"), "data"),
    ] {
        let topic = read(&text, &format!("records={path}&key=at.x"));
        assert_eq!(topic.json(), TWO, "{text}");
        assert_eq!(topic.instances, [r#"["0.5"]"#, r#"["7"]"#]);
    }
}

#[test]
fn a_path_that_is_not_there_lists_what_is() {
    let error = refusal(r#"{"type":"list","features":[]}"#, "records=feature");
    assert_says(error, &["\"feature\"", "\"type\", \"features\""]);
    let topic = read("{\"data\":{\"a\":1}}\n{\"ping\":1}\n", "records=data");
    assert_says(topic.warning("records_missing"), &["1 of"]);
}

#[test]
fn a_wrapper_read_as_one_record_suggests_the_path() {
    let topic = read(format!(r#"{{"n":2,"page":{{"rows":[{}]}}}}"#, TWO.join(",")), "");
    assert_says(topic.warning("wrapper_kept"), &["`records`", "\"page.rows\""]);
    let feed =
        "<rss><channel><title>t</title><item><a>1</a></item><item><a>2</a></item></channel></rss>";
    assert_says(read(feed, "").warning("wrapper_kept"), &["\"channel.item\""]);
    for path in ["channel.item", "rss/channel/item"] {
        assert_eq!(read(feed, &format!("records={path}")).column("a"), ["1", "2"]);
    }
}

#[test]
fn a_key_that_only_the_objects_in_a_wrapper_have_suggests_the_path() {
    let wrapper = format!(r#"{{"n":2,"rows":[{}]}}"#, TWO.join(","));
    let error = refusal(&wrapper, "key=id");
    assert_eq!((error.kind(), error.option()), (ErrorKind::MissingKey, Some("records")));
    assert_says(&error, &["set `records` to \"rows\""]);
    assert_eq!(refusal(&wrapper, "key=name").option(), Some("key"));
    assert_eq!(refusal(format!("{wrapper}\n{wrapper}\n"), "key=id").option(), Some("key"));
}

#[test]
fn broken_json_lines_are_skipped_one_by_one() {
    let text = "1,\"b\":2}\n{\"a\":1}\n{\"a\":2}\n{\"a\":\n7\n{\"a\":1,\"a\":2}\n{\"a\":3}\n";
    assert_eq!(refusal(text, "").line(), Some(1));
    let topic = read(text, "on_error=skip");
    assert_eq!((topic.records.len(), topic.skipped_lines()), (3, vec![1, 4, 5, 6]));
    assert_eq!(topic.skipped[3].field(), Some("a"));
}

#[test]
fn broken_json_is_refused_with_its_line_even_when_skipping() {
    for (text, line) in [
        ("[\n{\"a\":1},\n{\"a\":\n  tru},\n{\"a\":3}]", 4),
        ("[\n{\"a\":1},\n]", 3),
        ("[\n{\"a\":1}\n{\"a\":2}]", 3),
        ("[\n{\"a\":1}\n", 2),
        ("// exported\n[{\"a\":1}]", 1),
    ] {
        let error = refusal(text, "on_error=skip");
        assert_eq!((error.kind(), error.line()), (ErrorKind::Malformed, Some(line)), "{error}");
    }
}

#[test]
fn the_common_slips_in_json_are_named() {
    for (value, cause) in [
        ("NaN", "NaN and"),
        ("-Infinity", "NaN and"),
        ("1,", "last item"),
        ("1 // one", "comments"),
    ] {
        for format in ["json", "jsonl"] {
            assert_says(
                refusal(format!("{{\"a\":{value}}}"), &format!("format={format}")),
                &[cause],
            );
        }
    }
}

#[test]
fn records_on_one_line_are_told_apart_by_number() {
    let topic = read(r#"[{"a":1},5,{"a":2},[1]]"#, "on_error=skip");
    assert_eq!(topic.column("a"), ["1", "2"]);
    assert_says(&topic.skipped[1], &["line 1, record 4", "object", "array"]);
}

#[test]
fn messagepack_is_read_alone_in_a_row_in_an_array_and_in_a_wrapper() {
    let (one, two) = (json!({"a": -200, "b": [1.5, null]}), json!({"a": u64::MAX, "b": []}));
    let expected = [r#"{"a":-200,"b":[1.5,null]}"#, r#"{"a":18446744073709551615,"b":[]}"#];
    assert_eq!(read([pack(&one), pack(&two)].concat(), "").json(), expected);
    assert_eq!(read(gzip(pack(&json!([one, two]))), "").json(), expected);
    let wrapped = pack(&json!({"meta": [[1], {"rows": 2}], "rows": [one, two], "z": 1}));
    assert_eq!(read(wrapped, "records=rows").json(), expected);
}

#[test]
fn messagepack_keeps_binary_timestamps_and_single_floats() {
    let bytes = b"\x83\xa1b\xc4\x02\x00\xff\xa1t\xd7\xff\x00\x00\x00\x04\x00\x00\x00\x3c\xa1f\xca\x3d\xcc\xcc\xcd";
    let topic = read(bytes, "");
    assert_eq!(topic.records[0].get("b"), Some(&Value::Bytes(vec![0, 255])));
    assert_eq!(topic.column("t"), [r#""1970-01-01T00:01:00.000000001Z""#]);
    assert_eq!(topic.column("f"), ["0.1"]);
}

#[test]
fn bad_messagepack_is_refused_with_its_record_number() {
    let good = pack(&json!({"a": 1}));
    let unknown = [&good, &b"\x81\xa1a\xd4\x05\x00"[..], &good].concat();
    assert_says(refusal(&unknown, ""), &["record 2, field \"a\"", "extension type 5"]);
    assert_eq!(read(&unknown, "on_error=skip").records.len(), 2);
    let boastful = [&good, &b"\x81\xa1a\xdd\xff\xff\xff\xff"[..]].concat();
    assert_says(refusal(boastful, ""), &["record 2", "ends inside"]);
}

#[test]
fn xml_elements_become_records_typed_over_the_whole_document() {
    let text = r#"<?xml version="1.0"?>
<!DOCTYPE rows SYSTEM "rows.dtd">
<rows xmlns="urn:made-up">
  <!-- two sites -->
  <row id="7" name="a &amp; b"><name>x &lt; &#x79;</name><t unit="C">3.5</t><tag>p</tag></row>
  <row id="007">
    <name><![CDATA[<raw>]]></name><t unit="C">NA</t><tag>q</tag><tag>r</tag><gone xsi:nil="true"/>
  </row>
</rows>"#;
    let topic = read(text, "");
    let expected = [
        r##"{"id":"7","@name":"a & b","name":"x < y","t":{"unit":"C","#text":3.5},"tag":["p"]}"##,
        r##"{"id":"007","name":"<raw>","t":{"unit":"C","#text":null},"tag":["q","r"],"gone":null}"##,
    ];
    assert_eq!(topic.json(), expected);
    assert_eq!(topic.positions[1].line, Some(6));
}

#[test]
fn an_xml_root_with_plain_values_is_one_record() {
    assert_eq!(read("<r><a>1</a><b/></r>", "").json(), [r#"{"a":1,"b":null}"#]);
    assert_eq!(read("<r a='1'/>\n<r a='2'/>\n", "infer=false").column("a"), [r#""1""#, r#""2""#]);
    assert_says(
        read("<all on='Monday'><r a='1'/></all>", "").warning("wrapper_dropped"),
        &["\"on\""],
    );
}

#[test]
fn xml_is_read_in_the_encoding_that_it_declares() {
    let text = "<?xml version='1.0' encoding='windows-1251'?><r><a>ж</a></r>";
    let topic = read(encoding_rs::WINDOWS_1251.encode(text).0, "");
    assert_eq!((topic.column("a"), topic.warnings), (vec![r#""ж""#.to_owned()], vec![]));
}

#[test]
fn broken_xml_is_refused_with_its_line() {
    for text in [
        "<rows>\n<r a='1'/>\n<r><a>1</b></r></rows>",
        "<rows>\n<r a='1'/>\n<r a='1' a='2'/></rows>",
        "<rows>\n<r a='1'/>\n<r><a>&nbsp;</a></r></rows>",
        "<rows>\n<r a='1'/>\n<count>1</count></rows>",
        "<rows>\n<r a='1'/>\nloose</rows>",
        "<rows>\n<r a='1'/>\n<r><a>1",
        "<rows>\n<r a='1'/>\n</row>",
    ] {
        let error = refusal(text, "");
        assert_eq!((error.kind(), error.line()), (ErrorKind::Malformed, Some(3)), "{error}");
    }
}

#[test]
fn xml_records_of_different_names_are_reported() {
    let xml = "<day><buy n='1'/><sell n='2'/><sell n='3'/></day>";
    let topic = read(xml, "");
    assert_eq!(topic.warnings.len(), 1);
    assert_says(topic.warning("mixed_records"), &["\"buy\"", "\"sell\"", "`records`"]);
    assert_eq!(read(xml, "records=*").warnings, []);
}

#[test]
fn a_web_page_is_not_taken_for_records() {
    let page = "<!DOCTYPE html>\n<html><body><h1>502 Bad Gateway</h1></body></html>";
    assert_says(refusal(page, ""), &["web page", "`records`"]);
    assert_eq!(read(page, "records=body").column("h1"), [r#""502 Bad Gateway""#]);
}
