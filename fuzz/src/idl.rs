//! The IDL importer.

use waystation_schema::Imported;

/// A refusal names no line past the end, and an accepted schema survives an export and a second import.
pub fn run(input: &[u8]) -> bool {
    let structs = match Imported::from_idl(&String::from_utf8_lossy(input)) {
        Ok(structs) => structs,
        Err(error) => {
            assert!(error.line().is_none_or(|line| line <= input.len() + 1), "{error}");
            return false;
        }
    };
    for Imported { name, schema, .. } in structs {
        let idl = schema.to_idl(&name.unwrap_or_default());
        let again = Imported::from_idl(&idl).unwrap_or_else(|error| panic!("{error} in\n{idl}"));
        assert_eq!(again.last().map(|last| &last.schema), Some(&schema), "{idl}");
    }
    true
}

/// A text for each part of the grammar, and an export with its comments.
pub fn seeds() -> Vec<Vec<u8>> {
    let texts = [
        "struct A { @key long id; @optional string<8> name; double x, y[2][3]; };",
        "module m { enum E { X, Y }; typedef sequence<E, 4> L; struct A { ::m::L l; m::E e; }; };",
        "const long N = (1 << 3) - 0x2 * 07 % 5 | 1; struct A { @default(-N) int64 a; octet b[N]; };",
        r#"const string S = "a" "\x21\n"; struct A { @default(value = S) wstring _module; char c; };"#,
        "struct B { @key unsigned long long n; }; @topic struct A : B { @key B b; fixed<9, 2> f; };",
        "#ifndef G\n#define G\n/* a */ @nested struct A { map<string, sequence<octet> > m; };\n#endif\n",
        "struct A { @default(1.5e3) float f; @default(TRUE) boolean b; @range(min=0, max=9) uint8 u; };",
        "struct A { long id; };\n#pragma keylist A id\n",
    ];
    let export = crate::codec::schema().to_idl("a/b");
    texts.into_iter().chain([export.as_str()]).map(Vec::from).collect()
}
