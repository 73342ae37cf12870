use proptest::prelude::*;
use waystation_schema::{Filter, Record, Timestamp};

use crate::support::*;

/// True, false, or SQL's unknown, in which case the negation does not match either.
fn truth(expression: &str) -> Option<bool> {
    let sample = record(
        r#"{"n": 9007199254740993, "x": 0.1, "ok": true, "none": null, "Province/State": "O'Hare 5%",
            "p": {"mag": 4.5, "at": [1, {"z": -2}]}, "도시": "서울", "in": 1}"#,
    )
    .with("t", Timestamp::from_unix(86_400, 0));
    let matches = |text: &str| text.parse::<Filter>().unwrap().matches(&sample);
    let (yes, no) = (matches(expression), matches(&format!("NOT ({expression})")));
    assert!(!(yes && no));
    (yes || no).then_some(yes)
}

#[test]
fn numbers_compare_exactly() {
    for expression in [
        "n > 9007199254740992.0",
        "n <> 9007199254740992",
        "n = 0x20000000000001",
        "x = .1 AND x < 0.10000000000000000001",
        "p.mag BETWEEN 4.5 AND 1e400",
        "p.mag NOT BETWEEN -1 AND 4",
        "4 < p.mag AND p.mag>=x",
    ] {
        assert_eq!(truth(expression), Some(true), "{expression}");
    }
}

#[test]
fn fields_may_be_nested_indexed_quoted_or_in_any_script() {
    let all = r#"p.at[1].z = -2 and "Province/State" = 'O''Hare 5%' and 도시 in ('부산', '서울') and "in" = 1"#;
    assert_eq!(truth(all), Some(true));
    assert_eq!(truth("t > '1970-01-01' AND t = '1970-01-02T09:00:00+09:00'"), Some(true));
}

#[test]
fn and_binds_tighter_than_or() {
    assert_eq!(truth("ok = TRUE OR x = 1 AND x = 2"), Some(true));
    assert_eq!(truth("(ok = TRUE OR x = 1) AND x = 2"), Some(false));
    assert_eq!(truth("NOT x = 1 AND x = 2"), Some(false));
}

#[test]
fn null_absent_and_mismatched_values_are_unknown() {
    for expression in
        ["none = 1", "gone <> 1", "x = 'one'", "x LIKE '%'", "p.at[9] = 1", "gone = 1 OR x = 1"]
    {
        assert_eq!(truth(expression), None, "{expression}");
    }
    assert_eq!(truth("gone = 1 OR x = 0.1"), Some(true));
    assert_eq!(truth("gone = 1 AND x = 1"), Some(false));
    assert_eq!(truth("none IS NULL AND gone IS NULL AND x IS NOT NULL"), Some(true));
}

#[test]
fn like_has_two_wildcards_and_an_escape() {
    for (pattern, expected) in [
        ("'O_Hare%'", true),
        ("'%5!%' ESCAPE '!'", true),
        ("'O!%' ESCAPE '!'", false),
        ("'o%'", false),
        ("'O*'", false),
        ("''", false),
    ] {
        assert_eq!(
            truth(&format!(r#""Province/State" LIKE {pattern}"#)),
            Some(expected),
            "{pattern}"
        );
    }
    assert_eq!(truth("도시 LIKE '_울'"), Some(true));
}

#[test]
fn a_pattern_of_many_wildcards_still_finishes() {
    let filter: Filter = format!("v LIKE '{}b'", "%a".repeat(200)).parse().unwrap();
    assert!(!filter.matches(&Record::new().with("v", "a".repeat(5000))));
}

#[test]
fn an_error_gives_the_place_and_the_remedy() {
    for (expression, position, says) in [
        ("", 1, "expected a field"),
        ("도시 = ", 6, "expected a field or a value"),
        ("a = 'x", 5, "never closed"),
        ("Province/State = 'x'", 9, "double quotes"),
        ("Last Update > 1", 6, "double quotes"),
        ("a = NULL", 5, "IS NULL"),
        ("(a = 1", 7, "`)`"),
        ("a = 1 b", 7, "AND, OR"),
        ("a = %0", 5, "parameters"),
        (&"(".repeat(5000), 66, "limit of 64"),
        (&" ".repeat(20_000), 16_385, "limit of 16384"),
    ] {
        let error = expression.parse::<Filter>().unwrap_err();
        assert_eq!(error.position(), position, "{error}");
        assert_says(error, &[says]);
    }
}

#[test]
fn a_field_that_no_version_has_is_reported() {
    let check = |text: &str| {
        text.parse::<Filter>().unwrap().check_fields([&every_type(), &schema_of("bool")])
    };
    assert_eq!(check("place.name = 'x' AND v = TRUE"), Ok(()));
    let filter: Filter = r#"v = "Seoul""#.parse().unwrap();
    assert_says(
        filter.check_fields([&schema_of("string")]).unwrap_err(),
        &["`Seoul`", "single quotes"],
    );
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn any_text_is_a_filter_or_an_error_within_it(text in "(a|é|1|-|e|\\.|'|\"|\\(|\\)|\\[|\\]|=|<| |,| NOT | LIKE | IN ){0,12}") {
        match text.parse::<Filter>() {
            Ok(filter) => prop_assert_eq!(filter.to_string(), text),
            Err(error) => prop_assert!(error.position() <= text.chars().count() + 1),
        }
    }
}

#[test]
fn text_that_spells_a_number_compares_as_one_and_a_code_does_not() {
    let matches = |filter: &str, value: &str| {
        filter.parse::<Filter>().unwrap().matches(&record(&format!(r#"{{"v": {value}}}"#)))
    };
    for value in ["7", r#""7""#, r#""7.00""#] {
        assert!(matches("v = 7 AND v BETWEEN 6.5 AND 10 AND 10 > v", value), "{value}");
    }
    assert!(matches("v = '7'", "7"));
    for code in [r#""007""#, r#""7E0""#, r#""seven""#] {
        assert!(!matches("v = 7 OR v <> 7", code), "{code}");
    }
}
