//! Cells, quotes, headers and bad rows.

use waystation_api::feed::ErrorKind;

use crate::support::{Topic, assert_says, read, refusal};

/// The values that a column of these cells gives.
fn typed(delimiter: char, cells: &[&str], query: &str) -> Vec<String> {
    let rows: String = cells.iter().map(|cell| format!("x{delimiter}\"{cell}\"\n")).collect();
    read(format!("a{delimiter}v\n{rows}"), query).column("v")
}

#[test]
fn a_cell_that_would_change_as_a_number_keeps_its_column_text() {
    for cell in [
        "007",
        "0E0",
        "0E8",
        "1E5",
        "+1",
        ".5",
        "5.",
        "1_000",
        "0x1F",
        "2026-01-05",
        "1.2.3",
        "10.100.200.250",
        "1,234,567",
        "555 123",
        "inf",
        "true",
    ] {
        assert_eq!(typed(',', &["12", cell], ""), ["\"12\"".to_owned(), format!("\"{cell}\"")]);
    }
}

#[test]
fn numbers_are_read_in_their_common_spellings() {
    let cells =
        ["1.5", "1e-05", "2.5E+03", "1E5", " 7 ", "\u{2212}3", "1,234.5", "1\u{a0}234", "-0"];
    let values = typed(',', &cells, "").iter().map(|v| v.parse().unwrap()).collect::<Vec<f64>>();
    assert_eq!(values, [1.5, 1e-5, 2500.0, 1e5, 7.0, -3.0, 1234.5, 1234.0, 0.0]);
    assert_eq!(
        typed(';', &["1.234,5", "1.234", "0,125", "1.234.567"], ""),
        ["1234.5", "1234", "0.125", "1234567"]
    );
    assert_eq!(typed(',', &["true", "FALSE", "", "NA"], ""), ["true", "false", "null", "null"]);
}

#[test]
fn a_separator_before_three_digits_is_asked_about() {
    for cell in ["1,234", "1.234"] {
        let error = refusal(format!("a;v\nx;7\ny;{cell}\n"), "");
        assert_eq!((error.kind(), error.option()), (ErrorKind::Ambiguous, Some("decimal")));
        assert_eq!((error.line(), error.field()), (Some(3), Some("v")));
    }
    assert_eq!(typed(';', &["1,234"], "decimal=comma"), ["1.234"]);
    assert_eq!(typed(';', &["1,234"], "decimal=point"), ["1234"]);
    assert_eq!(read("a;v\n2,5;1,234\n", "").column("v"), ["1.234"]);
}

#[test]
fn commas_that_may_be_lists_stay_text_until_told_otherwise() {
    let topic = read("a\tv\nx\t1,10\n", "");
    assert_eq!(topic.column("v"), [r#""1,10""#]);
    assert_says(topic.warning("kept_as_text"), &["1,10", "`decimal`"]);
    assert_eq!(typed('\t', &["1,10"], "decimal=comma"), ["1.1"]);
    assert_eq!(typed(';', &["1,5", "2.5"], ""), [r#""1,5""#, r#""2.5""#]);
}

#[test]
fn a_column_can_be_kept_as_text() {
    assert_eq!(typed(',', &["1.10", "NA", ""], "text=v"), [r#""1.10""#, r#""NA""#, "null"]);
    assert_says(refusal("a,v\n1,2\n", "text=w"), &["\"w\"", "\"a\", \"v\""]);
}

#[test]
fn quoted_cells_keep_delimiters_quotes_and_line_ends() {
    let topic = read(
        "a,b\r\n\"x, \"\"y\"\"\",\"one\r\ntwo\"\r\n5\" nail, z \r\n\"\",\"q\" \n",
        "infer=false",
    );
    let expected = [
        r#"{"a":"x, \"y\"","b":"one\r\ntwo"}"#,
        r#"{"a":"5\" nail","b":" z "}"#,
        r#"{"a":"","b":"q"}"#,
    ];
    assert_eq!(topic.json(), expected);
    assert_eq!(topic.positions.iter().map(|at| at.line.unwrap()).collect::<Vec<_>>(), [2, 4, 5]);
}

#[test]
fn a_quote_in_tsv_may_be_plain_text() {
    let topic = read("a\tb\n\"Heroes\" live\t1\n\"open\t2\n", "");
    assert_eq!(topic.column("a"), [r#""\"Heroes\" live""#, r#""\"open""#]);
}

#[test]
fn a_stray_quote_does_not_swallow_the_rows_after_it() {
    for last in ["d", "\"d\""] {
        let text = format!("n,note\n1,a\n2,\"b\n3,c\n4,{last}\n");
        let error = refusal(&text, "");
        assert_eq!((error.line(), error.field()), (Some(3), Some("note")));
        assert_eq!(read(&text, "on_error=skip").column("n"), ["1", "3", "4"]);
    }
}

#[test]
fn quotes_that_chain_many_rows_together_are_refused_without_endless_rereading() {
    let text = format!("a,b\n{}", "a\",\"b\n".repeat(20_000));
    assert_says(refusal(text, "on_error=skip"), &["too many quotes"]);
}

#[test]
fn ragged_rows_are_refused_or_reported_and_have_no_say_in_types() {
    let text = "a,b,c\n1,2,3\nx,y\n4,5,6\nx,y,z,\na,b,c\n7,8,9\n";
    let error = refusal(text, "");
    assert_eq!(
        (error.kind(), error.line(), error.field()),
        (ErrorKind::Malformed, Some(3), Some("c"))
    );
    assert_says(error, &["2 cells", "3 columns", "`on_error`"]);
    let topic = read(text, "on_error=skip");
    assert_eq!(
        (topic.column("a"), topic.skipped_lines()),
        (vec!["1".into(), "4".into(), "7".into()], vec![3, 5, 6])
    );
    assert_says(&topic.skipped[2], &["repeats the header"]);
}

#[test]
fn a_header_narrower_than_its_rows_is_not_taken_for_a_title() {
    assert_eq!(refusal("a,b\nx,y,z\nu,v,w\n", "").line(), Some(2));
    assert_eq!(refusal("celsius\n12,5\n13,5\n", "").line(), Some(2));
    assert_eq!(read("celsius\n12,5\n13,5\n", "delimiter=;").column("celsius"), ["12.5", "13.5"]);
}

#[test]
fn duplicate_headers_are_refused_until_renamed() {
    let text = "id,v,v \n1,2,3\n";
    assert_says(refusal(text, "on_error=skip"), &["columns 2 and 3", "\"v\"", "`columns`"]);
    assert_eq!(read(text, "columns=id,v,w&header_line=1").json(), [r#"{"id":1,"v":2,"w":3}"#]);
    assert_eq!(refusal(text, "columns=id,v&header_line=1").kind(), ErrorKind::InvalidOption);
}

#[test]
fn a_column_with_values_and_no_header_gets_a_name() {
    let topic = read(",v\n0,a\n1,b\n", "");
    assert_eq!(topic.json()[1], r#"{"column_1":1,"v":"b"}"#);
    assert_says(topic.warning("unnamed_column"), &["column_1"]);
}

#[test]
fn a_table_without_a_header_needs_its_names() {
    assert_eq!(refusal("1,2\n3,4\n", "").option(), Some("columns"));
    assert_eq!(read("1,2\n3,4\n", "columns=a,b").json(), [r#"{"a":1,"b":2}"#, r#"{"a":3,"b":4}"#]);
    assert_eq!(read("2025,2026\n3,4\n", "header_line=1").json(), [r#"{"2025":3,"2026":4}"#]);
}

#[test]
fn two_delimiters_that_both_fit_are_asked_about() {
    let text = "a,b;c\n1,2;3\n";
    assert_eq!(refusal(text, "").option(), Some("delimiter"));
    assert_eq!(read(text, "delimiter=comma").json(), [r#"{"a":1,"b;c":"2;3"}"#]);
}

#[test]
fn one_column_is_a_table() {
    assert_eq!(
        read("name\nAda\n\"\"\n\"Li, Bo\"\n", "").column("name"),
        [r#""Ada""#, "null", r#""Li, Bo""#]
    );
}

#[test]
fn an_input_without_records_says_so() {
    for text in ["", " \n", "a,b\n", "[]", "<rows/>"] {
        let topic = read(text, "");
        assert_eq!((topic.records.len(), topic.schemas.len()), (0, 0));
        assert_says(topic.warning("no_records"), &["no records"]);
    }
}

#[test]
fn a_first_row_with_numbers_is_not_silently_taken_for_names() {
    let text = "2026-01-05,3.5,rain\n2026-01-06,4,sun\n";
    assert_says(refusal(text, ""), &["\"3.5\"", "`columns`", "`header_line`"]);
    assert_eq!(read(text, "columns=day,t,sky").column("t"), ["3.5", "4"]);
    let years = read("city,2025,2026\nSeoul,1,2\n", "");
    assert_eq!(years.column("2026"), ["2"]);
    assert_says(years.warning("numeric_header"), &["line 1", "\"2025\"", "`columns`"]);
    assert_eq!(read("city,2025\nSeoul,1\n", "header_line=1").warnings, []);
}

#[test]
fn the_header_of_a_joined_file_is_no_record_however_it_is_saved() {
    for again in ["\u{feff}a,b", "\"a\",\"b\"", "\u{feff}\"a\",\"b\"", "a , b"] {
        let topic = read(format!("a,b\n1,x\n{again}\n2,y\n"), "on_error=skip");
        assert_eq!(topic.column("a"), ["1", "2"], "{again}");
        assert_says(&topic.skipped[0], &["line 3", "repeats the header"]);
    }
}

#[test]
fn a_trailing_zero_is_remarked_on_unless_it_only_fills_a_width() {
    let versions = read("a,v\nx,1.9\nx,1.10\n", "");
    assert_says(versions.warning("zeros_dropped"), &["\"1.10\"", "line 3", "`text`"]);
    assert_eq!(read("a,v\nx,1.50\nx,2.25\nx,3\n", "").warnings, []);
    assert_eq!(read("a,v\nx,1.0\nx,2.25\n", "").warnings, []);
}

#[test]
fn options_may_spell_a_column_as_the_file_does() {
    let mut topic = Topic::default();
    topic.write("id,size\na,1\n", "key=id").unwrap();
    topic.write("ID,Size\nb,1.10\n", "key=ID&text=Size").unwrap();
    assert_eq!(topic.json()[1], r#"{"id":"b","size":"1.10"}"#);
    assert_eq!(topic.schemas[1].key_fields(), ["id"]);
}

#[test]
fn a_large_table_is_folded_in_runs_that_keep_its_order_lines_and_skips() {
    use waystation_api::feed::{self, Body, TopicSchema};

    let row = |n: i32| match n % 1000 {
        0 => "a bad row\n\n".to_owned(),
        1 => format!("NA,\"two\nlines\",{n}\r\n"),
        2 => format!("{n}.5,,\n"),
        _ => format!("{},place {n},{n}\n", n % 7 - 3),
    };
    let text: String = ["a,b,c\n".to_owned()].into_iter().chain((3..25_003).map(row)).collect();
    let mut topic = Topic::default();
    topic.limits.threads = 3;
    topic.write(&text, "on_error=skip").unwrap();
    assert_eq!((topic.records.len(), topic.skipped.len()), (24_975, 25));

    let (body, options) = (Body::new(text.as_bytes()), crate::support::options("on_error=skip"));
    let batch = feed::read(body, TopicSchema::None, &options, &topic.limits).unwrap();
    let runs = batch.fold(|| (), |(), _, _| Ok::<_, feed::Error>(()));
    assert_eq!(runs.unwrap().len(), 3);
}
