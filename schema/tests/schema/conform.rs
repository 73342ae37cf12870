use waystation_schema::DateOrder::{DayFirst, MonthFirst, Unknown};
use waystation_schema::{Timestamp, Type, ValueErrorKind};

use crate::support::*;

#[test]
fn defaults_are_filled_aliases_renamed_and_null_is_kept() {
    let schema = schema(
        r#"{"name": "a", "type": "int8", "aliases": ["old"]}, {"name": "c", "type": "optional<bool>"},
           {"name": "b", "type": "optional<int8>", "default": 5}"#,
    );
    let conform = |json| schema.conform(record(json), Unknown);
    assert_eq!(conform(r#"{"old": 1.0}"#), Ok(record(r#"{"a": 1, "b": 5}"#)));
    assert_eq!(conform(r#"{"a": 1, "b": null}"#), Ok(record(r#"{"a": 1, "b": null}"#)));
    assert_says(conform("{}").unwrap_err(), &["`a`", "required"]);
    assert_says(conform(r#"{"a": 1, "z": 1}"#).unwrap_err(), &["`z`", "no such field"]);
    assert_says(conform(r#"{"a": 1, "old": 2}"#).unwrap_err(), &["twice", "`old`"]);
    assert_says(conform(r#"{"a": 1.5}"#).unwrap_err(), &["-128 to 127", "1.5"]);
    assert_says(conform(r#"{"a": "1"}"#).unwrap_err(), &["expected int8"]);
}

#[test]
fn a_declared_timestamp_takes_the_common_spellings() {
    let read = |text| Type::Timestamp.parse_text(text, Unknown).map(|value| value.to_text());
    for text in [
        "2020-03-23T17:05:00Z",
        "2020-03-24T02:05:00+09:00",
        "2020-03-23T17:05:00",
        "2020-03-23 17:05",
        "2020/3/23 17:05:00.000 UTC",
        "20200323T170500Z",
        "3/23/2020 17:05",
        "3/23/20 5:05 PM",
        "23.03.2020 17:05",
        "Mon, 23 Mar 2020 12:05:00 -0500",
        "March 23, 2020 17:05 GMT",
        "March 23rd, 2020 17:05",
        "Mon Mar 23 17:05:00 2020",
        "Mon Mar 23 17:05:00 UTC 2020",
        "Mon Mar 23 18:05:00 +0100 2020",
        "23/Mar/2020:18:05:00 +0100",
        "2020-03-23 12:05:00 -0500 CDT",
    ] {
        assert_eq!(read(text).as_deref(), Ok("2020-03-23T17:05:00Z"), "{text}");
    }
    assert_eq!(read("2020-03-23").as_deref(), Ok("2020-03-23T00:00:00Z"));
    for text in [
        "2020-02-30",
        "13/13/2020",
        "2020-03-23 17:05 EST",
        "2016-12-31T23:59:60Z",
        "20161231T235960Z",
        "12/31/2016 23:59:60.5",
        "2020-03-23 17:05 2021",
        "1584983100",
        ":",
        "é:é",
    ] {
        assert_eq!(read(text).unwrap_err().kind(), ValueErrorKind::Mismatch, "{text}");
    }
}

#[test]
fn a_date_that_reads_two_ways_asks_for_the_order() {
    let read = |text, order| Type::Timestamp.parse_text(text, order).map(|value| value.to_text());
    let error = read("2/1/2020", Unknown).unwrap_err();
    assert_eq!(error.kind(), ValueErrorKind::AmbiguousDate);
    assert_says(error, &["2/1/2020", "day_first", "month_first"]);
    assert_eq!(read("2/1/2020", DayFirst).unwrap(), "2020-01-02T00:00:00Z");
    assert_eq!(read("2/1/2020", MonthFirst).unwrap(), "2020-02-01T00:00:00Z");
    assert_eq!(read("2/2/2020", Unknown).unwrap(), "2020-02-02T00:00:00Z");
    assert!(read("1/22/2020", DayFirst).is_err(), "a stated order is never overruled");
}

#[test]
fn a_cell_is_read_as_its_declared_type() {
    let read = |ty: &str, text| ty.parse::<Type>().unwrap().parse_text(text, Unknown);
    for (ty, text, json) in [
        ("string", "007", r#""007""#),
        ("string", "", r#""""#),
        ("optional<string>", "", "null"),
        ("int32", " +007 ", "7"),
        ("int32", "7.0", "7"),
        ("float64", "-.5", "-0.5"),
        ("float32", "-inf", r#""-Infinity""#),
        ("decimal", "0.10000000000000000001", "0.10000000000000000001"),
        ("bool", "TRUE", "true"),
        ("bytes", "AP8=", r#""AP8=""#),
        ("sequence<int8>", "[1, 2]", "[1,2]"),
    ] {
        assert_eq!(read(ty, text).unwrap().to_string(), json);
    }
    for (ty, text) in [
        ("int32", ""),
        ("int32", "+-1"),
        ("int32", "."),
        ("uint8", "256"),
        ("decimal", "NaN"),
        ("float32", "0.123456789"),
        ("bytes", "!"),
    ] {
        assert!(read(ty, text).is_err(), "{text} as {ty}");
    }
}

#[test]
fn a_short_year_that_could_come_first_is_asked_about() {
    let read = |text, order| Type::Timestamp.parse_text(text, order).map(|value| value.to_text());
    let error = read("20-03-23 17:05", Unknown).unwrap_err();
    assert_eq!(error.kind(), ValueErrorKind::AmbiguousDate);
    assert_says(error, &["year", "day_first"]);
    assert_eq!(read("20-03-23", DayFirst).unwrap(), "2023-03-20T00:00:00Z");
    assert_eq!(read("20-03-99", Unknown).unwrap(), "1999-03-20T00:00:00Z");
}

#[test]
fn a_leap_second_is_refused_and_not_moved() {
    for text in ["2016-12-31T23:59:60Z", "2016-12-31 23:59:60.5+00:00", "20161231t235960Z"] {
        assert_says(text.parse::<Timestamp>().unwrap_err(), &["leap second"]);
    }
    let text = "1960-12-31T23:59:00.6Z";
    assert_eq!(text.parse::<Timestamp>().unwrap().to_string(), text);
}
