//! One table, as different programs and countries save it.

use waystation_api::feed::{Body, ErrorKind, Options};

use crate::support::{Topic, assert_says, gzip, read, refusal, utf16};

const CLEAN: &str =
    "city,celsius,note\nZürich,3.5,Grüße aus der Höhe\nMálaga,-12,\nKöln,0.25,schön\n";

#[track_caller]
fn assert_same(saved: impl AsRef<[u8]>) -> Topic {
    let topic = read(saved, "");
    let expected = [
        r#"{"city":"Zürich","celsius":3.5,"note":"Grüße aus der Höhe"}"#,
        r#"{"city":"Málaga","celsius":-12,"note":null}"#,
        r#"{"city":"Köln","celsius":0.25,"note":"schön"}"#,
    ];
    assert_eq!(topic.json(), expected);
    topic
}

#[test]
fn a_clean_file_gives_no_warning() {
    assert_eq!(assert_same(CLEAN).warnings, []);
}

#[test]
fn byte_order_marks_and_utf16_are_read() {
    let marked = format!("\u{feff}{CLEAN}");
    assert_same(&marked);
    for text in [&marked, CLEAN, &marked.replace(',', "\t")] {
        assert_same(utf16(text, u16::to_le_bytes));
        assert_same(utf16(text, u16::to_be_bytes));
    }
}

#[test]
fn a_code_page_is_guessed_aloud_or_taken_as_given() {
    let western = encoding_rs::WINDOWS_1252.encode(CLEAN).0;
    assert_says(assert_same(&western).warning("encoding_guessed"), &["windows-1252", "`encoding`"]);
    assert_eq!(read(&western, "encoding=cp1251").column("city")[0], r#""Zьrich""#);

    let korean = encoding_rs::EUC_KR.encode("도시,날씨\n서울특별시,맑고 따뜻합니다\n").0;
    assert_eq!(read(&korean, "").json(), [r#"{"도시":"서울특별시","날씨":"맑고 따뜻합니다"}"#]);
    assert_eq!(read(&korean, "encoding=cp949").warnings, []);

    let (mut topic, mut body) = (Topic::default(), Body::new(&western));
    body.content_type = Some("text/csv; charset=\"windows-1251\"");
    topic.write_body(body, &Options::default()).unwrap();
    assert_eq!(topic.column("city")[0], r#""Zьrich""#);
}

#[test]
fn a_stray_byte_in_utf8_spoils_only_its_row() {
    let damaged = [CLEAN.as_bytes(), b"Gen\xE8ve,1,x\nBern,2,y\n"].concat();
    let error = refusal(&damaged, "");
    assert_eq!(
        (error.line(), error.field(), error.option()),
        (Some(5), Some("city"), Some("encoding"))
    );
    let topic = read(&damaged, "on_error=skip");
    assert_eq!((topic.records.len(), topic.skipped_lines()), (4, vec![5]));
}

#[test]
fn any_line_ends_are_read_and_counted() {
    for saved in [
        CLEAN.replace('\n', "\r\n"),
        CLEAN.replace('\n', "\r"),
        CLEAN.replacen('\n', "\r\n", 2),
        CLEAN.trim_end().to_owned(),
    ] {
        assert_eq!(assert_same(saved).positions[2].line, Some(4));
    }
}

#[test]
fn other_delimiters_and_decimal_commas_are_found() {
    let semicolons = CLEAN.replace(',', ";");
    assert_same(&semicolons);
    assert_same(semicolons.replace('.', ","));
    assert_same(CLEAN.replace(',', "\t"));
    assert_same(CLEAN.replace(',', "|"));
    assert_same(CLEAN.replace(',', ", "));
    assert_same(format!("sep=;\r\n{semicolons}"));
    assert_same(format!("\"sep=~\"\n{}", CLEAN.replace(',', "~")));
}

#[test]
fn a_title_above_the_header_is_left_out_aloud() {
    for title in [
        "Weather report\n",
        "Weather report\n\n",
        "Weather report,,\n,,\n",
        "Weather, by city\n\n",
        "Report\nExported,2026-01-05\nBy,the office\n\n",
        "Exported,2026-01-05,\nBy,the office,\n,,\n",
        "# made on Monday, by script\n",
    ] {
        let topic = assert_same(format!("{title}{CLEAN}"));
        let header_line = title.lines().count() + 1;
        assert_says(
            topic.warning("title_skipped"),
            &[&format!("line {header_line}"), "`header_line`"],
        );
    }
}

#[test]
fn a_header_under_an_unclear_title_can_be_pointed_out() {
    let saved = format!("Weather, by city\n{CLEAN}");
    assert_says(refusal(&saved, ""), &["line 2", "`header_line`"]);
    assert_eq!(read(&saved, "header_line=2").json(), assert_same(CLEAN).json());
    assert_eq!(refusal(&saved, "header_line=9").kind(), ErrorKind::InvalidOption);
}

#[test]
fn a_header_of_two_rows_is_asked_about() {
    let saved = format!("Place,Weather,,\n{}", CLEAN.replace('\n', ",\n"));
    assert_says(refusal(&saved, ""), &["two rows", "`header_line` to 2"]);
    assert_eq!(read(&saved, "header_line=2").json(), assert_same(CLEAN).json());
}

#[test]
fn a_row_of_totals_is_kept_and_pointed_out() {
    let topic = read("city,n\nOslo,1\nBern,2\nTotal,3\n", "");
    assert_eq!(topic.column("n"), ["1", "2", "3"]);
    assert_says(topic.warning("totals_row"), &["line 4"]);
}

#[test]
fn empty_rows_and_empty_unnamed_columns_are_dropped() {
    assert_same(format!("\n{}", CLEAN.replace('\n', "\n\n,,\n  \n")));
    assert_same(CLEAN.replace('\n', ",\n"));
    assert_same(CLEAN.lines().map(|line| format!(",{line}\n")).collect::<String>());
}

#[test]
fn headers_take_the_spelling_that_the_topic_knows() {
    let mut topic = Topic::default();
    topic.write("city,Wind Speed\nOslo,3\n", "key=city").unwrap();
    topic.write(" CITY ,wind  speed\nBergen,4\n", "").unwrap();
    assert_eq!(topic.json()[1], r#"{"city":"Bergen","Wind Speed":4}"#);
    assert_eq!(topic.schemas.len(), 1);
    assert_says(topic.warning("header_respelled"), &["\"Wind Speed\""]);

    topic.write("city,City,Wind_Speed\nOslo,OSL,5\n", "").unwrap();
    assert_eq!(topic.json()[2], r#"{"city":"Oslo","City":"OSL","Wind_Speed":5}"#);
}

#[test]
fn gzip_is_found_with_or_without_its_header() {
    assert_same(gzip(CLEAN));
    assert_same([gzip(&CLEAN[..30]), gzip(&CLEAN[30..])].concat());
    let (mut topic, twice) = (Topic::default(), gzip(gzip(CLEAN)));
    let mut body = Body::new(&twice);
    body.content_encoding = Some("gzip");
    topic.write_body(body, &Options::default()).unwrap();
    assert_eq!(topic.records.len(), 3);

    let packed = gzip(CLEAN);
    assert_says(refusal(&packed[..packed.len() - 9], ""), &["gzip", "cut short"]);
}
