//! What holds for every type, in every encoding.

use fastrand::Rng;
use waystation_dds::cdr::Decoded;
use waystation_dds::types::Aggregate;
use waystation_schema::Record;

use crate::{ENCODINGS, random};

fn cases() -> impl Iterator<Item = (u64, Aggregate, Record)> {
    (0..600).map(|seed| {
        let mut rng = Rng::with_seed(seed);
        let ty = random::structure(&mut rng, 3, true);
        let record = random::record(&mut rng, &ty);
        (seed, ty, record)
    })
}

#[test]
fn a_sample_comes_back_from_cdr_and_from_the_store() {
    for (seed, ty, record) in cases() {
        for encoding in ENCODINGS {
            let payload = ty.encode(&record, encoding).unwrap();
            let read = ty.decode(&payload).map(|read| (read.record, read.is_exact));
            assert_eq!(read, Ok((record.clone(), true)), "seed {seed}, {encoding:?}");
        }
        let (schema, mut stored) = (ty.to_schema(false).build().unwrap(), Vec::new());
        schema.encode(&record, &mut stored).unwrap();
        assert_eq!(schema.decode(&stored).unwrap(), record, "seed {seed}");
    }
}

#[test]
fn a_dispose_names_the_instance_of_its_samples() {
    for (seed, ty, record) in cases() {
        let schema = ty.to_schema(false).build().unwrap();
        let instance = schema.instance_key(&record).unwrap();
        let key = ty.key_record(schema.key_fields(), &instance);
        for encoding in ENCODINGS {
            let read = ty.decode_key(&ty.encode_key(&key, encoding).unwrap()).unwrap();
            assert_eq!(schema.instance_key(&read).unwrap(), instance, "seed {seed}, {encoding:?}");
            // An instance does not tell NaNs apart.
            if !instance.as_str().contains("NaN") {
                let hash = |record| ty.key_hash(record, encoding.representation).unwrap();
                assert_eq!(hash(&key), hash(&record), "seed {seed}, {encoding:?}");
            }
        }
    }
}

#[test]
fn a_damaged_sample_is_refused_or_is_a_value_of_its_type() {
    let (mut refused, mut taken) = (0, 0);
    for (seed, ty, record) in cases() {
        let mut rng = Rng::with_seed(seed);
        for encoding in ENCODINGS {
            let mut payload = ty.encode(&record, encoding).unwrap();
            let cut = &payload[..rng.usize(..payload.len() - 3)];
            assert!(ty.decode(cut).is_err(), "seed {seed}, {encoding:?}");
            let at = rng.usize(..payload.len());
            payload[at] ^= 1 << rng.u8(0..8);
            match ty.decode(&payload) {
                Ok(Decoded { record, is_exact: true, .. }) => {
                    let again = ty.decode(&ty.encode(&record, encoding).unwrap()).unwrap();
                    assert_eq!(again.record, record, "seed {seed}, {encoding:?}");
                    taken += 1;
                }
                Ok(_) => {}
                Err(_) => refused += 1,
            }
        }
    }
    assert!(refused > 200 && taken > 200, "{refused} refused, {taken} taken");
}
