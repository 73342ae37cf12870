//! Shorthands and generators.

use proptest::collection::{btree_map, btree_set, vec};
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use waystation_schema::{Field, Inference, Record, Schema, Timestamp, Type, Value};

pub fn seeded() -> Config {
    Config { rng_seed: RngSeed::Fixed(8470), failure_persistence: None, ..Config::default() }
}

pub fn record(json: &str) -> Record {
    json.parse().unwrap()
}

pub fn value(json: &str) -> Value {
    json.parse().unwrap()
}

/// A schema from the members of its `fields` array.
pub fn schema(fields: &str) -> Schema {
    format!(r#"{{"fields": [{fields}]}}"#).parse().unwrap()
}

/// A schema with the one field `v`.
pub fn schema_of(ty: &str) -> Schema {
    let ty = if ty.starts_with('{') { ty.to_owned() } else { format!("{ty:?}") };
    schema(&format!(r#"{{"name": "v", "type": {ty}}}"#))
}

pub fn encode(schema: &Schema, record: &Record) -> Vec<u8> {
    let mut bytes = Vec::new();
    schema.encode(record, &mut bytes).unwrap();
    bytes
}

/// Infers a schema, and checks that every record comes back from it as it went in.
pub fn infer(base: Option<&Schema>, records: &[Record]) -> Schema {
    let mut inference = Inference::new(base);
    records.iter().for_each(|record| inference.observe(record).unwrap());
    let schema = inference.finish(&[]).unwrap();
    for record in records {
        assert_eq!(&schema.decode(&encode(&schema, record)).unwrap(), record);
    }
    schema
}

#[track_caller]
pub fn assert_says(error: impl ToString, parts: &[&str]) {
    let message = error.to_string();
    for part in parts {
        assert!(message.contains(part), "{part:?} is not in: {message}");
    }
}

/// A schema with every type in it.
pub fn every_type() -> Schema {
    r#"{"key": ["id", "place.name"], "other_fields": "string", "fields": [
        {"name": "id", "type": "uint64"},
        {"name": "ok", "type": "bool", "default": true},
        {"name": "i8", "type": "int8"}, {"name": "i16", "type": "int16"},
        {"name": "i32", "type": "int32"}, {"name": "i64", "type": "int64", "aliases": ["big"]},
        {"name": "u8", "type": "uint8"}, {"name": "u16", "type": "uint16"},
        {"name": "u32", "type": "uint32"},
        {"name": "f32", "type": "float32", "default": 0.1},
        {"name": "f64", "type": "sequence<float64>", "default": [25, 24.6, "NaN"]},
        {"name": "exact", "type": "sequence<decimal>", "default": [0.10000000000000000001, 1e400]},
        {"name": "blob", "type": "bytes", "default": "AP8="},
        {"name": "at", "type": "timestamp", "default": "2026-01-05 09:00"},
        {"name": "level", "type": {"optional": {"enum": ["low", "high"]}}, "required": true},
        {"name": "xy", "type": "array<int16,2>", "required": false},
        {"name": "tags", "type": "map<optional<string>>", "default": {"b": null, "a": "x"}},
        {"name": "place", "type": {"struct": [{"name": "name", "type": "string"}]}},
        {"name": "mixed", "type": "any"},
        {"name": "later", "type": "optional<unknown>"}]}"#
        .parse()
        .unwrap()
}

/// Values that JSON has a form for.
fn json_scalar() -> impl Strategy<Value = Value> {
    prop_oneof![
        Just(Value::Null),
        any::<bool>().prop_map(Value::from),
        (-3..300).prop_map(Value::from),
        any::<i64>().prop_map(Value::from),
        any::<u64>().prop_map(Value::from),
        any::<f64>().prop_filter("finite", |float| float.is_finite()).prop_map(Value::from),
        "-?[1-9][0-9]{0,24}(\\.[0-9]{1,24})?(e-?[0-9]{1,3})?".prop_map(|text| value(&text)),
        vec(any::<char>(), 0..6).prop_map(|chars| String::from_iter(chars).into()),
    ]
}

fn nested(scalar: impl Strategy<Value = Value> + 'static) -> impl Strategy<Value = Value> {
    scalar.prop_recursive(3, 24, 4, |inner| {
        prop_oneof![
            vec(inner.clone(), 0..4).prop_map(Value::from),
            btree_map("[a-l]", inner, 0..5).prop_map(|fields| Record::from_iter(fields).into()),
        ]
    })
}

pub fn json_value() -> impl Strategy<Value = Value> {
    nested(json_scalar())
}

pub fn any_record() -> impl Strategy<Value = Record> {
    let scalar = prop_oneof![
        8 => json_scalar(),
        1 => vec(any::<u8>(), 0..5).prop_map(Value::from),
        1 => any::<i64>().prop_map(|nanos| Timestamp::from_unix_nanos(nanos).into()),
        1 => prop_oneof![Just(f64::NAN), Just(f64::NEG_INFINITY)].prop_map(Value::from),
    ];
    let fields = btree_map("[a-d]", nested(scalar), 0..4).prop_map(Vec::from_iter);
    fields.prop_shuffle().prop_map(Record::from_iter)
}

/// Schemas of every type, with names that other notations find awkward.
pub fn any_schema() -> impl Strategy<Value = Schema> {
    const NAME: &str = "(a|A|a_t|a_2|long|_x|9|é|a\\.b|a/b|\"|\n|)";
    fn fields(ty: impl Strategy<Value = Type>) -> impl Strategy<Value = Vec<Field>> {
        btree_map(NAME, (ty, any::<[bool; 3]>()), 0..4).prop_map(|fields| {
            let field = |(name, (ty, [required, alias, default])): (String, (Type, [bool; 3]))| {
                let default = default && ty.is_nullable();
                let field = Field::new(name.as_str(), ty).required(required);
                let field = if alias { field.with_alias(name + " before") } else { field };
                if default { field.with_default(Value::Null) } else { field }
            };
            fields.into_iter().map(field).collect()
        })
    }
    let names = "bool int8 int16 int32 int64 uint8 uint16 uint32 uint64 float32 float64 decimal \
                 string bytes timestamp any unknown";
    let plain =
        prop::sample::select(Vec::from_iter(names.split(' ').map(|name| name.parse().unwrap())));
    let leaf = prop_oneof![4 => plain, 1 => (1..9u32).prop_map(|n| Type::String.bounded(n)), 1 => (1..9u32).prop_map(|n| Type::Bytes.bounded(n)), 1 => btree_set(NAME, 1..4).prop_map(Type::enumeration)];
    let bound = || prop_oneof![3 => 1..9u32, 1 => Just(u32::MAX)];
    let ty = leaf.prop_recursive(4, 16, 3, move |inner| {
        prop_oneof![
            inner.clone().prop_map(Type::optional),
            inner.clone().prop_map(Type::sequence),
            inner.clone().prop_map(Type::map),
            (inner.clone(), bound()).prop_map(|(element, n)| Type::sequence(element).bounded(n)),
            (inner.clone(), bound(), bound())
                .prop_map(|(value, n, k)| Type::map(value).bounded(n).with_bounded_keys(k)),
            (inner.clone(), 1..4u32).prop_map(|(element, length)| Type::array(element, length)),
            fields(inner).prop_map(Type::structure),
        ]
    });
    (fields(ty.clone()), prop::option::of(ty), 0..3usize).prop_map(|(fields, others, keys)| {
        let key: Vec<_> =
            fields.iter().rev().take(keys).map(|field| field.name().to_owned()).collect();
        Schema::builder().append_all(fields).other_fields(others).key(key).build().unwrap()
    })
}

/// A schema with the deepest nesting allowed.
pub fn deepest() -> Schema {
    let wrap = |ty, _| Type::optional(Type::structure([Field::new("n", ty)]));
    let deep = (0..Schema::MAX_DEPTH).fold(Type::Bool, wrap);
    every_type().to_builder().field("deep", deep).build().unwrap()
}
