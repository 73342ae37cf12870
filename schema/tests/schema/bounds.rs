use proptest::collection::vec;
use proptest::prelude::*;
use waystation_schema::Compatibility::{Backward, Forward};
use waystation_schema::{
    DateOrder, Decimal, Field, Imported, Projection, Record, Schema, Timestamp, Type, Value,
    ValueErrorKind,
};

use crate::support::*;

fn holding(json: &str) -> Record {
    Record::new().with("v", value(json))
}

#[test]
fn bounded_types_read_and_print_as_text() {
    for text in [
        "string<16>",
        "optional<bytes<4>>",
        "sequence<array<string<2>,3>,8>",
        "map<int8,4>",
        "map<string<8>,map<bool,2>>",
        "map<string<8>,sequence<int8,2>,4>",
    ] {
        assert_eq!(text.replace(',', " , ").parse::<Type>().unwrap().to_string(), text);
    }
    for text in ["string<>", "string<-1>", "int8<4>", "map<int8,int8>", "sequence<int8,2,3>"] {
        assert_says(text.parse::<Type>().unwrap_err(), &["is not a type", "string<N>"]);
    }
}

#[test]
fn a_bound_that_means_nothing_is_refused() {
    for (field, says) in [
        (Field::new("v", Type::String.bounded(0)), "above 0"),
        (Field::new("v", Type::Int8.bounded(4)), "int8 takes no bound"),
        (Field::new("v", Type::String.with_bounded_keys(4)), "only a map"),
        (Field::new("v", Type::String.bounded(2)).with_default("abc"), "bound of 2"),
    ] {
        assert_says(Schema::builder().append(field).build().unwrap_err(), &["`v`", says]);
    }
}

#[test]
fn each_bound_is_part_of_the_fingerprint() {
    let types = ["map<int8>", "map<int8,1>", "map<int8,2>", "map<string<1>,int8>"];
    let distinct = std::collections::HashSet::from(types.map(|ty| schema_of(ty).fingerprint()));
    assert_eq!(distinct.len(), types.len());
}

#[test]
fn a_value_past_its_bound_is_refused_everywhere_and_drops_an_inferred_bound() {
    for (ty, fits, past, path, says, wider) in [
        (
            "string<4>",
            r#""éé""#,
            r#""ééa""#,
            "v",
            "5 bytes of UTF-8, past the bound of 4",
            "string",
        ),
        ("optional<string<1>>", "null", r#""ab""#, "v", "bound of 1", "optional<string>"),
        ("sequence<int8,2>", "[1,2]", "[1,2,3]", "v", "3 elements", "sequence<int8>"),
        (
            "sequence<string<1>,2>",
            r#"["a"]"#,
            r#"["","ab"]"#,
            "v[1]",
            "string<1>",
            "sequence<string,2>",
        ),
        ("map<string<1>,int8,1>", r#"{"a":1}"#, r#"{"ab":1}"#, "v", r#"key "ab""#, "map<int8,1>"),
        (
            "map<string<1>,int8,1>",
            "{}",
            r#"{"a":1,"b":2}"#,
            "v",
            "2 entries",
            "map<string<1>,int8>",
        ),
    ] {
        let (schema, wider) = (schema_of(ty), schema_of(wider));
        let (fits, past) = (holding(fits), holding(past));
        assert_eq!(infer(Some(&schema), std::slice::from_ref(&fits)), schema);
        assert_eq!(
            infer(Some(&schema), std::slice::from_ref(&past)).fields()[0].ty(),
            wider.fields()[0].ty()
        );
        assert_eq!(schema.conform(fits.clone(), DateOrder::Unknown), Ok(fits));
        let damaged = schema.decode(&encode(&wider, &past)).unwrap_err();
        assert_eq!(damaged.kind(), ValueErrorKind::Corrupt);
        for error in [
            schema.encode(&past, &mut Vec::new()).unwrap_err(),
            schema.conform(past.clone(), DateOrder::Unknown).unwrap_err(),
            Projection::new(&schema).apply(past).unwrap_err(),
            damaged,
        ] {
            assert_eq!(error.path(), path);
            assert_says(error, &[says]);
        }
    }
}

#[test]
fn bytes_are_bounded_after_base64_is_read() {
    let ty = Type::Bytes.bounded(2);
    assert_eq!(ty.parse_text("AP8=", DateOrder::Unknown), Ok(vec![0u8, 255].into()));
    assert_says(ty.parse_text("AP8A", DateOrder::Unknown).unwrap_err(), &["3 bytes"]);
    assert_says(ty.conform("AP8A".into(), DateOrder::Unknown).unwrap_err(), &["bytes<2>"]);
}

#[test]
fn a_raised_or_dropped_bound_is_a_widening() {
    for (narrow, wide) in [
        ("string<4>", "string<5>"),
        ("bytes<4>", "bytes"),
        ("sequence<string<4>,2>", "sequence<string,2>"),
        ("array<int8,2>", "sequence<int8,2>"),
        ("map<string<1>,int8,2>", "map<string<2>,int8,2>"),
        (r#"{"enum": ["ab"]}"#, "string<2>"),
        (r#"{"struct": [{"name": "ab", "type": "int8"}]}"#, "map<string<2>,int8,1>"),
    ] {
        let (old, new) = (schema_of(narrow), schema_of(wide));
        assert_eq!(Backward.check(&new, [&old]), Ok(()), "{narrow} to {wide}");
        assert!(Forward.check(&new, [&old]).is_err(), "{narrow} to {wide}");
    }
    for (old, new) in [("array<int8,3>", "sequence<int8,2>"), (r#"{"enum": ["ab"]}"#, "string<1>")]
    {
        assert_says(Backward.check(&schema_of(new), [&schema_of(old)]).unwrap_err(), &[new]);
    }
}

#[test]
fn other_notations_bounds_hold_every_value_that_they_allow() {
    let idl =
        "struct S { wstring<3> a; char b; sequence<octet, 5> c; map<string<2>, long, 3> d; };";
    let json = r#"{"properties": {"a": {"type": "string", "maxLength": 3},
        "b": {"anyOf": [{"type": "string", "x-max-bytes": 1}, {"type": "string", "x-max-bytes": 2}]},
        "c": {"allOf": [{"type": "array", "maxItems": 9}, {"type": "array", "maxItems": 5}]}}}"#;
    for (imported, types) in [
        (
            Imported::from_idl(idl).unwrap().remove(0),
            "string<12> string<2> bytes<5> map<string<2>,int32,3>",
        ),
        (Imported::from_json(json).unwrap(), "string<12> string<2> sequence<any,5>"),
    ] {
        let found: Vec<_> = imported.schema.fields().iter().map(|f| f.ty().to_string()).collect();
        assert_eq!(found.join(" "), types);
        assert_says(&imported.warnings[0], &["string<12>", "not characters"]);
    }
}

#[test]
fn a_schema_with_no_largest_sample_names_the_field_and_the_way_out() {
    for (ty, path, says) in [
        ("optional<string>", "v", "string<N>"),
        ("sequence<int8>", "v", "sequence<T,N>"),
        ("sequence<bytes,2>", "v[]", "bytes<N>"),
        ("map<int8,2>", "v", "map<string<K>,T,N>"),
        (r#"{"struct": [{"name": "x", "type": "any"}]}"#, "v.x", "any has no bound"),
        ("sequence<sequence<bytes<4000000000>,4000000000>,4000000000>", "", "too large"),
    ] {
        let error = schema_of(ty).max_encoded_bytes().unwrap_err();
        assert_eq!(error.path(), path);
        assert_says(error, &[says]);
    }
    let open = Schema::builder().other_fields(Some(Type::Bool)).build().unwrap();
    assert_says(open.max_encoded_bytes().unwrap_err(), &["`other_fields`"]);
}

fn bounded_fields() -> impl Strategy<Value = Vec<Field>> {
    fn fields(types: Vec<(Type, bool)>) -> Vec<Field> {
        let field = |(at, (ty, required))| Field::new(format!("f{at}"), ty).required(required);
        types.into_iter().enumerate().map(field).collect()
    }
    let names = "bool int8 int16 int32 int64 uint8 uint16 uint32 uint64 float32 float64 decimal \
                 timestamp string<1> string<127> string<128> bytes<200>";
    let mut leaves: Vec<Type> = names.split(' ').map(|name| name.parse().unwrap()).collect();
    leaves.extend([1, 128, 129].map(|count| Type::enumeration((0..count).map(|n| n.to_string()))));
    let wide = |at| (Type::Bool, at < 8);
    leaves.push(Type::structure(fields((0..72).map(wide).collect())));
    let ty = prop::sample::select(leaves).prop_recursive(3, 12, 3, |inner| {
        prop_oneof![
            inner.clone().prop_map(Type::optional),
            (inner.clone(), 1..4u32).prop_map(|(ty, n)| Type::sequence(ty).bounded(n)),
            (inner.clone(), 1..4u32).prop_map(|(ty, n)| Type::array(ty, n)),
            (inner.clone(), 1..4u32)
                .prop_map(|(ty, n)| Type::map(ty).bounded(n).with_bounded_keys(n)),
            vec((inner, any::<bool>()), 0..4).prop_map(|types| Type::structure(fields(types))),
        ]
    });
    vec((ty, any::<bool>()), 0..5).prop_map(fields)
}

/// A value of `ty`. `choose(n)` picks one of `0..=n`, and `n` always leads to the largest.
fn sample(ty: &Type, choose: &mut impl FnMut(usize) -> usize) -> Value {
    let length = choose(ty.bounds().length().unwrap_or(0) as usize);
    let mut pick = |options: &[&str]| value(options[choose(options.len() - 1)]);
    match ty.unbounded() {
        Type::Bool => pick(&["false", "true"]),
        Type::Int8 | Type::UInt8 => pick(&["0", "127"]),
        Type::Int16 => pick(&["0", "32767", "-32768"]),
        Type::Int32 => pick(&["0", "2147483647", "-2147483648"]),
        Type::Int64 => pick(&["0", "9223372036854775807", "-9223372036854775808"]),
        Type::UInt16 => pick(&["0", "65535"]),
        Type::UInt32 => pick(&["0", "4294967295"]),
        Type::UInt64 => pick(&["0", "18446744073709551615"]),
        Type::Float32 => pick(&["16777216", "-16777216", "0.5"]),
        Type::Float64 => pick(&["9007199254740992", "-9007199254740992", "0.5"]),
        Type::Decimal => pick(&["18446744073709551615", "0.5", &"7".repeat(Decimal::MAX_CHARS)]),
        Type::Timestamp => {
            let seconds = [0, 253_402_207_199, -377_705_023_201][choose(2)];
            Timestamp::from_unix(seconds, 999_999_999).unwrap().into()
        }
        Type::Enum(symbols) => symbols[choose(symbols.len() - 1)].as_str().into(),
        Type::String => "x".repeat(length).into(),
        Type::Bytes => vec![0u8; length].into(),
        Type::Optional(_) if choose(1) == 0 => Value::Null,
        Type::Optional(inner) => sample(inner, choose),
        Type::Sequence(element) => (0..length).map(|_| sample(element, choose)).collect(),
        Type::Array(element, length) => (0..*length).map(|_| sample(element, choose)).collect(),
        Type::Map(inner) => {
            let key = |at: usize| at.to_string().repeat(ty.bounds().key_bytes().unwrap() as usize);
            Record::from_iter((0..length).map(|at| (key(at), sample(inner, choose)))).into()
        }
        Type::Struct(fields) => {
            let (mut record, sparse) = (Record::new(), choose(3) == 0);
            for field in fields {
                if field.is_required() || (!sparse && choose(1) == 1) {
                    record.push(field.name(), sample(field.ty(), choose));
                }
            }
            record.into()
        }
        other => panic!("{other} is not bounded"),
    }
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn no_sample_is_past_the_largest_size_and_one_has_it(
        fields in bounded_fields(), choices in vec(any::<usize>(), 1..40),
    ) {
        let schema = Schema::builder().append_all(fields.clone()).build().unwrap();
        let (whole, most) = (Type::structure(fields), schema.max_encoded_bytes().unwrap());
        let size = |value: Value| encode(&schema, value.as_record().unwrap()).len();
        prop_assert_eq!(size(sample(&whole, &mut |most| most)), most);
        let mut choices = choices.iter().cycle();
        for _ in 0..4 {
            let mut choose = |most: usize| (choices.next().unwrap() % (2 * most + 1)).min(most);
            prop_assert!(size(sample(&whole, &mut choose)) <= most);
        }
    }

    #[test]
    fn bounds_survive_the_json_form(schema in any_schema()) {
        prop_assert_eq!(serde_json::to_string(&schema).unwrap().parse(), Ok(schema));
    }

    #[test]
    fn inference_over_a_bounded_base_holds_every_record(base in any_schema(), batch in vec(any_record(), 1..6)) {
        let wider = infer(Some(&base), &batch);
        prop_assert_eq!(infer(Some(&wider), &batch), wider);
    }
}
