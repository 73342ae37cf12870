//! Damaged input never panics, and reads the same whole and split.

use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::RngSeed;

use crate::support::{Topic, gzip, utf16};
use crate::workbooks::{small_table, workbook};

const CELLS: &[&str] = &[
    "1",
    "-1",
    " -2",
    "\u{2212}3",
    "-0",
    "0.5",
    "-0.5",
    "1.5e400",
    "1e-400",
    "2E3",
    "1.234",
    "1,234",
    "1,234.5",
    "1\u{a0}234",
    "999999999999999",
    "9007199254740993",
    "18446744073709551615",
    "0.10000000000000000001",
    "",
    "NA",
    "true",
    "007",
];

const TABLE_PIECES: &[&str] =
    &["a", "é", "1", "1.5", ",", ",", ";", "\t", "\"", "\"", " ", "\n", "\n", "\r"];

/// An opening, and the pieces to go on from it with.
const JUMBLES: &[(&str, &[&str])] = &[
    ("", TABLE_PIECES),
    ("a,b\n", TABLE_PIECES),
    ("a\tb\n", TABLE_PIECES),
    ("{\"a\":1}", &["{\"a\":2}", "{\"a\":", "{", "}", "[", "]", ",", "1", "\"", "\n", "\n", "\r"]),
    (
        "<r>",
        &["<a b='1'/>", "<a><b>x</b></a>", "<a>", "</a>", "<b/>", "</r>", "1", "&lt;", "\n", "\r"],
    ),
];

fn samples() -> Vec<(Vec<u8>, &'static str)> {
    let table = "Title\n\nid,n,note\r\n007,1.5,\"a, \"\"b\"\"\nc\"\r\n7,NA,é\n8,2,\n";
    let wrapped = r#"{"n":[1,{}],"rows":[{"id":1,"a":{"b":[1.5,null,"é\n"]}},
        {"id":"x"}]}"#;
    let xml = "<?xml version='1.0'?>\n<a><rows id='1'><b>2</b><b>&lt;é</b></rows>\n<!--c--><rows id='x'><![CDATA[d]]></rows></a>";
    let packed =
        rmp_serde::to_vec(&serde_json::from_str::<serde_json::Value>(wrapped).unwrap()).unwrap();
    vec![
        (table.into(), ""),
        (table.replace(',', "\t").into(), "key=id"),
        (table.replace(',', ";").replace('.', ",").into(), ""),
        (utf16(table, u16::to_le_bytes), ""),
        (gzip(table), ""),
        ("{\"id\":1}\n{\"id\":2,\"a\":[]}\r\n{\"id\":3}".into(), "key=id"),
        (wrapped.into(), "records=rows"),
        (xml.into(), ""),
        (xml.into(), "records=rows"),
        (packed, "records=rows"),
        (workbook(&[("Data", &small_table("1"))]), ""),
    ]
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 2000,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn any_mix_of_cells_fits_the_schema_and_loses_no_row(
        requests in prop::collection::vec(prop::collection::vec(select(CELLS), 1..6), 1..4),
    ) {
        let mut topic = Topic::default();
        for cells in &requests {
            let rows: String = cells.iter().map(|cell| format!("x\t{cell}\n")).collect();
            topic.write(format!("a\tv\n{rows}"), "decimal=point").unwrap();
        }
        prop_assert_eq!(topic.records.len(), requests.concat().len());
    }

    #[test]
    fn damaged_input_reads_the_same_whole_and_split(
        (mut bytes, query) in select(samples()),
        edits in prop::collection::vec(
            (any::<Index>(), 0..3_usize, prop::option::of(prop_oneof![
                select(&b"\",;\t\r\n {}[]<>/&:0-"[..]),
                any::<u8>(),
            ])),
            1..4,
        ),
        on_error in select(&["fail", "skip"][..]),
        chunk_bytes in 1..40_usize,
    ) {
        for (at, removed, inserted) in edits {
            let at = at.index(bytes.len());
            bytes.splice(at..bytes.len().min(at + removed), inserted);
        }
        assert_same_whole_and_split(&bytes, &format!("{query}&on_error={on_error}"), chunk_bytes);
    }

    #[test]
    fn a_jumble_of_syntax_reads_the_same_whole_and_split(
        (start, pieces) in select(JUMBLES).prop_flat_map(|(start, pieces)| {
            (Just(start), prop::collection::vec(select(pieces), 0..24))
        }),
        chunk_bytes in 1..20_usize,
    ) {
        let text = format!("{start}{}", pieces.concat());
        assert_same_whole_and_split(text.as_bytes(), "on_error=skip", chunk_bytes);
    }
}

fn assert_same_whole_and_split(bytes: &[u8], query: &str, chunk_bytes: usize) {
    let (mut whole, mut split) = (Topic::default(), Topic::default());
    let outcomes = (whole.write(bytes, query), split.publish(bytes, query, chunk_bytes));
    let shown = String::from_utf8_lossy(bytes);
    if outcomes.0.is_ok() {
        assert!(outcomes.1.is_ok(), "{outcomes:?} for {shown:?}");
        assert_eq!(split.json(), whole.json(), "{shown:?}");
        assert_eq!(split.skipped_lines(), whole.skipped_lines(), "{shown:?}");
        assert_eq!(split.positions, whole.positions, "{shown:?}");
    } else {
        assert!(split.records.is_empty() || outcomes.1.is_err(), "{outcomes:?} for {shown:?}");
    }
}
