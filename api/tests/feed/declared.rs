//! Feeds written under a declared schema.

use waystation_api::feed::ErrorKind;
use waystation_schema::{Field, Schema, Type};

use crate::support::{Topic, assert_says};

fn topic() -> Topic {
    let fields = [
        Field::new("id", Type::String).with_alias("code"),
        Field::new("at", Type::optional(Type::Timestamp)),
        Field::new("level", Type::optional(Type::UInt8)),
        Field::new("celsius", Type::Float64).with_default(0.0),
        Field::new("tags", Type::optional(Type::sequence(Type::Int32))),
    ];
    let schema = Schema::builder().append_all(fields).key(["id"]).build().unwrap();
    Topic { declared: Some(schema), ..Topic::default() }
}

#[test]
fn cells_are_read_as_the_declared_types() {
    let mut topic = topic();
    topic
        .write("Code;at;level;celsius;tags\n7;2026-01-05 09:00;007;3,5;[1,2]\nNA;;NA;;\n", "")
        .unwrap();
    let expected = [
        r#"{"id":"7","at":"2026-01-05T09:00:00Z","level":7,"celsius":3.5,"tags":[1,2]}"#,
        r#"{"id":"NA","at":null,"level":null,"celsius":0.0,"tags":null}"#,
    ];
    assert_eq!(topic.json(), expected);
    assert_eq!(topic.schemas.last(), topic.declared.as_ref());
    assert_says(topic.warning("missing_values"), &["\"level\""]);
}

#[test]
fn xml_and_json_are_checked_too() {
    let mut topic = topic();
    topic.write("<rows><row id='7'><tags>5</tags><level>3</level></row></rows>", "").unwrap();
    topic.write(r#"{"id":"7","level":3,"tags":[5]}"#, "").unwrap();
    assert_eq!(topic.json(), [r#"{"id":"7","level":3,"celsius":0.0,"tags":[5]}"#; 2]);
    let error = topic.write(r#"{"id":"7","colour":"red"}"#, "").unwrap_err();
    assert_eq!((error.kind(), error.field()), (ErrorKind::SchemaMismatch, Some("colour")));
}

#[test]
fn a_value_that_does_not_fit_is_refused_or_skipped_with_its_place() {
    let text = "id,level\na,1\nb,300\nc,2\n";
    let error = topic().write(text, "").unwrap_err();
    assert_eq!(
        (error.kind().http_status(), error.line(), error.field()),
        (422, Some(3), Some("level"))
    );
    let mut topic = topic();
    topic.write(text, "on_error=skip").unwrap();
    assert_eq!((topic.column("level"), topic.skipped), (vec!["1".into(), "2".into()], vec![error]));
}

#[test]
fn a_date_that_could_be_swapped_is_asked_about_and_never_skipped() {
    let text = "id,at\na,1/25/2026\nb,2/1/2026\n";
    let error = topic().write(text, "on_error=skip").unwrap_err();
    assert_eq!((error.line(), error.option()), (Some(3), Some("date_order")));
    let mut topic = topic();
    topic.write(text, "date_order=month_first").unwrap();
    assert_eq!(topic.column("at")[1], r#""2026-02-01T00:00:00Z""#);
}

#[test]
fn the_key_is_the_declared_one_unless_another_is_given() {
    let mut topic = topic();
    assert_eq!(topic.write("level\n1\n", "").unwrap_err().kind(), ErrorKind::MissingKey);
    topic.write("id,level\na,1\n", "key=level").unwrap();
    assert_eq!(topic.instances, [r#"["1"]"#]);
}

#[test]
fn bounds_hold_in_every_format_and_bounded_text_stays_text() {
    let schema = Schema::builder()
        .field("id", Type::optional(Type::String.bounded(3)))
        .field("tags", Type::optional(Type::sequence(Type::Int32).bounded(1)));
    let topic = || Topic { declared: Some(schema.clone().build().unwrap()), ..Topic::default() };
    let mut sound = topic();
    sound.write("id,tags\n007,[1]\nNA,[]\n", "").unwrap();
    sound.write("<rows><row id='1'><tags>5</tags></row></rows>", "").unwrap();
    assert_eq!(
        sound.json(),
        [r#"{"id":"007","tags":[1]}"#, r#"{"id":"NA","tags":[]}"#, r#"{"id":"1","tags":[5]}"#]
    );
    for (text, query, field) in [
        ("id,tags\nabc,\nabcd,\n", "", "id"),
        ("id\nabc\nabcd\n", "format=csv&infer=false", "id"),
        (r#"{"id":"abcd"}"#, "", "id"),
        ("<rows><row id='1'><tags>5</tags><tags>6</tags></row></rows>", "", "tags"),
    ] {
        let error = topic().write(text, query).unwrap_err();
        assert_eq!((error.kind(), error.field()), (ErrorKind::SchemaMismatch, Some(field)));
        assert_says(error, &["past the bound"]);
    }
}
