use proptest::prelude::*;
use waystation_schema::{DateOrder, Record, Value, ValueErrorKind};

use crate::support::*;

fn full_record() -> Record {
    let given = record(
        r#"{"id": 18446744073709551615, "i8": -128, "i16": -300, "i32": 7, "i64": -1, "u8": 255,
            "u16": 65535, "u32": 0, "level": "high", "xy": [1, -1], "place": {"name": "서울"},
            "mixed": [1, "a", {"b": 1e400}, null], "later": null, "note": "unlisted"}"#,
    );
    every_type().conform(given, DateOrder::Unknown).unwrap()
}

#[test]
fn bytes_that_give_a_map_one_name_twice_are_refused() {
    for ty in ["map<bool>", "any"] {
        let schema = schema(&format!(r#"{{"name": "m", "type": "{ty}"}}"#));
        let mut bytes = encode(&schema, &record(r#"{"m": {"x": true, "y": true}}"#));
        *bytes.iter_mut().find(|byte| **byte == b'y').unwrap() = b'x';
        assert_eq!(schema.decode(&bytes).unwrap_err().kind(), ValueErrorKind::DuplicateField);
    }
}

#[test]
fn every_type_comes_back_as_written() {
    let (schema, record) = (every_type(), full_record());
    let back = schema.decode(&encode(&schema, &record)).unwrap();
    assert_eq!(back, record);
    assert_eq!(back.to_string(), record.to_string());
}

#[test]
fn the_layout_is_fixed() {
    let schema = schema(
        r#"{"name": "n", "type": "int32"}, {"name": "s", "type": "string"},
           {"name": "f", "type": "float64"}, {"name": "o", "type": "optional<bool>"},
           {"name": "a", "type": "any"}"#,
    );
    let bytes = encode(&schema, &record(r#"{"n":1234,"s":"DKU","f":0.5,"o":true,"a":[1]}"#));
    assert_eq!(bytes, b"\xa4\x13\x03DKU\x0e\0\0\0\0\0\0\xe0\x3f\x91\x01");
    let everything = encode(&every_type(), &full_record());
    assert_eq!(xxhash_rust::xxh3::xxh3_64(&everything), 4_238_456_423_549_798_079);
}

#[test]
fn a_sparse_record_of_a_wide_schema_stays_small() {
    let wide: Record = (0..4000).map(|n| (format!("f{n}"), n)).collect();
    let sparse = record(r#"{"f3999": 1, "f2": 2}"#);
    let schema = infer(None, &[wide, sparse.clone(), record(r#"{"f2": 0}"#)]);
    assert_eq!(encode(&schema, &sparse), b"\x01\x02\x02\x04\x9c\x1f\x02");
    assert_says(schema.encode(&Record::new(), &mut Vec::new()).unwrap_err(), &["`f2`", "required"]);
    assert_says(schema.decode(b"\x01\x00").unwrap_err(), &["required"]);
}

#[test]
fn a_value_that_would_change_is_refused_and_the_buffer_is_kept() {
    for (ty, json) in [
        ("int8", "128"),
        ("uint64", "-1"),
        ("int64", "1.5"),
        ("int64", "null"),
        ("float64", "9007199254740993"),
        ("float64", "0.10000000000000000001"),
        ("float32", "0.123456789"),
        ("string", "7"),
        ("array<bool,2>", "[true]"),
        (r#"{"enum": ["a"]}"#, r#""b""#),
    ] {
        let mut out = vec![9];
        let error = schema_of(ty).encode(&Record::new().with("v", value(json)), &mut out);
        assert_eq!(error.unwrap_err().kind(), ValueErrorKind::Mismatch, "{json} as {ty}");
        assert_eq!(out, [9]);
    }
}

#[test]
fn an_error_names_the_path_and_both_types() {
    let schema = schema_of(r#"{"sequence": {"struct": [{"name": "n", "type": "int32"}]}}"#);
    let error = |json| schema.encode(&record(json), &mut Vec::new()).unwrap_err();
    assert_eq!(
        error(r#"{"v": [{"n": 1}, {"n": "x"}]}"#).to_string(),
        r#"field `v[1].n`: expected int32, found the string "x""#
    );
    assert_says(error(r#"{"v": [{}]}"#), &["`v[0].n`", "required"]);
    assert_says(error(r#"{"v": [], "w": 1}"#), &["`w`", "no such field", "`v`"]);
    let twice = Record::from_iter([("v", value("[]")), ("v", value("[]"))]);
    assert_says(schema.encode(&twice, &mut Vec::new()).unwrap_err(), &["`v`", "twice"]);
}

#[test]
fn a_cut_or_padded_sample_is_refused() {
    let schema = every_type();
    let mut bytes = encode(&schema, &full_record());
    for cut in 0..bytes.len() {
        assert_eq!(schema.decode(&bytes[..cut]).unwrap_err().kind(), ValueErrorKind::Corrupt);
    }
    bytes.push(0);
    assert_says(schema.decode(&bytes).unwrap_err(), &["left over"]);
}

#[test]
fn a_few_bytes_cannot_claim_much_memory_or_stack() {
    let huge = [0xff, 0xff, 0xff, 0xff, 0x0f];
    for ty in [r#"{"sequence": {"struct": []}}"#, "map<bool>", "array<bool,4000000000>"] {
        assert_says(schema_of(ty).decode(&huge).unwrap_err(), &["count"]);
    }
    let any = schema_of("any");
    assert_says(any.decode(b"\xdd\xff\xff\xff\xff").unwrap_err(), &["count"]);
    assert_eq!(any.decode(&[0x91; 100_000]).unwrap_err().kind(), ValueErrorKind::Limit);
}

#[test]
fn the_deepest_value_that_encodes_also_decodes() {
    let any = schema_of("any");
    let nest = |depth| Record::new().with("v", (0..depth).fold(Value::Null, |v, _| vec![v].into()));
    assert_eq!(any.decode(&encode(&any, &nest(255))).unwrap(), nest(255));
    assert_eq!(any.encode(&nest(256), &mut Vec::new()).unwrap_err().kind(), ValueErrorKind::Limit);
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn any_holds_every_value(inner in any_record()) {
        let (schema, record) = (schema_of("any"), Record::new().with("v", inner));
        prop_assert_eq!(schema.decode(&encode(&schema, &record)).unwrap(), record);
    }

    #[test]
    fn damaged_bytes_give_an_error_or_a_record_that_fits(damage: [(prop::sample::Index, u8); 2]) {
        let schema = every_type();
        let mut bytes = encode(&schema, &full_record());
        damage.iter().for_each(|(at, byte)| *at.get_mut(&mut bytes) = *byte);
        if let Err(error) = schema.decode(&bytes).and_then(|r| schema.encode(&r, &mut Vec::new())) {
            prop_assert_ne!(error.kind(), ValueErrorKind::Mismatch);
        }
    }
}
