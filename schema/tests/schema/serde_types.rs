use std::collections::BTreeMap;

use proptest::prelude::*;
use serde::{Deserialize, Serialize};
use waystation_schema::{Decimal, Record, Timestamp, Value, from_record, from_value, to_record};

use crate::support::*;

#[derive(Debug, PartialEq, Serialize, Deserialize)]
enum Event {
    Idle,
    Count(u8),
    Pair(i8, char),
    Moved { metres: f32 },
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
struct Report {
    note: Option<String>,
    edges: (u64, i128, u128),
    events: Vec<Event>,
    by_floor: BTreeMap<i32, bool>,
    at: Timestamp,
    price: Decimal,
}

#[test]
fn a_struct_comes_back_through_the_codec() {
    let report = Report {
        note: None,
        edges: (u64::MAX, i128::MIN, u128::MAX),
        events: vec![
            Event::Idle,
            Event::Count(3),
            Event::Pair(-1, 'é'),
            Event::Moved { metres: 0.1 },
        ],
        by_floor: [(-1, true)].into(),
        at: Timestamp::from_unix_nanos(-1),
        price: "19.990".parse().unwrap(),
    };
    let record = to_record(&report).unwrap();
    assert_eq!(record.get("at"), Some(&report.at.into()));
    assert_says(
        &record,
        &[r#"["Idle",{"Count":3},{"Pair":[-1,"é"]},{"Moved":{"metres":0.1}}]"#, ":19.990"],
    );
    let schema = infer(None, std::slice::from_ref(&record));
    let back = schema.decode(&encode(&schema, &record)).unwrap();
    assert_eq!(from_record::<Report>(back).unwrap(), report);
}

#[test]
fn a_reader_skips_new_fields_and_takes_exact_numbers_of_another_kind() {
    #[derive(Debug, PartialEq, Deserialize)]
    struct Old {
        celsius: f64,
        count: u8,
        blob: Vec<u8>,
        later: Option<bool>,
    }
    let sample = record(r#"{"celsius": 25, "count": 3.0, "new": 1e400}"#).with("blob", vec![1u8]);
    assert_eq!(
        from_record(sample),
        Ok(Old { celsius: 25.0, count: 3, blob: vec![1], later: None })
    );
}

#[test]
fn a_number_is_never_rounded_or_wrapped() {
    assert!(from_value::<f64>(value("9007199254740993")).is_err());
    assert!(from_value::<f32>(value("0.123456789")).is_err());
    assert!(from_value::<u8>(value("256")).is_err());
    assert!(from_value::<[u8; 1]>(value("[1, 2]")).is_err());
}

#[test]
fn an_error_names_the_field() {
    let read = |json| from_record::<BTreeMap<String, Vec<Event>>>(record(json)).unwrap_err();
    assert_eq!(
        read(r#"{"e": ["Idle", {"Moved": {"metres": "far"}}]}"#).path(),
        "e[1].Moved.metres"
    );
    assert_says(read(r#"{"e": [{"Moved": {}}]}"#), &["`e[0].Moved.metres`", "absent"]);
    assert_says(to_record(&7).unwrap_err(), &["a struct or a map"]);
    let keyed_by_pairs = BTreeMap::from([("m", BTreeMap::from([((1, 2), 3)]))]);
    assert_says(to_record(&keyed_by_pairs).unwrap_err(), &["`m`", "map key"]);
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn a_record_passes_through_serde_unchanged(original in any_record()) {
        prop_assert_eq!(&to_record(&original).unwrap(), &original);
        prop_assert_eq!(&from_value::<Record>(Value::from(original.clone())).unwrap(), &original);
    }
}
