use proptest::collection::vec;
use proptest::prelude::*;
use waystation_schema::Compatibility::{self, *};
use waystation_schema::{DateOrder, Projection, Record, Schema, SchemaDiff};

use crate::support::*;

const ID: &str = r#"{"name": "id", "type": "int32"}"#;

fn with_id(field: &str) -> Schema {
    schema(&format!("{ID}, {field}"))
}

#[test]
fn adding_an_optional_field_passes_every_mode() {
    let new = with_id(r#"{"name": "note", "type": "optional<string>"}"#);
    assert_eq!(FullTransitive.check(&new, [&schema(ID)]), Ok(()));
}

#[test]
fn a_required_field_fails_backward_when_added_and_forward_when_removed() {
    let (small, large) = (schema(ID), with_id(r#"{"name": "note", "type": "string"}"#));
    assert_says(Backward.check(&large, [&small]).unwrap_err(), &["`note`", "give it a default"]);
    assert_says(Forward.check(&small, [&large]).unwrap_err(), &["`note`", "keep it required"]);
    assert_eq!(Forward.check(&large, [&small]), Ok(()));
    assert_eq!(Backward.check(&small, [&large]), Ok(()));
    assert_eq!(Compatibility::None.check(&large, [&small]), Ok(()));
    assert_eq!(Full.check(&large, []), Ok(()));
}

#[test]
fn an_added_enum_value_fails_forward() {
    let [old, new] = [r#"{"enum": ["low"]}"#, r#"{"enum": ["low", "high"]}"#].map(schema_of);
    assert_eq!(Backward.check(&new, [&old]), Ok(()));
    assert_says(Forward.check(&new, [&old]).unwrap_err(), &["forward", "`v`", "`high`"]);
    assert!(Full.check(&new, [&old]).is_err());
}

#[test]
fn adding_a_default_and_then_dropping_it_fails_backward_transitive() {
    let earlier = [schema(ID), with_id(r#"{"name": "n", "type": "int8", "default": 0}"#)];
    let new = with_id(r#"{"name": "n", "type": "int8"}"#);
    assert_eq!(BackwardTransitive.check(&earlier[1], &earlier[..1]), Ok(()));
    assert_eq!(Backward.check(&new, &earlier), Ok(()));
    let refusal = BackwardTransitive.check(&new, &earlier).unwrap_err();
    assert_eq!((refusal.path(), refusal.earlier_index()), ("n", 0));
}

#[test]
fn widening_passes_backward_and_fails_forward() {
    for (narrow, wide) in [
        ("uint8", "int16"),
        ("int16", "float32"),
        ("int64", "float64"),
        ("float64", "decimal"),
        ("bool", "optional<bool>"),
        ("array<int8,2>", "sequence<int8>"),
        ("map<int8>", "map<int16>"),
        (r#"{"enum": ["a"]}"#, "string"),
        ("string", "any"),
    ] {
        let (old, new) = (schema_of(narrow), schema_of(wide));
        assert_eq!(Backward.check(&new, [&old]), Ok(()), "{narrow} to {wide}");
        assert!(Forward.check(&new, [&old]).is_err(), "{narrow} to {wide}");
    }
    for (old, new) in [("int8", "uint64"), ("int32", "float32"), ("int8", "string")] {
        assert_says(Backward.check(&schema_of(new), [&schema_of(old)]).unwrap_err(), &[old, new]);
    }
}

#[test]
fn a_field_that_an_open_schema_may_already_hold_cannot_be_narrowed() {
    let open: Schema = r#"{"fields": [], "other_fields": "string"}"#.parse().unwrap();
    assert!(Backward.check(&schema_of("optional<string>"), [&open]).is_ok());
    assert!(Backward.check(&schema_of("optional<int8>"), [&open]).is_err());
    assert!(Backward.check(&open, [&schema_of("int8")]).is_err());
}

#[test]
fn a_chain_of_renames_is_followed_both_ways() {
    let first = schema(ID);
    let second = schema(r#"{"name": "code", "type": "int32", "aliases": ["id"]}"#);
    let third = schema(r#"{"name": "ref", "type": "int32", "aliases": ["code"]}"#);
    assert_eq!(Full.check(&second, [&first]), Ok(()));
    let read = |target, json| {
        Projection::new(target).with_renames_from([&first, &second, &third]).apply(record(json))
    };
    assert_eq!(read(&third, r#"{"id": 1}"#), Ok(record(r#"{"ref": 1}"#)));
    assert_eq!(read(&first, r#"{"ref": 1}"#), Ok(record(r#"{"id": 1}"#)));
}

#[test]
fn renamed_columns_of_other_types_read_as_one_series() {
    let series = schema(
        r#"{"name": "Zone", "type": "optional<string>"},
           {"name": "Site_Name", "type": "optional<string>", "aliases": ["Site/Name"]},
           {"name": "Seen_At", "type": "timestamp", "aliases": ["Seen At"]},
           {"name": "Lat", "type": "optional<float64>", "aliases": ["Latitude"], "default": null}"#,
    );
    let projection = Projection::new(&series).with_date_order(DateOrder::MonthFirst);
    for (written, shown) in [
        (
            r#"{"Site/Name": null, "Seen At": "2/1/2020 11:53", "Count": 3}"#,
            r#"{"Site_Name":null,"Seen_At":"2020-02-01T11:53:00Z","Lat":null}"#,
        ),
        (
            r#"{"Seen At": "2020-03-01T10:13:19", "Site/Name": "a", "Latitude": 31}"#,
            r#"{"Site_Name":"a","Seen_At":"2020-03-01T10:13:19Z","Lat":31}"#,
        ),
        (
            r#"{"Zone": 1001, "Site_Name": "b", "Seen_At": "3/22/20 23:45", "Lat": 40.7}"#,
            r#"{"Zone":"1001","Site_Name":"b","Seen_At":"2020-03-22T23:45:00Z","Lat":40.7}"#,
        ),
    ] {
        assert_eq!(projection.apply(record(written)).unwrap().to_string(), shown);
    }
}

#[test]
fn a_projection_never_changes_a_value() {
    let read =
        |ty, json| Projection::new(&schema_of(ty)).apply(Record::new().with("v", value(json)));
    for (ty, json) in [("int64", "1.5"), ("int8", "300"), ("int64", "null"), ("int64", r#""007""#)]
    {
        assert_eq!(read(ty, json).unwrap_err().path(), "v");
    }
    assert_eq!(read("int64", r#""7""#), Ok(record(r#"{"v": 7}"#)));
    assert_eq!(read("float64", "9007199254740993"), Ok(record(r#"{"v": 9007199254740993}"#)));
    let lacking = Projection::new(&schema(ID)).apply(Record::new()).unwrap_err();
    assert_says(lacking, &["`id`", "default", "alias"]);
}

#[test]
fn a_diff_lists_every_change() {
    let old = schema(
        r#"{"name": "a", "type": "int8"}, {"name": "b", "type": "bool"}, {"name": "c", "type": "bool"},
           {"name": "s", "type": {"struct": [{"name": "e", "type": {"enum": ["x"]}}]}}"#,
    );
    let new = schema(
        r#"{"name": "z", "type": "bool", "aliases": ["b"]},
           {"name": "a", "type": "int16", "required": false, "default": 1},
           {"name": "s", "type": {"struct": [{"name": "e", "type": {"enum": ["x", "y"]}}]}},
           {"name": "d", "type": "optional<string>"}"#,
    );
    let diff = old.diff(&new.with_key(["z"]).unwrap());
    let lines = [
        "~ z: renamed from b",
        "~ a: int8 -> int16",
        "~ a: no longer required",
        "~ a: default none -> 1",
        "~ s.e: symbols [x] -> [x, y]",
        "+ d: optional<string>, not required",
        "- c",
        "~ fields reordered",
        "~ key [] -> [z]",
    ];
    assert_eq!(diff.to_string(), lines.join("\n"));
    let json = serde_json::to_string(&diff).unwrap();
    assert_says(&json, &[r#"{"change":"type","path":"a","from":"int8","to":"int16"}"#]);
    assert_eq!(serde_json::from_str::<SchemaDiff>(&json).unwrap(), diff);
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn an_inferred_version_shows_earlier_samples_unchanged(
        first in vec(any_record(), 1..12), second in vec(any_record(), 1..12),
    ) {
        let old = infer(Option::None, &first);
        let new = infer(Some(&old), &second);
        prop_assert_eq!(Backward.check(&new, [&old]), Ok(()));
        prop_assert_eq!(old.diff(&new).changes.is_empty(), old == new);
        for record in first {
            prop_assert_eq!(Projection::new(&new).apply(record.clone()), Ok(record));
        }
    }

    #[test]
    fn what_is_called_compatible_can_be_projected(written in any_record(), other in vec(any_record(), 1..20)) {
        let writer = infer(Option::None, std::slice::from_ref(&written));
        let reader = infer(Option::None, &other);
        if Backward.check(&reader, [&writer]).is_ok() {
            prop_assert!(Projection::new(&reader).apply(written).is_ok());
        }
    }
}
