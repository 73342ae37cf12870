//! Bytes that were worked out from DDS-XTypes 1.3, section 7.4.3. tests/dds checks against other stacks.

use waystation_dds::cdr::Representation::{Xcdr1, Xcdr2};
use waystation_dds::types::Extensibility::{self, Appendable, Final, Mutable};
use waystation_dds::types::{Aggregate, Kind, Member};
use waystation_schema::Record;

use crate::ENCODINGS;

fn hex(text: &str) -> Vec<u8> {
    let digits: Vec<_> = text.chars().filter_map(|c| c.to_digit(16)).collect();
    digits.chunks(2).map(|pair| (pair[0] * 16 + pair[1]) as u8).collect()
}

/// `struct { @key short a; long long b; }`
fn pair(extensibility: Extensibility) -> Aggregate {
    let key = Member { is_key: true, ..Member::new("a", 0, Kind::Signed(2)) };
    let members = vec![key, Member::new("b", 1, Kind::Signed(8))];
    Aggregate { extensibility, is_union: false, members }
}

fn one(kind: Kind) -> Aggregate {
    let members = vec![Member { is_key: true, ..Member::new("a", 0, kind) }];
    Aggregate { members, ..Aggregate::default() }
}

fn record(json: &str) -> Record {
    json.parse().unwrap()
}

#[track_caller]
fn reads(ty: &Aggregate, payload: &str, json: &str, is_exact: bool) {
    let decoded = ty.decode(&hex(payload)).unwrap();
    assert_eq!((decoded.record, decoded.is_exact), (record(json), is_exact));
}

#[test]
fn each_version_aligns_and_frames_in_its_own_way() {
    for (extensibility, encoding, payload) in [
        (Final, 0, "00000000 0001 000000000000 0000000000000002"),
        (Appendable, 1, "00010000 0100 000000000000 0200000000000000"),
        (Final, 2, "00060000 0001 0000 0000000000000002"),
        (Appendable, 3, "00090000 0c000000 0100 0000 0200000000000000"),
    ] {
        let written = pair(extensibility).encode(&record(r#"{"a":1,"b":2}"#), ENCODINGS[encoding]);
        assert_eq!(written, Ok(hex(payload)));
    }
}

#[test]
fn a_mutable_type_is_read_in_any_order_and_with_any_kind_of_header() {
    for payload in [
        "000b0000 12000000 01000030 0200000000000000 00000090 0100",
        "00030000 0100 0800 0200000000000000 0040 0400 01000000 023f 0000",
    ] {
        reads(&pair(Mutable), payload, r#"{"a":1,"b":2}"#, true);
    }
    let text = Aggregate { extensibility: Mutable, ..one(Kind::String(None)) };
    reads(&text, "000b0000 0b000000 00000050 03000000 686900", r#"{"a":"hi"}"#, true);
}

#[test]
fn what_a_record_cannot_say_is_marked() {
    reads(&one(Kind::String(None)), "00010000 02000000 e900", r#"{"a":"é"}"#, false);
    reads(&pair(Appendable), "00090000 02000000 0100", r#"{"a":1,"b":0}"#, false);
    let longer = "00090000 0d000000 0100 0000 0200000000000000 07";
    reads(&pair(Appendable), longer, r#"{"a":1,"b":2}"#, false);
    reads(&pair(Mutable), "000b0000 05000000 09000000 07", r#"{"a":0,"b":0}"#, false);
}

#[test]
fn a_malformed_sample_is_refused_with_its_cause() {
    let huge = Kind::Array(Kind::Aggregate(Aggregate::default()).into(), u32::MAX);
    for (ty, payload, cause) in [
        (one(Kind::Bool), "00010000 02", "2 is no boolean"),
        (one(Kind::Bool), "01000000 01", "is not CDR"),
        (one(Kind::String(None)), "00010000 02000000 6869", "no terminator"),
        (one(Kind::String(Some(1))), "00010000 03000000 686900", "past the bound of 1"),
        (one(Kind::Sequence(Kind::Float64.into(), None)), "00010000 ffffffff", "past its end"),
        (one(huge), "00010000", "too many values"),
        (pair(Mutable), "000b0000 05000000 09000080 07", "no member with the id 9"),
    ] {
        let error = ty.decode(&hex(payload)).unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
    }
}

#[test]
fn a_key_is_its_own_hash_only_if_it_always_fits() {
    let hash =
        |bound, version| one(Kind::String(bound)).key_hash(&record(r#"{"a":"hi"}"#), version);
    assert_eq!(hash(Some(11), Xcdr2).unwrap()[..], hex("00000003 686900 00 0000000000000000"));
    assert_eq!(hash(Some(12), Xcdr1), Ok(md5::compute(hex("00000003 686900")).0));
    assert_eq!(hash(None, Xcdr2), hash(Some(12), Xcdr2));
}

#[test]
fn a_key_is_read_with_or_without_its_frame() {
    for payload in ["00090002 02000000 0100 0000", "00090002 0100 0000"] {
        assert_eq!(pair(Appendable).decode_key(&hex(payload)), Ok(record(r#"{"a":1}"#)));
    }
}
