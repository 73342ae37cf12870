//! Records written as CSV.

use waystation_api::feed::CsvWriter;
use waystation_schema::Record;

use crate::support::read;

fn written(columns: &[&str], records: &[&str]) -> (String, u64) {
    let mut writer = CsvWriter::with_columns(Vec::new(), columns);
    records.iter().for_each(|record| writer.write(&record.parse().unwrap()).unwrap());
    let headers = writer.headers();
    (String::from_utf8(writer.finish().unwrap()).unwrap(), headers)
}

#[test]
fn what_is_written_reads_back() {
    let records = [
        r#"{"name":"a, \"b\"\r\nc","n":-1.5,"big":18446744073709551616,"ok":true}"#,
        r#"{"name":"x;y","n":null,"big":-3,"ok":false}"#,
    ];
    assert_eq!(read(written(&[], &records).0, "").json(), records);
    assert_eq!(
        written(&[], &[r#"{"a":null}"#, r#"{"a":[1,{"b":2}]}"#]).0,
        "a\n\"\"\n\"[1,{\"\"b\"\":2}]\"\n"
    );
}

#[test]
fn no_text_cell_or_header_starts_a_formula() {
    for (text, safe) in [
        ("=1+1", "'=1+1"),
        ("+1", "'+1"),
        ("-1", "'-1"),
        ("@SUM(A1)", "'@SUM(A1)"),
        ("  =1", "'  =1"),
        ("＝1", "'＝1"),
        ("\t=1", "\"'\t'=1\""),
        ("a;=1", "\"a;'=1\""),
        ("a\n=1", "\"a\n'=1\""),
        ("a-b=c", "a-b=c"),
    ] {
        let mut writer = CsvWriter::new(Vec::new());
        writer.write(&Record::new().with(text, text)).unwrap();
        assert_eq!(
            String::from_utf8(writer.finish().unwrap()).unwrap(),
            format!("{safe}\n{safe}\n")
        );
    }
}

#[test]
fn a_new_field_starts_a_new_header_and_nothing_is_dropped() {
    let records = [r#"{"a":1,"b":2}"#, r#"{"b":3}"#, r#"{"c":4,"a":5}"#, r#"{"b":6,"a":7}"#];
    assert_eq!(written(&[], &records), ("a,b\n1,2\n,3\n\na,b,c\n5,,4\n7,6,\n".to_owned(), 2));
    assert_eq!(
        written(&["c", "a", "b", "a"], &records),
        ("c,a,b\n,1,2\n,,3\n4,5,\n,7,6\n".to_owned(), 1)
    );
}

#[test]
fn known_columns_are_written_even_without_records() {
    assert_eq!(written(&["a", "b"], &[]).0, "a,b\n");
}
