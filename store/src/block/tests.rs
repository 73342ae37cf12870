use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

use super::*;

type Sample = (i64, String, Vec<u8>);

fn samples() -> impl Strategy<Value = Vec<Sample>> {
    let instance = prop_oneof![Just("[]".to_owned()), "\\[\"[aä기]{1,2}\"\\]"];
    vec((any::<i64>(), instance, vec(0..4u8, 0..80)), 1..60)
}

fn block_of(samples: &[Sample]) -> Block {
    let mut builder = BlockBuilder::default();
    samples.iter().for_each(|(time, instance, payload)| builder.push(*time, instance, payload));
    builder.finish().unwrap().seal(Kind::Sample, SchemaId { seq: 3, fingerprint: 9 }, 100).unwrap()
}

fn reread(block: &Block) -> Vec<(u64, Sample)> {
    let block = Block::parse(block.bytes().clone()).unwrap();
    let payloads = block.payloads().unwrap();
    let sample = |row: Row| (row.time, row.instance.to_owned(), payloads.of(&row).to_vec());
    block.rows().map(|row| (row.seq, sample(row))).collect()
}

proptest! {
    #![proptest_config(Config {
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Config::default()
    })]

    #[test]
    fn any_selection_of_a_block_reads_back(samples in samples(), mask: u64) {
        let block = block_of(&samples);
        let mut expected: Vec<_> = (100..).zip(samples).collect();
        prop_assert_eq!(&reread(&block), &expected);

        let keep = |seq: u64| mask >> (seq % 64) & 1 == 1;
        expected.retain(|(seq, _)| keep(*seq));
        let selected = Block::gather(&[block], keep).unwrap();
        prop_assert_eq!(selected.as_ref().map(reread).unwrap_or_default(), expected);
    }

    #[test]
    fn a_flipped_bit_is_caught(samples in samples(), bit: usize) {
        let mut bytes = block_of(&samples).bytes().to_vec();
        let bit = bit % (bytes.len() * 8);
        bytes[bit / 8] ^= 1 << (bit % 8);
        prop_assert!(Block::parse(bytes.into()).is_err());
    }

    #[test]
    fn a_lie_under_a_right_checksum_is_refused_or_self_consistent(
        samples in samples(),
        edits in vec(any::<(usize, u8)>(), 1..4),
    ) {
        let mut bytes = block_of(&samples).bytes().to_vec();
        bytes.truncate(bytes.len() - 4);
        for (at, byte) in edits {
            let at = at % bytes.len().min(120);
            bytes[at] = byte;
        }
        bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
        if let Ok(block) = Block::parse(bytes.into()) && let Ok(payloads) = block.payloads() {
            let total: usize = block.rows().map(|row| payloads.of(&row).len()).sum();
            prop_assert_eq!(total, block.payload_bytes());
            prop_assert!(block.range().is_valid());
            prop_assert!(block.rows().all(|row| block.range().contains(row.seq)));
        }
    }
}
