use std::cmp::Ordering;

use proptest::prelude::*;
use waystation_schema::{JsonErrorKind, JsonParser, Limits, Record, Timestamp, Value};

use crate::support::*;

#[test]
fn numbers_print_back_as_written() {
    let json = "[25,24.6,25.0,-0.0,9007199254740993,-9223372036854775808,18446744073709551615,\
                18446744073709551616,0.10000000000000000001,1e400,1e-400,-9223372036854775809]";
    assert_eq!(value(json).to_string(), json);
}

#[test]
fn a_number_is_a_float_only_if_the_float_prints_as_that_number() {
    let kind = |text| Value::parse_number(text).map(|number| number.kind());
    assert_eq!(kind("1.50"), Ok("float"));
    assert_eq!(kind("0.30000000000000004"), Ok("float"));
    assert_eq!(kind("0.30000000000000005"), Ok("decimal"));
    assert_eq!(kind("9007199254740993.0"), Ok("decimal"));
    assert_eq!(kind("3e-324"), Ok("decimal"));
    for text in ["007", "+1", ".5", "1.", "1e", "", "-", "NaN", "1 ", "1e1234567890"] {
        assert!(kind(text).is_err(), "{text}");
    }
    assert_says(kind(&"9".repeat(5000)).unwrap_err(), &["4096"]);
}

#[test]
fn numbers_of_different_kinds_compare_exactly() {
    let mut rising: Vec<Value> = ["-1e400", "-1", "0", "1e-400", "0.1", "0.10000000000000000001"]
        .into_iter()
        .chain(["9007199254740992.0", "9007199254740993", "18446744073709551615", "1e400"])
        .map(value)
        .collect();
    rising.insert(0, f64::NEG_INFINITY.into());
    rising.push(f64::INFINITY.into());
    for (i, a) in rising.iter().enumerate() {
        for (j, b) in rising.iter().enumerate() {
            assert_eq!(a.compare_numbers(b), Some(i.cmp(&j)), "{a} and {b}");
        }
        assert_eq!(a.compare_numbers(&f64::NAN.into()), None);
        assert_eq!(a.compare_numbers(&"1".into()), None);
    }
    assert_eq!(value("25").compare_numbers(&value("2.5e1")), Some(Ordering::Equal));
}

#[test]
fn what_json_lacks_is_written_as_text() {
    let record = Record::new()
        .with("nan", f64::NAN)
        .with("low", f32::NEG_INFINITY)
        .with("bytes", vec![0u8, 255])
        .with("at", Timestamp::from_unix_nanos(1_500_000_000));
    let json = r#"{"nan":"NaN","low":"-Infinity","bytes":"AP8=","at":"1970-01-01T00:00:01.5Z"}"#;
    assert_eq!(record.to_string(), json);
}

#[test]
fn an_error_gives_its_line_column_and_offset() {
    let error = "{\"é\": 1,\n \"é\": 2}".parse::<Value>().unwrap_err();
    assert_eq!(error.kind(), &JsonErrorKind::DuplicateKey("é".into()));
    assert_eq!((error.line(), error.column(), error.offset()), (2, 2, 11));
}

#[test]
fn a_duplicate_key_is_found_in_a_wide_object() {
    let fields: String = (0..100).map(|n| format!("\"k{n}\":0,")).collect();
    for repeated in ["k0", "k31", "k32", "k99"] {
        let error = format!("{{{fields}\"{repeated}\":1}}").parse::<Value>().unwrap_err();
        assert_eq!(error.kind(), &JsonErrorKind::DuplicateKey(repeated.into()));
    }
}

#[test]
fn malformed_json_is_not_mistaken_for_a_cut() {
    for json in
        ["[1,]", "{\"a\":1,}", "[1 2]", "{a:1}", "01", "nul!", "1 1", "\"\n\"", r#""\ud800x""#]
    {
        assert_ne!(json.parse::<Value>().unwrap_err().kind(), &JsonErrorKind::EndedEarly, "{json}");
    }
    assert_eq!(JsonParser::default().parse(b"\"\xff\"").unwrap_err().kind(), &JsonErrorKind::Utf8);
}

#[test]
fn every_cut_of_a_value_ends_early() {
    let json = r#" {"a": [true, null, -1.5e+3], "é\n": "\ud83d\ude00"} {"#.as_bytes();
    let (whole, used) = JsonParser::default().parse_prefix(json).unwrap();
    assert_eq!(whole.to_string(), r#"{"a":[true,null,-1500.0],"é\n":"😀"}"#);
    assert_eq!(used, json.len() - 2);
    for cut in 0..used {
        let error = JsonParser::default().parse_prefix(&json[..cut]).unwrap_err();
        assert_eq!(error.kind(), &JsonErrorKind::EndedEarly);
    }
}

#[test]
fn input_past_a_limit_is_refused() {
    let nest = |depth| "[".repeat(depth) + &"]".repeat(depth);
    assert!(nest(64).parse::<Value>().is_ok());
    assert_eq!(nest(65).parse::<Value>().unwrap_err().kind(), &JsonErrorKind::TooDeep(64));
    let mut parser = JsonParser::new(Limits::default().with_nesting(usize::MAX).with_fields(1));
    assert_says(parser.parse(nest(100_000).as_bytes()).unwrap_err(), &["limit of 256"]);
    assert_says(parser.parse(br#"{"a":1,"b":2}"#).unwrap_err(), &["limit of 1 fields"]);
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn written_json_reads_back_equal(original in json_value()) {
        let json = original.to_string();
        prop_assert_eq!(value(&json), original);
        prop_assert!(serde_json::from_str::<serde::de::IgnoredAny>(&json).is_ok());
    }

    #[test]
    fn damaged_json_is_taken_only_if_serde_json_takes_it(
        original in json_value(), at: prop::sample::Index, byte in 0..128u8,
    ) {
        let mut json = original.to_string().into_bytes();
        *at.get_mut(&mut json) = byte;
        if JsonParser::default().parse(&json).is_ok() {
            prop_assert!(serde_json::from_slice::<serde::de::IgnoredAny>(&json).is_ok());
        }
    }

    #[test]
    fn every_float32_comes_back(bits: u32) {
        let narrow = f32::from_bits(bits);
        let back = Value::from(narrow).as_f32().unwrap();
        prop_assert!(back.to_bits() == bits || narrow.is_nan());
    }
}

#[test]
fn tiny_lists_deep_in_a_large_record_hold_no_spare_room() {
    let record = record(&format!(r#"{{"a": [{}[0]]}}"#, "[0],".repeat(20_000)));
    let last = record.get("a").and_then(Value::as_sequence).and_then(<[Value]>::last);
    assert!(matches!(last, Some(Value::Sequence(items)) if items.capacity() == 1));
}
