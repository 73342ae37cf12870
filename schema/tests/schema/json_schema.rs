use proptest::prelude::*;
use waystation_schema::{Imported, Type};

use crate::support::*;

fn import_property(node: &str) -> Result<Imported, waystation_schema::SchemaError> {
    Imported::from_json(&format!(r#"{{"properties": {{"v": {node}}}, "required": ["v"]}}"#))
}

#[test]
fn a_typical_document_becomes_a_schema() {
    let imported = Imported::from_json(
        r##"{"title": "Reading", "type": "object", "required": ["city", "at"], "x-key": ["city"],
            "allOf": [{"$ref": "#/$defs/a%20b~1c"}],
            "properties": {
                "at": {"type": "string", "format": "date-time", "description": "when"},
                "celsius": {"type": ["number", "null"], "default": 0.5},
                "sky": {"anyOf": [{"enum": ["clear", "rain"]}, {"type": "null"}]},
                "count": {"type": "integer", "minimum": 0},
                "tags": {"type": "object", "additionalProperties": {"type": "string"}}},
            "$defs": {"a b/c": {"properties": {"city": {"type": "string"}}}}}"##,
    )
    .unwrap();
    let expected = schema(
        r#"{"name": "city", "type": "string"}, {"name": "at", "type": "timestamp"},
           {"name": "celsius", "type": "optional<float64>", "default": 0.5},
           {"name": "sky", "type": {"optional": {"enum": ["clear", "rain"]}}},
           {"name": "count", "type": "uint64", "required": false},
           {"name": "tags", "type": "map<string>", "required": false}"#,
    );
    assert_eq!(imported.schema, expected.with_key(["city"]).unwrap());
    assert_eq!((imported.name.as_deref(), imported.warnings.len()), (Some("Reading"), 0));
}

#[test]
fn either_json_notation_is_recognised() {
    let own = serde_json::to_string(&every_type()).unwrap();
    assert_eq!(Imported::from_json(&own).unwrap().schema, every_type());
    assert_says(Imported::from_json(r#"{"feilds": []}"#).unwrap_err(), &["`fields`", "object"]);
}

#[test]
fn a_constraint_that_is_not_enforced_is_reported() {
    for (node, ty, says) in [
        (r#"{"type": "string", "pattern": "^a"}"#, Type::String, "`pattern` is not enforced"),
        (r#"{"type": "integer", "maximum": 9}"#, Type::Int64, "`maximum` is not enforced"),
        (r#"{"type": "integer", "enum": [1, 2]}"#, Type::Int64, "`enum` is not enforced"),
        (r#"{"type": ["integer", "string"]}"#, Type::Any, "several types"),
        (r##"{"$ref": "#"}"##, Type::Any, "refers back to itself"),
    ] {
        let imported = import_property(node).unwrap();
        assert_eq!(imported.schema.type_at("v"), Some(&ty));
        assert_says(imported.warnings.join("\n"), &["field `v`", says]);
    }
}

#[test]
fn a_reference_outside_the_document_is_refused() {
    assert_says(
        import_property(r#"{"$ref": "other.json"}"#).unwrap_err(),
        &["`v`", "nothing is fetched"],
    );
    assert_says(import_property(r##"{"$ref": "#/nope"}"##).unwrap_err(), &["points at nothing"]);
}

#[test]
fn references_cannot_expand_without_end() {
    for (levels, uses) in [(20, 10), (500, 1)] {
        let level = |n| {
            let next = (0..uses).map(|u| format!(r##""p{u}": {{"$ref": "#/d{}"}}"##, n + 1));
            format!(r#""d{n}": {{"properties": {{{}}}}},"#, Vec::from_iter(next).join(","))
        };
        let all = String::from_iter((0..levels).map(level));
        let document = format!(r##"{{{all} "d{levels}": true, "$ref": "#/d0"}}"##);
        assert_says(Imported::from_json(&document).unwrap_err(), &["limit"]);
    }
}

#[test]
fn an_export_uses_the_standard_keywords() {
    let exported = record(&schema_of("optional<uint8>").to_json_schema("t"));
    let property = r#"{"type": ["integer", "null"], "minimum": 0, "maximum": 255}"#;
    assert_eq!(exported.get_path("properties.v"), Some(&value(property)));
    assert_eq!(exported.get("additionalProperties"), Some(&false.into()));
    assert_eq!(Imported::from_json(&deepest().to_json_schema("t")).unwrap().schema, deepest());
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn an_export_imports_as_the_same_schema(schema in any_schema()) {
        let imported = Imported::from_json(&schema.to_json_schema("t")).unwrap();
        prop_assert_eq!((imported.schema, imported.warnings), (schema, Vec::new()));
    }
}
