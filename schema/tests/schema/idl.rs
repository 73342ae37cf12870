use proptest::prelude::*;
use waystation_schema::{Imported, Schema};

use crate::support::*;

const FLEET: &str = r#"
#ifndef FLEET_IDL
#define FLEET_IDL
module fleet {
    const long AXES = (1 << 2) - 0x1;   /* three */
    const string HOME = "Se" "oul\x21";
    enum State { IDLE, MOVING };
    typedef double Vector[AXES];
    module parts {
        struct Id { @key string depot; @key unsigned long number; boolean spare; };
    };
    struct Base { @key parts::Id id; };
    @appendable
    struct Truck : Base {
        Vector position, speed;
        @optional ::fleet::State state;
        @default(HOME) string<16> _module;
        @default(value = -AXES * 010) long long load;
        sequence<sequence<short, AXES>> trips;
        sequence<octet> photo;
        octet grid[2][AXES];
        map<string, fixed<9, 0> > prices;
    };
};
#endif
"#;

fn last(idl: &str) -> Imported {
    Imported::from_idl(idl).unwrap().pop().unwrap()
}

#[test]
fn modules_typedefs_constants_and_nested_structs_are_resolved() {
    let expected = schema(
        r#"{"name": "id", "type": {"struct": [{"name": "depot", "type": "string"},
               {"name": "number", "type": "uint32"}, {"name": "spare", "type": "bool"}]}},
           {"name": "position", "type": "array<float64,3>"}, {"name": "speed", "type": "array<float64,3>"},
           {"name": "state", "type": {"optional": {"enum": ["IDLE", "MOVING"]}}},
           {"name": "module", "type": "string<16>", "default": "Seoul!"},
           {"name": "load", "type": "int64", "default": -24},
           {"name": "trips", "type": "sequence<sequence<int16,3>>"}, {"name": "photo", "type": "bytes"},
           {"name": "grid", "type": "array<array<uint8,3>,2>"}, {"name": "prices", "type": "map<decimal>"}"#,
    );
    assert_eq!(last(FLEET).schema, expected.with_key(["id.depot", "id.number"]).unwrap());
    let all = Imported::from_idl(FLEET).unwrap();
    let names = all.iter().map(|found| (found.name.as_deref().unwrap(), found.is_topic));
    assert!(names.eq([("fleet::parts::Id", false), ("fleet::Base", true), ("fleet::Truck", true)]));
}

#[test]
fn what_is_not_enforced_is_reported_with_its_line() {
    assert_eq!(last(FLEET).warnings, ["line 22: the 9 digits of this `fixed` are not enforced"]);
    assert_eq!(
        last("struct S { @range(min=0, max=(9)) long n; };").warnings,
        ["line 1: `@range` has no effect"]
    );
}

#[test]
fn keys_are_read_in_all_three_spellings() {
    for idl in [
        "struct S { @key long a; @key(FALSE) long b; @Key string c; };",
        "struct S {\r\n long a; //@Key\r\n long b; // no @key\r\n string c; //@ID 3\r\n //@key\r\n};",
        "struct S {\n long a; //@ID 1 //@key\n long b; //@key(FALSE)\n string c; //@key, as agreed\n};",
        "module m { struct S { long a; long b; string c; };\n#pragma keylist S a c\n};",
        "module m { struct S { long a; long b; string c; }; };\r\n#pragma keylist m::S a, c // why\r\n",
    ] {
        assert_eq!(last(idl).schema.key_fields(), ["a", "c"], "{idl}");
    }
}

#[test]
fn a_construct_that_cannot_be_taken_is_named_with_its_line() {
    for (second_line, says) in [
        ("union U switch (long) { case 1: long a; };", "`union`"),
        ("interface I {};", "`interface`"),
        ("bitmask B { A };", "`bitmask`"),
        ("#include \"other.idl\"", "`#include \"other.idl\"`"),
        ("#pragma DCPS_DATA_KEY \"S a\"", "mark any key with `@key`"),
        ("#ifdef X", "`#ifdef X`"),
        ("struct T { long double x; };", "`long double`"),
        ("struct T { sequence<T> next; };", "recursive"),
        ("struct T { Missing x; };", "`Missing` is not defined"),
        ("struct T { map<long, long> x; };", "int32 keys"),
        ("struct T { long x[1 / 0]; };", "`/`"),
        ("struct T { long x[0]; };", "size"),
        ("struct T { long x; long x; };", "`x`: two fields"),
        ("struct T { @default(300) octet x; };", "`x`: its default"),
        ("struct T { long x };", "expected `;`"),
        ("struct S { long b; };", "defined twice"),
        ("#pragma keylist S nope", "`nope`"),
        ("//@key\nstruct T { long x; };", "must follow its member"),
        ("/* open", "never closed"),
    ] {
        let error =
            Imported::from_idl(&format!("struct S {{ long a; }};\n{second_line}")).unwrap_err();
        assert_eq!(error.line(), Some(2), "{error}");
        assert_says(error, &["line 2: ", says]);
    }
}

#[test]
fn a_short_file_cannot_expand_or_nest_without_end() {
    let tenfold =
        (0..20).map(|n| format!("struct S{} {{ S{n} a, b, c, d, e, f, g, h, i, j; }};", n + 1));
    let chain = (0..1000).map(|n| format!("typedef sequence<S{n}> S{};", n + 1));
    for idl in [
        String::from_iter(tenfold),
        String::from_iter(chain),
        "module m {".repeat(10_000),
        format!("const long X = {}", "(-".repeat(10_000)),
        format!("typedef {}", "sequence<".repeat(10_000)),
        format!("typedef long X{};", "[1]".repeat(10_000)),
    ] {
        assert_says(
            Imported::from_idl(&format!("struct S0 {{ long a; }}; {idl}")).unwrap_err(),
            &["limit"],
        );
    }
}

#[test]
fn an_export_is_plain_idl_with_the_rest_in_comments() {
    let schema: Schema =
        r#"{"key": ["Site/Name"], "fields": [{"name": "Site/Name", "type": "string"},
        {"name": "at", "type": "timestamp"}, {"name": "long", "type": "optional<float64>"}]}"#
            .parse()
            .unwrap();
    let idl = r#"typedef string timestamp_t; // waystation: {"type":"timestamp"}

@topic
struct site_visits {
    @key string Site_Name; // waystation: {"name":"Site/Name"}
    timestamp_t at;
    @optional double _long;
};
"#;
    assert_eq!(schema.to_idl("site/visits"), idl);
    assert_eq!(last(&deepest().to_idl("t")).schema, deepest());
}

#[test]
fn a_key_with_a_dot_in_its_name_is_not_exported_as_a_nested_one() {
    let fields = r#"{"name": "a", "type": {"struct": [{"name": "c", "type": "bool"}]}},
                    {"name": "a.b", "type": "bool"}"#;
    let keyed = schema(fields).with_key(["a.b"]).unwrap();
    assert_eq!(last(&keyed.to_idl("t")).schema, keyed);
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn an_export_imports_as_the_same_schema(schema in any_schema()) {
        let imported = last(&schema.to_idl("a"));
        prop_assert_eq!((imported.schema, imported.warnings), (schema, Vec::new()));
    }

    #[test]
    fn damaged_idl_is_read_or_refused_with_a_line(at in 0..FLEET.len(), text in "[ -~é\n]{0,2}", cut in 0..9usize) {
        let idl = format!("{}{text}{}", &FLEET[..at], FLEET.get(at + cut..).unwrap_or_default());
        if let Err(error) = Imported::from_idl(&idl) {
            prop_assert!(error.line().is_some(), "{}", error);
        }
    }
}

#[test]
fn a_list_takes_its_default_as_ros_writes_it() {
    let idl = r#"struct S { @default (value="(1, 2)") long a[2]; @default (value="(3,)") sequence<long> b;
                            @default (value="(4)") string c; };"#;
    let schema = last(idl).schema;
    let defaults: Vec<_> =
        schema.fields().iter().map(|f| f.default().unwrap().to_string()).collect();
    assert_eq!(defaults, ["[1,2]", "[3]", r#""(4)""#]);
}
