//! Damaged input never panics, and reads the same whole and split.

use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::RngSeed;

use crate::support::{Topic, gzip, utf16};
use crate::workbooks::{small_table, workbook};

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
        let query = format!("{query}&on_error={on_error}");
        let (mut whole, mut split) = (Topic::default(), Topic::default());
        let outcomes = (whole.write(&bytes, &query), split.publish(&bytes, &query, chunk_bytes));
        let shown = String::from_utf8_lossy(&bytes);
        if outcomes.0.is_ok() {
            prop_assert!(outcomes.1.is_ok(), "{outcomes:?} for {shown:?}");
            prop_assert_eq!(split.json(), whole.json(), "{:?}", shown);
            prop_assert_eq!(split.skipped_lines(), whole.skipped_lines(), "{:?}", shown);
            prop_assert_eq!(split.positions, whole.positions, "{:?}", shown);
        } else {
            prop_assert!(split.records.is_empty() || outcomes.1.is_err(), "{outcomes:?} for {shown:?}");
        }
    }
}
