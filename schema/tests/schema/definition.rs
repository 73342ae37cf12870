use proptest::prelude::*;
use waystation_schema::{
    Field, ParticipantKey, Schema, SchemaKey, SchemaRecord, Type, schema_record,
};

use crate::support::*;

fn announce(seq: u32, schema: Schema) -> SchemaRecord {
    schema_record(ParticipantKey::from_bytes([1; 16]), "t".parse().unwrap(), seq, schema, true)
}

#[test]
fn the_builder_inserts_removes_replaces_and_renames() {
    let first = Schema::builder().field("a", Type::Int32).field("b", Type::String).key(["a"]);
    let second = (first.build().unwrap().to_builder())
        .insert(0, Field::new("z", Type::Bool))
        .replace("b", Field::new("c", Type::Bytes))
        .field("d", Type::Any)
        .remove("z")
        .rename("a", "id")
        .build()
        .unwrap();
    assert!(second.fields().names().eq(["id", "c", "d"]));
    assert_eq!(second.key_fields(), ["id"]);
    assert_eq!(second.fields()[0].aliases(), ["a"]);
}

#[test]
fn an_invalid_schema_is_refused_with_the_field_at_fault() {
    let base = || Schema::builder().field("a", Type::Int8);
    let deep = (0..25).fold(Type::Bool, |ty, _| Type::sequence(ty));
    for (builder, says) in [
        (base().field("a", Type::Bool), "`a`: two fields"),
        (base().remove("b"), "`b`: there is no such field; there are `a`"),
        (base().insert(2, Field::new("b", Type::Bool)), "cannot insert at 2"),
        (base().key(["a.b"]), "`a.b`: it is in the key, but the fields are `a`"),
        (base().key(["a", "a"]), "in the key twice"),
        (base().field("e", Type::enumeration(["x", "x"])), "`e`: the enum has `x` twice"),
        (base().append(Field::new("d", Type::Int8).with_default(300)), "`d`: its default"),
        (base().append(Field::new("d", Type::Any).with_default(vec![1u8])), "plain JSON"),
        (base().field("deep", deep), "limit of 24"),
    ] {
        assert_says(builder.build().unwrap_err(), &[says]);
    }
}

#[test]
fn a_slip_in_the_json_form_is_named() {
    for (field, says) in [
        (r#"{"name": "a", "type": "int"}"#, "`a`: `int` is not a type; use bool, int8"),
        (r#"{"name": "a", "type": "bool", "defualt": true}"#, "no member `defualt`"),
        (r#"{"type": "bool"}"#, "`[0]`: the member `name` is missing"),
        (r#"{"name": "a", "type": {"array": "bool"}}"#, "`array` with `length`"),
    ] {
        assert_says(format!(r#"{{"fields": [{field}]}}"#).parse::<Schema>().unwrap_err(), &[says]);
    }
}

#[test]
fn fingerprints_and_schema_keys_never_change() {
    assert_eq!(every_type().fingerprint(), 4_344_119_239_970_897_900);
    assert_eq!(announce(1, every_type()).key().to_string(), "b8ad6d99bf0d0de5f9ef72d4cef7fab6");
}

#[test]
fn every_part_of_a_schema_counts_in_its_fingerprint() {
    let field = || Field::new("a", Type::Int8);
    let with = |field| Schema::builder().append(field);
    let fingerprints = [
        with(field()),
        with(field()).key(["a"]),
        with(field()).other_fields(Some(Type::Any)),
        with(field().required(false)),
        with(field().with_default(1)),
        with(field().with_default(2)),
        with(field().with_alias("b")),
        with(Field::new("b", Type::Int8)),
        with(Field::new("a", Type::enumeration(["x"]))),
        with(Field::new("a", Type::enumeration(["y"]))),
    ]
    .map(|builder| builder.build().unwrap().fingerprint());
    assert_eq!(std::collections::BTreeSet::from(fingerprints).len(), fingerprints.len());
}

#[test]
fn a_schema_record_survives_json_and_messagepack() {
    let schema = deepest();
    let record = announce(3, schema.clone());
    let json = serde_json::to_string(&record).unwrap();
    assert_eq!(serde_json::from_str::<SchemaRecord>(&json).unwrap(), record);
    let sorted = serde_json::to_value(&record).unwrap();
    assert_eq!(serde_json::from_value::<SchemaRecord>(sorted).unwrap(), record);
    let packed = rmp_serde::to_vec_named(&record).unwrap();
    assert_eq!(rmp_serde::from_slice::<SchemaRecord>(&packed).unwrap(), record);
    assert_eq!(
        rmp_serde::from_slice::<Schema>(&rmp_serde::to_vec(&schema).unwrap()).unwrap(),
        schema
    );
    assert_eq!(json.parse::<Schema>().unwrap(), schema, "a record can be declared again");
}

#[test]
fn a_schema_record_has_the_papers_members_and_ignores_newer_ones() {
    let record = announce(2, schema_of("optional<int32>").with_key(["v"]).unwrap());
    let mut json = serde_json::to_value(&record).unwrap();
    assert_eq!(json["key"].as_str().unwrap().parse::<SchemaKey>().unwrap(), record.key());
    assert_eq!(json["key"], announce(1, every_type()).key().to_string());
    assert_eq!((&json["schema_seq"], &json["field_count"]), (&2.into(), &1.into()));
    assert_eq!(json["field_types"][0], "optional<int32>");
    assert_eq!((&json["field_names"][0], &json["key_fields"][0]), (&"v".into(), &"v".into()));
    json["newer"] = 1.into();
    json["fields"][0]["unit"] = "m".into();
    assert_eq!(serde_json::from_value::<SchemaRecord>(json.clone()).unwrap(), record);
    json["fields"][0]["type"] = "int64".into();
    assert_says(serde_json::from_value::<SchemaRecord>(json).unwrap_err(), &["fingerprint"]);
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn the_json_form_round_trips(schema in any_schema()) {
        prop_assert_eq!(serde_json::to_string(&schema).unwrap().parse(), Ok(schema));
    }
}
