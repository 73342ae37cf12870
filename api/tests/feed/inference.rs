//! Surprises in a feed, each placed early and late, in the same request and in a later one.

use waystation_api::feed::ErrorKind;
use waystation_schema::{Field, Schema, Type};

use crate::support::{Topic, assert_says, read};

#[derive(Debug, Clone, Copy, PartialEq)]
enum Sent {
    Together,
    Later,
    Split,
}

/// A feed of `usual` rows and then `surprises`.
struct Case {
    first: String,
    later: String,
    usual_rows: usize,
    sent: Sent,
}

impl Case {
    fn write(&self, topic: &mut Topic, query: &str) -> Result<(), waystation_api::feed::Error> {
        match self.sent {
            Sent::Together => topic.write(&self.first, query),
            Sent::Split => topic.publish(self.first.as_bytes(), query, 16 << 10),
            Sent::Later => {
                topic.write(&self.first, query).and_then(|()| topic.write(&self.later, query))
            }
        }
    }
}

fn cases(header: &str, usual: &str, surprises: &[String]) -> Vec<Case> {
    let tail = surprises.join("\n") + "\n";
    let case = |usual_rows, sent| {
        let start = format!("{header}{}", format!("{usual}\n").repeat(usual_rows));
        let first = if sent == Sent::Later { start } else { start + &tail };
        Case { first, later: format!("{header}{tail}"), usual_rows, sent }
    };
    let ways = [Sent::Together, Sent::Later, Sent::Split];
    [1, 10_000].into_iter().flat_map(|rows| ways.map(|sent| case(rows, sent))).collect()
}

fn csv(usual: &str, surprises: &[&str]) -> Vec<Case> {
    let row = |cell: &&str| format!("x,{cell}");
    cases("site,v\n", &row(&usual), &surprises.iter().map(row).collect::<Vec<_>>())
}

fn json(usual: &str, surprises: &[&str]) -> Vec<Case> {
    let row = |value: &&str| match *value {
        "absent" => r#"{"site":"x"}"#.to_owned(),
        _ => format!(r#"{{"site":"x","v":{value}}}"#),
    };
    cases("", &row(&usual), &surprises.iter().map(row).collect::<Vec<_>>())
}

/// Writes each case, and checks that the field comes back as `usual` and then `surprises`.
#[track_caller]
fn expect(cases: Vec<Case>, query: &str, usual: &str, surprises: &[&str]) -> Vec<Topic> {
    let check = |case: Case| {
        let mut topic = Topic::default();
        case.write(&mut topic, query).unwrap();
        let column = topic.column("v");
        let (start, tail) = column.split_at(case.usual_rows);
        assert_eq!(start.iter().find(|value| *value != usual), None, "{:?}", case.sent);
        assert_eq!(tail, surprises, "{:?} after {}", case.sent, case.usual_rows);
        topic
    };
    cases.into_iter().map(check).collect()
}

fn last_type(topic: &Topic) -> &Type {
    topic.schemas.last().unwrap().type_at("v").unwrap()
}

#[test]
fn a_fraction_among_integers_widens_the_field() {
    for feed in [csv, json] {
        for topic in expect(feed("25", &["24.6", "25"]), "", "25", &["24.6", "25"]) {
            assert_eq!(last_type(&topic), &Type::Float64);
        }
    }
}

const HARD_NUMBERS: [&str; 6] = [
    "9007199254740993",
    "-9223372036854775808",
    "9223372036854775807",
    "18446744073709551615",
    "18446744073709551616",
    "0.10000000000000000001",
];

#[test]
fn numbers_past_a_float_stay_exact_beside_integers_and_floats() {
    for (feed, usual) in
        [(csv as fn(&str, &[&str]) -> _, "1"), (csv, "0.5"), (json, "1"), (json, "0.5")]
    {
        expect(feed(usual, &HARD_NUMBERS), "", usual, &HARD_NUMBERS);
    }
}

#[test]
fn numbers_past_a_float_stay_exact_as_keys() {
    for feed in [csv, json] {
        for case in feed("9007199254740992", &HARD_NUMBERS) {
            let mut topic = Topic::default();
            case.write(&mut topic, "key=v").unwrap();
            assert_eq!(topic.instances[0], r#"["9007199254740992"]"#);
            assert_eq!(
                topic.instances[case.usual_rows..],
                HARD_NUMBERS.map(|n| format!("[\"{n}\"]"))
            );
        }
    }
}

#[test]
fn keys_that_look_like_one_number_are_separate_instances() {
    let keys = ["007", "0E0", "0E8", "7.0", "7.00", "NA", " 7"];
    for case in csv("7", &keys) {
        let mut topic = Topic::default();
        case.write(&mut topic, "key=v").unwrap();
        assert_eq!(topic.instances[0], r#"["7"]"#);
        assert_eq!(topic.instances[case.usual_rows..], keys.map(|key| format!("[\"{key}\"]")));
        assert_eq!(topic.column("v")[case.usual_rows..], keys.map(|key| format!("\"{key}\"")));
    }
}

#[test]
fn a_narrow_type_widens_for_a_cell_that_looks_like_the_others() {
    for (ty, cell) in [(Type::Int8, "300"), (Type::UInt64, "-1"), (Type::Float32, "16777217")] {
        let mut topic = Topic::default();
        topic.schemas.push(Schema::builder().append_all([Field::new("v", ty)]).build().unwrap());
        topic.write(format!("v\n1\n2\n{cell}\n"), "").unwrap();
        assert_eq!(topic.column("v"), ["1", "2", cell]);
    }
}

#[test]
fn a_key_is_a_number_only_if_it_prints_back_as_typed() {
    assert_eq!(read("id,n\n7,a\n12,b\n", "key=id").column("id"), ["7", "12"]);
    assert_eq!(read("id,n\n1.1,a\n1.10,b\n", "key=id").column("id"), [r#""1.1""#, r#""1.10""#]);
}

#[test]
fn a_column_that_has_had_leading_zeros_stays_text() {
    expect(csv("007", &["7"]), "", r#""007""#, &[r#""7""#]);
}

#[test]
fn text_among_numbers_makes_the_whole_column_text() {
    let mut same_request = csv("7", &["seven"]);
    same_request.retain(|case| case.sent != Sent::Later);
    for topic in expect(same_request, "", r#""7""#, &[r#""seven""#]) {
        assert_eq!(last_type(&topic), &Type::String);
    }
    let mut later = csv("7", &["seven"]);
    later.retain(|case| case.sent == Sent::Later);
    for topic in expect(later, "", "7", &[r#""seven""#]) {
        assert_says(topic.warning("kept_as_text"), &["\"v\"", "seven", "line 2"]);
    }
}

#[test]
fn nothing_becomes_null_or_zero() {
    expect(json("null", &["1.5"]), "", "null", &["1.5"]);
    expect(json("3", &["null"]), "", "3", &["null"]);
    expect(csv("", &["1.5"]), "", "null", &["1.5"]);
    expect(csv("3", &[""]), "", "3", &["null"]);
}

#[test]
fn a_field_first_seen_late_is_kept() {
    for topic in expect(json("absent", &["1"]), "", "absent", &["1"]) {
        assert_eq!(last_type(&topic), &Type::Int64);
    }
    let mut topic = Topic::default();
    topic.write("site\nx\n", "").unwrap();
    topic.write("site,v\nx,1\n", "").unwrap();
    assert_eq!((topic.column("v"), topic.schemas.len()), (vec!["absent".into(), "1".into()], 2));
}

#[test]
fn a_json_field_of_mixed_kinds_comes_back_as_it_went_in() {
    expect(json("7", &[r#""7""#, "7"]), "", "7", &[r#""7""#, "7"]);
}

#[test]
fn absent_stays_absent_and_null_stays_null() {
    expect(json("1", &["absent", "null"]), "", "1", &["absent", "null"]);
}

#[test]
fn na_among_numbers_is_null_with_a_warning() {
    for topic in expect(csv("3", &["NA"]), "", "3", &["null"]) {
        assert_says(topic.warning("missing_values"), &["\"NA\"", "\"v\"", "`text`"]);
    }
    assert_eq!(read(format!("a,v\n{}x,3\n", "x,NA\n".repeat(10_000)), "").column("v")[0], "null");
}

#[test]
fn na_among_text_is_text() {
    for topic in expect(csv("US", &["NA", "None"]), "", r#""US""#, &[r#""NA""#, r#""None""#]) {
        assert_eq!(topic.warnings, []);
    }
}

#[test]
fn an_empty_cell_is_null_unless_nothing_is_inferred() {
    expect(csv("a", &[""]), "", r#""a""#, &["null"]);
    expect(csv("1", &["", "NA"]), "infer=false", r#""1""#, &[r#""""#, r#""NA""#]);
}

#[test]
fn ever_new_keys_and_alternating_shapes_stop_making_versions() {
    let map = |n: usize| format!(r#"{{"counts":{{"user{n}":{n}}}}}"#);
    let shape = |n: usize| format!(r#"{{"id":{n},"part{}":true}}"#, n % 12);
    for record in [map, shape] {
        let mut topic = Topic::default();
        (0..60).for_each(|n| topic.write(record(n), "").unwrap());
        let versions = topic.schemas.len();
        topic.write((60..10_060).map(|n| record(n) + "\n").collect::<String>(), "").unwrap();
        assert_eq!(topic.schemas.len(), versions);
        assert_eq!(topic.json(), (0..10_060).map(record).collect::<Vec<_>>());
    }
}

#[test]
fn a_record_without_its_key_is_refused_with_the_fields_that_it_has() {
    for case in json("1", &["absent"]) {
        let error = case.write(&mut Topic::default(), "key=v").unwrap_err();
        let line = if case.sent == Sent::Later { 1 } else { case.usual_rows as u64 + 1 };
        assert_eq!((error.kind(), error.field()), (ErrorKind::MissingKey, Some("v")));
        assert_eq!(error.line(), Some(line));
        assert_says(error, &["\"site\"", "`key`"]);
    }
}

#[test]
fn a_new_key_starts_a_version_and_then_holds() {
    let mut topic = Topic::default();
    topic.write("state,n\nOhio,1\n", "key=state").unwrap();
    let error = topic.write("place,n\nOhio,2\n", "on_error=skip").unwrap_err();
    assert_says(error, &["\"state\"", "\"place\", \"n\""]);
    topic.write("place,n\nOhio,2\n", "key=place").unwrap();
    topic.write("place,n\nIowa,3\n", "").unwrap();
    assert_eq!(topic.schemas[1].key_fields(), ["place"]);
    assert_eq!(topic.instances, [r#"["Ohio"]"#, r#"["Ohio"]"#, r#"["Iowa"]"#]);
}

#[test]
fn na_alone_in_a_new_column_leaves_its_type_open() {
    let later = |surprises| {
        let mut cases = csv("NA", surprises);
        cases.retain(|case| case.sent == Sent::Later);
        cases
    };
    for topic in expect(later(&["1.5", "NA"]), "", r#""NA""#, &["1.5", "null"]) {
        assert_says(topic.warning("kept_as_text"), &["\"NA\"", "\"v\"", "declare"]);
    }
    for topic in expect(later(&["US", "NA"]), "", r#""NA""#, &[r#""US""#, r#""NA""#]) {
        assert_eq!(last_type(&topic), &Type::String);
    }
    let mut topic = Topic::default();
    for cell in ["NA", "null", "", "NA", "7"] {
        topic.write(format!("site,v\nx,{cell}\n"), "").unwrap();
    }
    assert_eq!(topic.column("v"), [r#""NA""#, r#""null""#, "null", r#""NA""#, "7"]);
}

#[test]
fn a_split_column_of_na_alone_has_one_open_type() {
    let mut topic = Topic::default();
    topic.publish(format!("site,v\n{}", "x,NA\n".repeat(50)).as_bytes(), "", 20).unwrap();
    assert_eq!((topic.schemas.len(), last_type(&topic)), (1, &Type::enumeration(["NA"])));
}
