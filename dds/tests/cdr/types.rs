//! Types on their way between schemas and DDS.

use waystation_dds::cdr::{Encoding, Representation};
use waystation_dds::types::{DdsType, Extensibility, Layout, TypeObjects};
use waystation_schema::{DateOrder, Imported, Record, Schema, with_dds_type};

const IDL: &str = "
    enum Mode { IDLE, BUSY };
    struct Place { @key string<8> site; double height; };
    struct Reading {
        @key Place place; @key long id; Mode mode; @optional string note; sequence<octet, 300> raw;
        sequence<sequence<Place> > routes; short grid[2][300];
    };";

fn reading() -> Schema {
    Imported::from_idl(IDL).unwrap().pop().unwrap().schema
}

fn objects() -> TypeObjects {
    DdsType::exported("reading", &reading()).unwrap().objects.unwrap()
}

#[test]
fn an_announced_type_is_learned_as_the_schema_that_it_came_from() {
    let learned = DdsType::learned("reading", true, Some(&objects())).unwrap();
    assert_eq!(learned.schema.to_builder().build().unwrap(), reading());
    assert_eq!(learned.schema.key_fields(), ["place.site", "id"]);
}

#[test]
fn a_type_comes_back_from_either_of_its_schemas() {
    let layout = Layout { outer: Extensibility::Mutable, ..Layout::default() };
    let types = [
        DdsType::learned("a::B", true, Some(&objects())).unwrap(),
        DdsType::learned("a::B", true, None).unwrap(),
        DdsType::learned("a::C", true, None).unwrap(),
        DdsType::declared("a::B", true, &reading(), layout).unwrap(),
    ];
    for ty in &types {
        for schema in [&ty.schema, &ty.verbatim] {
            let back = DdsType::saved_in(schema).unwrap().unwrap();
            assert_eq!((&back.name, &back.objects), (&ty.name, &ty.objects));
            assert_eq!((&back.structure, &back.schema), (&ty.structure, &ty.schema));
        }
        let alike =
            types.iter().filter(|other| other.schema.fingerprint() == ty.schema.fingerprint());
        assert_eq!(alike.count(), 1);
    }
    assert!(DdsType::saved_in(&reading()).unwrap().is_none());
}

#[test]
fn a_type_that_a_newer_release_saved_is_refused() {
    let schema =
        with_dds_type(reading().to_builder(), Record::new().with("version", 2)).build().unwrap();
    assert!(DdsType::saved_in(&schema).unwrap_err().to_string().contains("newer release"));
}

#[test]
fn a_type_that_cannot_be_read_is_kept_as_bytes_with_its_objects() {
    let whole = objects();
    for length in (0..whole.mapping.len() / 2).step_by(7) {
        let cut = TypeObjects { mapping: whole.mapping[..length].to_vec(), ..whole.clone() };
        let ty = DdsType::learned("reading", true, Some(&cut)).unwrap();
        assert!(ty.schema.fields().names().eq(["_key", "_cdr"]));
        assert_eq!(ty.objects, Some(cut));
    }
}

#[test]
fn a_feed_is_offered_under_the_names_of_its_idl_with_text_for_what_idl_lacks() {
    let schema: Schema = r#"{"key": ["Country/Region"], "fields": [
        {"name": "Country/Region", "type": "optional<string>"}, {"name": "module", "type": "timestamp"},
        {"name": "price", "type": "decimal", "required": false}]}"#
        .parse()
        .unwrap();
    let exported = DdsType::exported("cases/daily", &schema).unwrap();
    assert_eq!(exported.name, "cases_daily");
    let record = r#"{"Country/Region": null, "module": "2020-03-23T17:05:00Z"}"#.parse().unwrap();
    let record = schema.conform(record, DateOrder::default()).unwrap();
    let encoding = Encoding::little(Representation::Xcdr2);
    let payload = exported.structure.unwrap().encode(&record, encoding).unwrap();
    assert_eq!(
        exported.objects.unwrap().read().unwrap().decode(&payload).unwrap().record.to_string(),
        r#"{"Country_Region":"","module":"2020-03-23T17:05:00Z","price":null}"#
    );
}
