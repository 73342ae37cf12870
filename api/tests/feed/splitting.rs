//! Cutting files and pipes into requests. That chunks read as the whole does is checked by `support::read`.

use std::io::{self, Cursor, Read, Write};

use waystation_api::feed::{Chunk, ErrorKind, Limits, Options, Splitter};

use crate::support::{Topic, gzip, options, read, utf16};

fn chunks(bytes: &[u8], query: &str, chunk_bytes: usize) -> Vec<Chunk> {
    let splitter =
        Splitter::seekable(Cursor::new(bytes.to_vec()), &options(query), &Limits::default());
    splitter.unwrap().with_chunk_bytes(chunk_bytes).map(Result::unwrap).collect()
}

fn rows(count: usize, row: impl Fn(usize) -> String) -> String {
    (0..count).map(row).collect()
}

#[test]
fn a_file_always_gives_the_same_bounded_chunks() {
    let file = gzip(format!("n,note\n{}", rows(20_000, |n| format!("{n},\"a\nb\"\n"))));
    let first = chunks(&file, "", 30_000);
    assert_eq!(first, chunks(&file, "", 30_000));
    assert!(first.len() > 5 && first.iter().all(|chunk| chunk.body.len() < 30_100));
    assert!(first.windows(2).all(|pair| pair[1].first.record == pair[0].last.record + 1));
    let last = first.last().unwrap();
    assert_eq!((last.last.record, last.last.line), (20_000, Some(40_000)));
    assert_eq!(last.input_bytes, file.len() as u64);
}

#[test]
fn a_file_larger_than_a_request_is_read_a_window_at_a_time() {
    let note = "é".repeat(500);
    for (open, row, close) in [
        ("n,note\r\n", "N,\"NOTE\r\n\"\r\n", ""),
        ("", "{\"n\":N,\"note\":\"NOTE\"}\r\n", ""),
        ("[{\"n\":-1}", ",\r\n{\"n\":N,\r\n\"note\":\"NOTE\"}", "]"),
        ("<rows>", "<r n='N'>\r\n<note>NOTE&amp;</note></r>\r\n", "</rows>"),
    ] {
        let body = rows(1500, |n| row.replace("NOTE", &note).replace('N', &n.to_string()));
        let file = format!("{open}{body}{close}");
        let (mut whole, mut split) = (Topic::default(), Topic::default());
        whole.write(&file, "").unwrap();
        split.limits.request_bytes = 100_000;
        for chunk in chunks(file.as_bytes(), "", 50_000) {
            assert!(chunk.first.record > 1 || chunk.input_bytes < file.len() as u64);
            split.write_chunk(&chunk).unwrap();
        }
        assert!(split.records == whole.records && split.positions == whole.positions, "{row}");
    }
}

#[test]
fn a_split_table_gets_one_schema() {
    let file = format!("a,b,c,d\n{}2.5,,NA,x\n", "1,1,1,\n".repeat(100));
    let mut topic = Topic::default();
    topic.publish(file.as_bytes(), "", 50).unwrap();
    assert_eq!(topic.schemas, read(&file, "").schemas);
}

#[test]
fn an_encoding_is_settled_by_the_whole_file() {
    let text =
        format!("name,n\n{}Grüße aus Köln,2\n", format!("{},1\n", "x".repeat(1000)).repeat(1100));
    let topic = read(encoding_rs::WINDOWS_1252.encode(&text).0, "");
    assert_eq!(topic.column("name")[1100], r#""Grüße aus Köln""#);
}

#[test]
fn a_slow_pipe_gives_each_line_before_the_next_is_written() {
    for (opening, rest) in
        [("n,city\n1,Oslo\n2,M", "álaga\n"), ("{\"n\":1}\n{\"n\":2,\"city\":\"M", "álaga\"}\n")]
    {
        let (reader, mut writer) = io::pipe().unwrap();
        let (cut_letter, rest) = rest.as_bytes().split_at(1);
        writer.write_all(&[opening.as_bytes(), cut_letter].concat()).unwrap();
        let mut splitter =
            Splitter::stream(reader, &Options::default(), &Limits::default()).unwrap();
        let mut topic = Topic::default();
        topic.write_chunk(&splitter.next().unwrap().unwrap()).unwrap();
        assert_eq!(topic.column("n"), ["1"]);
        writer.write_all(rest).unwrap();
        topic.write_chunk(&splitter.next().unwrap().unwrap()).unwrap();
        assert_eq!(topic.json()[1], r#"{"n":2,"city":"Málaga"}"#);
        drop(writer);
        assert!(splitter.next().is_none());
    }
}

#[test]
fn a_pipe_remembers_what_its_columns_have_held() {
    let (reader, mut writer) = io::pipe().unwrap();
    writer.write_all(b"code;v\n007;1,5\n").unwrap();
    let mut splitter = Splitter::stream(reader, &Options::default(), &Limits::default()).unwrap();
    splitter.next().unwrap().unwrap();
    writer.write_all(b"7;1,234\n").unwrap();
    let mut fresh = Topic::default();
    fresh.write_chunk(&splitter.next().unwrap().unwrap()).unwrap();
    assert_eq!(fresh.json(), [r#"{"code":"7","v":1.234}"#]);
}

#[test]
fn a_pipe_may_be_packed_and_in_utf16() {
    let bytes = gzip(utf16("\u{feff}a\tb\r\n1\tü\r\n", u16::to_le_bytes));
    let splitter = Splitter::stream(Cursor::new(bytes), &Options::default(), &Limits::default());
    let mut topic = Topic::default();
    splitter.unwrap().for_each(|chunk| topic.write_chunk(&chunk.unwrap()).unwrap());
    assert_eq!(topic.json(), [r#"{"a":1,"b":"ü"}"#]);
}

#[test]
fn the_records_before_a_fault_are_given_first() {
    struct Failing;
    impl Read for Failing {
        fn read(&mut self, _: &mut [u8]) -> io::Result<usize> {
            Err(io::Error::other("the disk went away"))
        }
    }
    let outcome = |input: Box<dyn Read + Send>| {
        let splitter = Splitter::stream(input, &Options::default(), &Limits::default()).unwrap();
        let mut items: Vec<_> = splitter.collect();
        let error = items.pop().unwrap().unwrap_err();
        (items.into_iter().map(|chunk| chunk.unwrap().records()).sum::<u64>(), error.kind())
    };
    assert_eq!(outcome(Box::new(b"a,b\n1,2\n3,4\n5,".chain(Failing))), (2, ErrorKind::Io));
    assert_eq!(outcome(Box::new(&b"[{\"a\":1},{\"a\":2} oops"[..])), (2, ErrorKind::Malformed));
}

#[test]
fn the_options_of_a_chunk_stay_short_however_many_paths_xml_has() {
    let row =
        |cell: &str| (0..3000).map(|n| format!("<path{n}>{cell}</path{n}>")).collect::<String>();
    let xml = format!("<rows><row>{}</row><row>{}</row></rows>", row("1"), row("x"));
    let mut topic = Topic::default();
    for chunk in chunks(xml.as_bytes(), "", 1) {
        assert!(chunk.options.to_pairs().iter().all(|(_, value)| value.len() < 100));
        topic.write_chunk(&chunk).unwrap();
    }
    assert_eq!(topic.column("path2999"), [r#""1""#, r#""x""#]);
}
