//! CDR and type objects. The first byte chooses a type, or with its top bit set, the type objects.

use std::sync::LazyLock;

use fastrand::Rng;
use waystation_dds::cdr::{Encoding, Representation};
use waystation_dds::types::{Aggregate, DdsType, TypeObjects};

use crate::codec;

#[path = "../../dds/tests/cdr/random.rs"]
mod random;

static TYPES: LazyLock<Vec<Aggregate>> = LazyLock::new(|| {
    (0..128).map(|seed| random::structure(&mut Rng::with_seed(seed), 3, true)).collect()
});

static OBJECTS: LazyLock<TypeObjects> = LazyLock::new(|| {
    let without_map = codec::schema().to_builder().remove("tags").build().unwrap();
    DdsType::exported("all", &without_map).unwrap().objects.unwrap()
});

fn encodings() -> impl Iterator<Item = Encoding> {
    [Representation::Xcdr1, Representation::Xcdr2].into_iter().flat_map(|representation| {
        [false, true].map(|is_big_endian| Encoding { representation, is_big_endian })
    })
}

/// What decodes exactly reads the same from every encoding, and any mapping gives a type that can be saved.
pub fn run(input: &[u8]) -> bool {
    let Some((&choice, bytes)) = input.split_first() else { return false };
    let Some(ty) = TYPES.get(usize::from(choice)) else {
        let objects = TypeObjects { mapping: bytes.to_vec(), ..OBJECTS.clone() };
        let learned = DdsType::learned("all", true, Some(&objects)).unwrap();
        assert_eq!(
            DdsType::saved_in(&learned.schema).unwrap().unwrap().structure,
            learned.structure
        );
        return learned.structure.is_some();
    };
    _ = ty.decode_key(bytes);
    let Ok(decoded) = ty.decode(bytes) else { return false };
    for encoding in encodings().filter(|_| decoded.is_exact) {
        let again = ty.decode(&ty.encode(&decoded.record, encoding).unwrap()).unwrap();
        assert_eq!(again, decoded);
    }
    true
}

/// A sample of each type in each encoding, and the type objects.
pub fn seeds() -> Vec<Vec<u8>> {
    let samples = TYPES.iter().zip(0..).flat_map(|(ty, choice)| {
        let record = random::record(&mut Rng::with_seed(0), ty);
        encodings()
            .map(move |encoding| [vec![choice], ty.encode(&record, encoding).unwrap()].concat())
    });
    samples.chain([[&[0x80][..], &OBJECTS.mapping].concat()]).collect()
}
