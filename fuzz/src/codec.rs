//! The sample codec, under a schema with every type.

use std::sync::LazyLock;

use waystation_schema::{DateOrder, Record, Schema};

const SCHEMA: &str = r#"{"key": ["id"], "fields": [
    {"name": "id", "type": "int64"}, {"name": "small", "type": "uint8"}, {"name": "a b", "type": "bool"},
    {"name": "name", "type": "string"}, {"name": "ratio", "type": "float64"}, {"name": "rough", "type": "float32"},
    {"name": "price", "type": "decimal"}, {"name": "at", "type": "timestamp"}, {"name": "photo", "type": "bytes"},
    {"name": "state", "type": {"enum": ["on", "off"]}}, {"name": "note", "type": "optional<string>"},
    {"name": "list", "type": "sequence<optional<int32>,64>"}, {"name": "pair", "type": "array<uint64,2>"},
    {"name": "tags", "type": "map<int16>"}, {"name": "extra", "type": "any"},
    {"name": "place", "type": {"struct": [{"name": "x", "type": "float64"}]}}]}"#;

const RECORDS: [&str; 2] = [
    r#"{"id": 7, "small": 1, "a b": true, "name": "Seoul", "ratio": 3.5, "rough": 0.5, "price": 12.50,
        "at": "2026-01-05T09:00:00.5Z", "photo": "AAE=", "state": "on", "note": "é", "list": [1, null, -3],
        "pair": [0, 18446744073709551615], "tags": {"a": 1, "b": -2}, "place": {"x": 1.5},
        "extra": {"n": [1, -200, 2.5, 1e400, "s", null, true, {}]}}"#,
    r#"{"id": -1, "small": 255, "a b": false, "name": "", "ratio": -0.0, "rough": 1, "price": 1e-30,
        "at": "1969-12-31T23:59:59Z", "photo": "", "state": "off", "note": null, "list": [], "pair": [1, 2],
        "tags": {}, "place": {"x": 0}, "extra": null}"#,
];

pub(crate) fn schema() -> &'static Schema {
    static PARSED: LazyLock<Schema> = LazyLock::new(|| SCHEMA.parse().unwrap());
    &PARSED
}

pub(crate) fn records() -> &'static [Record] {
    static PARSED: LazyLock<[Record; 2]> = LazyLock::new(|| {
        RECORDS.map(|text| schema().conform(text.parse().unwrap(), DateOrder::default()).unwrap())
    });
    &*PARSED
}

fn encode(record: &Record) -> Vec<u8> {
    let mut bytes = Vec::new();
    schema().encode(record, &mut bytes).unwrap();
    bytes
}

/// What decodes can be encoded, and then reads the same.
pub fn run(input: &[u8]) -> bool {
    let Ok(record) = schema().decode(input) else { return false };
    // As text, since a NaN does not equal itself.
    assert_eq!(schema().decode(&encode(&record)).unwrap().to_string(), record.to_string());
    true
}

/// A full sample and a bare one.
pub fn seeds() -> Vec<Vec<u8>> {
    records().iter().map(encode).collect()
}
