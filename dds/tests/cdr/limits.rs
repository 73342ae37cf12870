//! Small samples that stand for much.

use waystation_dds::cdr::{Encoding, Representation};
use waystation_dds::types::{Aggregate, Kind, Member};
use waystation_schema::{Record, Value};

const XCDR1: Encoding = Encoding::little(Representation::Xcdr1);

fn keyed_by(kind: Kind) -> Aggregate {
    let members = vec![Member { is_key: true, ..Member::new("a", 0, kind) }];
    Aggregate { members, ..Aggregate::default() }
}

fn empty() -> Kind {
    Kind::Aggregate(Aggregate::default())
}

#[test]
fn values_that_take_no_bytes_are_counted_and_limited() {
    let decode = |length| keyed_by(Kind::Array(empty().into(), length)).decode(&[0, 1, 0, 0]);
    assert!(decode(10_000).unwrap().values >= 10_000);
    assert!(decode(u32::MAX).unwrap_err().to_string().contains("too many values"));
}

#[test]
fn nulls_do_not_grow_into_a_sample_of_any_size() {
    let ty = keyed_by(Kind::Sequence(Kind::Array(Kind::Float128.into(), 1 << 16).into(), None));
    let nulls = |count| Record::new().with("a", Value::Sequence(vec![Value::Null; count]));
    assert_eq!(ty.encode(&nulls(1), XCDR1).unwrap().len(), 12 + (1 << 20));
    assert!(
        ty.encode(&nulls(32), XCDR1).is_err_and(|error| error.to_string().contains("too large"))
    );
}

#[test]
fn a_key_with_deep_arrays_of_nothing_has_a_hash() {
    let arrays = (0..40).fold(empty(), |inner, _| Kind::Array(inner.into(), 20));
    let ty = keyed_by(Kind::Sequence(arrays.into(), Some(1)));
    let record = Record::new().with("a", Value::Sequence(Vec::new()));
    assert_eq!(ty.key_hash(&record, Representation::Xcdr1), Ok([0; 16]));
}
