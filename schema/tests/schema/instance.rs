use waystation_schema::{InstanceKey, Schema, Type, ValueErrorKind};

use crate::support::*;

fn key(json: &str) -> InstanceKey {
    json.parse().unwrap()
}

#[test]
fn a_number_and_its_text_are_one_instance() {
    for same in ["[7]", "[7.0]", "[0.7e1]", r#"[ "\u0037" ]"#] {
        assert_eq!(key(same).as_str(), r#"["7"]"#);
    }
    assert_ne!(key(r#"["007"]"#), key("[7]"));
    assert_ne!(key(r#"["0E0"]"#), key(r#"["0E8"]"#));
    assert_ne!(key("[null]"), key(r#"["null"]"#));
    assert_eq!(key("[]"), InstanceKey::default());
}

#[test]
fn key_parts_keep_every_digit() {
    let digits = ["9007199254740993", "18446744073709551616", "0.10000000000000000001", "-0.05"];
    let parts = key(&format!("[{},null]", digits.join(","))).parts();
    assert!(parts.iter().map(Option::as_deref).eq(digits.map(Some).into_iter().chain([None])));
    assert_eq!(key("[1e3,1e4000,1e-99]").as_str(), r#"["1000","0.1e4001","0.1e-98"]"#);
}

#[test]
fn a_struct_as_a_key_does_not_depend_on_field_order() {
    assert_eq!(key(r#"[{"a": 1, "b": [2.0]}]"#), key(r#"[{"b": [2], "a": "1"}]"#));
}

#[test]
fn a_key_may_be_nested_and_a_literal_dot_wins() {
    let open = Schema::builder().other_fields(Some(Type::Any)).key(["p.id"]).build().unwrap();
    let of = |json| open.instance_key(&record(json));
    assert_eq!(of(r#"{"p": {"id": 1}}"#), Ok(key("[1]")));
    assert_eq!(of(r#"{"p": {"id": 1}, "p.id": 2}"#), Ok(key("[2]")));
    let error = of(r#"{"a": 1, "b": 2}"#).unwrap_err();
    assert_eq!(error.kind(), ValueErrorKind::MissingKey);
    assert_says(error, &["`p.id`", "the record has `a`, `b`"]);
    assert_says(of(r#"{"p": {"code": 1}}"#).unwrap_err(), &["`p` has `code`"]);
}

#[test]
fn text_that_is_no_array_is_refused_with_an_example() {
    assert_says("Seoul".parse::<InstanceKey>().unwrap_err(), &[r#"["Seoul"]"#]);
}
