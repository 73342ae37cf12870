//! Excel workbooks, built here from their XML.

use std::io::{Cursor, Write};

use waystation_api::feed::ErrorKind;
use zip::{ZipWriter, write::SimpleFileOptions};

use crate::support::{Topic, assert_says, gzip, read, refusal};

const OFFICE: &str = "http://schemas.openxmlformats.org/officeDocument/2006/relationships";

fn archive(members: &[(String, String)]) -> Vec<u8> {
    let mut zip = ZipWriter::new(Cursor::new(Vec::new()));
    for (name, content) in members {
        zip.start_file(name, SimpleFileOptions::default()).unwrap();
        zip.write_all(content.as_bytes()).unwrap();
    }
    zip.finish().unwrap().into_inner()
}

/// Style 1 is a date, and style 2 a duration.
pub fn workbook(sheets: &[(&str, &str)]) -> Vec<u8> {
    let (mut names, mut links, mut members) = (String::new(), String::new(), Vec::new());
    for (n, (name, cells)) in sheets.iter().enumerate() {
        names += &format!(r#"<sheet name="{name}" sheetId="{}" r:id="s{n}"/>"#, n + 1);
        links += &format!(
            r#"<Relationship Id="s{n}" Type="{OFFICE}/worksheet" Target="worksheets/{n}.xml"/>"#
        );
        let sheet = format!("<worksheet><sheetData><row>{cells}</row></sheetData></worksheet>");
        members.push((format!("xl/worksheets/{n}.xml"), sheet));
    }
    let root = format!(
        r#"<Relationship Id="w" Type="{OFFICE}/officeDocument" Target="xl/workbook.xml"/>"#
    );
    let styles = r#"<cellXfs><xf numFmtId="0"/><xf numFmtId="14"/><xf numFmtId="46"/></cellXfs>"#;
    let fixed = [
        ("[Content_Types].xml", "<Types/>".to_owned()),
        ("_rels/.rels", format!("<Relationships>{root}</Relationships>")),
        (
            "xl/workbook.xml",
            format!(r#"<workbook xmlns:r="{OFFICE}"><sheets>{names}</sheets></workbook>"#),
        ),
        ("xl/_rels/workbook.xml.rels", format!("<Relationships>{links}</Relationships>")),
        ("xl/styles.xml", format!("<styleSheet>{styles}</styleSheet>")),
    ];
    members.extend(fixed.map(|(name, content)| (name.to_owned(), content)));
    archive(&members)
}

fn text(at: &str, text: &str) -> String {
    format!(r#"<c r="{at}" t="inlineStr"><is><t>{text}</t></is></c>"#)
}

fn number(at: &str, style: u8, number: &str) -> String {
    format!(r#"<c r="{at}" s="{style}"><v>{number}</v></c>"#)
}

pub fn small_table(value: &str) -> String {
    [text("A1", "a"), text("B1", "b"), text("A2", "x"), number("B2", 0, value)].concat()
}

#[test]
fn a_sheet_is_read_as_its_csv_would_be() {
    let cells = [
        text("B1", "Readings"),
        [("B3", "id"), ("C3", "n"), ("D3", "when"), ("E3", "ok")]
            .map(|(at, t)| text(at, t))
            .concat(),
        text("B4", "007"),
        number("C4", 0, "0.10000000000000001"),
        number("D4", 1, "46027"),
        r#"<c r="E4" t="b"><v>1</v></c>"#.to_owned(),
        text("B5", "two\nlines, \"quoted\""),
        r#"<c r="C5" t="e"><v>#N/A</v></c>"#.to_owned(),
        number("D5", 1, "46027.375"),
        number("C7", 0, "25"),
        number("D7", 2, "1.5"),
    ];
    let bytes = workbook(&[("Data", &cells.concat())]);
    let expected = [
        r#"{"id":"007","n":0.1,"when":"2026-01-05","ok":true}"#,
        r#"{"id":"two\nlines, \"quoted\"","n":null,"when":"2026-01-05T09:00:00","ok":null}"#,
        r#"{"id":null,"n":25,"when":"36:00:00","ok":null}"#,
    ];
    let topic = read(&bytes, "");
    assert_eq!(topic.json(), expected);
    assert_eq!(topic.positions.iter().map(|at| at.line.unwrap()).collect::<Vec<_>>(), [4, 5, 7]);
    assert_eq!(read(gzip(&bytes), "header_line=3").json(), expected);
}

#[test]
fn the_only_table_is_chosen_and_two_are_asked_about() {
    let (notes, one, two) = (text("A1", "Made on Monday"), small_table("1"), small_table("2"));
    let topic = read(workbook(&[("Notes", &notes), ("Data", &one), ("Blank", "")]), "");
    assert_eq!(topic.column("b"), ["1"]);
    assert_says(topic.warning("sheets_skipped"), &["\"Notes\"", "`sheet`"]);

    let both = workbook(&[("May", &one), ("June", &two)]);
    assert_says(refusal(&both, ""), &["\"May\", \"June\"", "`sheet`"]);
    assert_eq!(read(&both, "sheet=june").column("b"), ["2"]);
    assert_eq!(read(&both, "sheet=1").column("b"), ["1"]);
    assert_eq!(refusal(&both, "sheet=July").kind(), ErrorKind::InvalidOption);
}

#[test]
fn a_workbook_that_unpacks_or_spreads_past_the_limits_is_refused() {
    let refused = |cells: String| {
        let mut topic = Topic::default();
        topic.limits.request_bytes = 100_000;
        topic.write(workbook(&[("Data", &cells)]), "").unwrap_err()
    };
    assert_says(refused(small_table("1") + &" ".repeat(200_000)), &["request limit of 100000"]);
    assert_says(refused(small_table("1") + &text("XFD1048576", "far")), &["field limit of 4096"]);
    let wide_rows = (3..100).map(|row| text(&format!("CAA{row}"), "far")).collect::<String>();
    assert_says(refused(small_table("1") + &wide_rows), &["request limit"]);
}

#[test]
fn other_archives_and_damaged_workbooks_are_named() {
    let zipped = archive(&[("a.csv".into(), "a\n1\n".into())]);
    assert_eq!(refusal(zipped, "").kind(), ErrorKind::UnsupportedFormat);
    assert_says(refusal(b"\xD0\xCF\x11\xE0\xA1\xB1\x1A\xE1", ""), &["save it as plain xlsx"]);
    let whole = workbook(&[("Data", &small_table("1"))]);
    assert_says(refusal(&whole[..whole.len() / 2], ""), &["not a readable xlsx"]);
    let shuffled = workbook(&[("Data", &(small_table("1") + &text("A1", "again")))]);
    assert_says(refusal(shuffled, ""), &["out of order"]);
}

#[test]
fn a_column_that_the_sheet_holds_as_text_stays_text() {
    let cells = [
        [("A1", "version"), ("B1", "n"), ("A2", "1.10"), ("B2", "5"), ("A3", "2")]
            .map(|(at, t)| text(at, t))
            .concat(),
        number("B3", 0, "6"),
    ];
    let topic = read(workbook(&[("Data", &cells.concat())]), "");
    assert_eq!(topic.json(), [r#"{"version":"1.10","n":5}"#, r#"{"version":"2","n":6}"#]);
}

#[test]
fn a_formula_without_a_result_is_reported() {
    let sheet =
        |formula: &str| workbook(&[("Data", &(small_table("1") + &text("A3", "y") + formula))]);
    let topic = read(sheet(r#"<c r="B3"><f>B2+1</f><v></v></c>"#), "");
    assert_eq!(topic.column("b"), ["1", "null"]);
    assert_says(topic.warning("formula_without_result"), &["row 3, column 2"]);
    assert_eq!(read(sheet(r#"<c r="B3"><f>B2+1</f><v>2</v></c>"#), "").column("b"), ["1", "2"]);
    assert_eq!(read(sheet(r#"<c r="B3" t="str"><f>""</f><v></v></c>"#), "").warnings, []);
}
