//! The CDR codec and the type model, which need no DDS stack.

mod limits;
mod properties;
mod random;
mod types;
mod vectors;

use waystation_dds::cdr::{Encoding, Representation};

const ENCODINGS: [Encoding; 4] = [
    Encoding { representation: Representation::Xcdr1, is_big_endian: true },
    Encoding::little(Representation::Xcdr1),
    Encoding { representation: Representation::Xcdr2, is_big_endian: true },
    Encoding::little(Representation::Xcdr2),
];
