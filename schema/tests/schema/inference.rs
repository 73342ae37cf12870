use proptest::collection::vec;
use proptest::prelude::*;
use waystation_schema::{Inference, Limits, Record, Schema, Type, Value};

use crate::support::*;

/// Places a surprise early and late, in the same batch and in a later one.
fn assert_widens(usual: &str, surprise: &str, ty: &str) {
    let [usual, surprise] = [usual, surprise].map(|json| record(&format!(r#"{{"v": {json}}}"#)));
    let early = infer(None, &[surprise.clone(), usual.clone()]);
    let mut batch = vec![usual.clone(); 10_000];
    batch.extend([surprise, usual.clone()]);
    let base = infer(None, &[usual]);
    for schema in [early, infer(None, &batch), infer(Some(&base), &batch)] {
        assert_eq!(schema.fields()[0].ty().to_string(), ty);
    }
}

/// How many versions there are after each record, when each comes in a batch of its own.
fn versions(records: impl Iterator<Item = Record>) -> (Vec<usize>, Schema) {
    let mut all: Vec<Schema> = Vec::new();
    let counts = records.map(|record| {
        all.push(infer(all.last(), &[record]));
        all.dedup();
        all.len()
    });
    (counts.collect(), all.pop().unwrap())
}

#[test]
fn numbers_widen_and_stay_exact() {
    assert_widens("25", "24.6", "float64");
    assert_widens("25", "9007199254740993", "int64");
    assert_widens("24.6", "9007199254740993", "decimal");
    assert_widens("9007199254740993", "24.6", "decimal");
    assert_widens("-9223372036854775808", "18446744073709551615", "decimal");
    assert_widens("18446744073709551615", "1", "uint64");
    assert_widens("1", "18446744073709551616", "decimal");
    assert_widens("0.1", "0.10000000000000000001", "decimal");
}

#[test]
fn nulls_and_empty_arrays_wait_for_a_type() {
    assert_widens("null", "1.5", "optional<float64>");
    assert_widens("1", "null", "optional<int64>");
    assert_widens("[]", "[1]", "sequence<int64>");
}

#[test]
fn a_mixed_field_becomes_any() {
    assert_widens("7", r#""7""#, "any");
    assert_widens("[1]", r#"{"a": 1}"#, "any");
}

#[test]
fn dates_stay_text() {
    assert_widens(r#""2026-01-05T09:00:00Z""#, r#""1/2/20""#, "string");
}

#[test]
fn absent_stays_absent_and_null_stays_null() {
    let schema =
        infer(None, &[r#"{"a":1,"b":null}"#, r#"{"a":1}"#, r#"{"a":null,"b":2}"#].map(record));
    assert!(schema.fields().iter().map(|field| field.is_required()).eq([true, false]));
}

#[test]
fn added_and_renamed_columns_keep_each_rows_own_order() {
    let mut base = None;
    for header in
        ["State,Day,Cases", "State,Day,Cases,Lat", "Id,St,Y,Cases,Active", "State,Day,Cases"]
    {
        let row: Record = header.split(',').zip(0..).collect();
        let schema = infer(base.as_ref(), std::slice::from_ref(&row));
        assert_eq!(schema.decode(&encode(&schema, &row)).unwrap().to_string(), row.to_string());
        base = Some(schema);
    }
    assert_eq!(base.unwrap().field_count(), 8);
}

#[test]
fn a_narrow_declared_type_is_kept_until_a_value_outgrows_it() {
    for (ty, fits, outgrows, wider) in [
        ("uint8", "255", "256", "int64"),
        ("float32", "0.5", "0.123456789", "float64"),
        (r#"{"enum": ["a"]}"#, r#""a""#, r#""b""#, "string"),
        ("array<bool,1>", "[true]", "[]", "sequence<bool>"),
    ] {
        let base = schema_of(ty);
        let with = |json| infer(Some(&base), &[Record::new().with("v", value(json))]);
        assert_eq!(with(fits), base);
        assert_eq!(with(outgrows), schema_of(wider));
    }
}

#[test]
fn a_nested_object_with_ever_new_keys_becomes_a_map() {
    let records = || (0..300).map(|n| record(&format!(r#"{{"m": {{"k{n}": {{"x": {n}}}}}}}"#)));
    let (counts, last) = versions(records());
    assert_eq!((counts[9], counts[299]), (9, 9));
    assert_eq!(last, infer(None, &Vec::from_iter(records())));
    assert_eq!(last.type_at("m.anything.x"), Some(&Type::Int64));
}

#[test]
fn ever_new_keys_beside_a_fixed_one_level_off_at_any_depth() {
    let flat = |n| record(&format!(r#"{{"id": "a", "k{n}": {n}}}"#));
    let (counts, last) = versions((0..300).map(flat));
    assert_eq!((counts[40], counts[299]), (33, 33));
    assert_eq!(last.other_fields(), Some(&Type::Int64));
    let (counts, _) = versions((0..300).map(|n| Record::new().with("m", flat(n))));
    assert_eq!(counts[40], counts[299]);
    assert!(infer(None, &Vec::from_iter((0..10_000).map(flat))).field_count() < 300);
}

#[test]
fn a_dozen_shapes_in_turn_level_off() {
    let shape = |n| record(&format!(r#"{{"id": 1, "a{0}": 1, "b{0}": "x"}}"#, n % 12));
    let (counts, last) = versions((0..120).map(shape));
    assert_eq!((counts[11], counts[119], last.field_count()), (12, 12, 25));
}

#[test]
fn a_key_that_no_record_has_is_refused_and_a_new_key_is_a_new_version() {
    let base = infer(None, &[record(r#"{"a": 1, "b": 2}"#)]);
    let inference = Inference::new(Some(&base));
    assert_says(inference.finish(&["c".into()]).unwrap_err(), &["`c`", "`a`, `b`"]);
    assert_ne!(inference.finish(&["a".into()]).unwrap().fingerprint(), base.fingerprint());
}

#[test]
fn nesting_up_to_the_limit_is_kept_and_more_is_refused() {
    let nest = |depth| (1..depth).fold(record("{}"), |inner, _| Record::new().with("n", inner));
    let base = infer(None, &[nest(64)]);
    let mut inference = Inference::new(Some(&base));
    assert_says(inference.observe(&nest(65).with("new", 1)).unwrap_err(), &["limit of 64"]);
    assert_eq!(inference.finish(&[]).unwrap(), base);
}

#[test]
fn a_schema_stays_within_the_field_limit() {
    let mut inference = Inference::new(None).with_limits(Limits::default().with_fields(4));
    inference.observe(&record(r#"{"a": {"x":1, "y":1, "z":1}, "b": {"x":1}}"#)).unwrap();
    let wide: Record = "abcde".chars().map(|name| (name.to_string(), Value::Null)).collect();
    assert_says(inference.observe(&wide).unwrap_err(), &["limit of 4"]);
    let schema = inference.finish(&[]).unwrap();
    assert_eq!(
        (schema.type_at("a"), schema.type_at("b.x")),
        (Some(&Type::Any), Some(&Type::Int64))
    );
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn records_fit_their_schema_and_then_leave_it_alone(batches in vec(vec(any_record(), 1..12), 1..4)) {
        let mut base = None;
        for batch in &batches {
            let schema = infer(base.as_ref(), batch);
            prop_assert_eq!(&infer(Some(&schema), batch), &schema);
            prop_assert_eq!(&serde_json::to_string(&schema).unwrap().parse::<Schema>().unwrap(), &schema);
            base = Some(schema);
        }
    }
}
