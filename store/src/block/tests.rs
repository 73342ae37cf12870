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
        prop_assert_eq!(selected.iter().flat_map(reread).collect::<Vec<_>>(), expected);
    }

    #[test]
    fn labels_stay_with_their_rows(labels in vec(vec(0..2u8, 0..2), 1..60), mask: u64) {
        let mut builder = BlockBuilder::default();
        for label in &labels {
            builder.set_label(label);
            builder.push(0, "[]", &[]);
        }
        builder.set_label(b"of no row");
        let block = builder.finish().unwrap().seal(Kind::Sample, SchemaId::default(), 1).unwrap();
        let keep = |seq: u64| mask >> (seq % 64) & 1 == 1;
        let expected: Vec<_> = (1..).zip(labels).filter(|(seq, _)| keep(*seq)).collect();
        let mut found = Vec::new();
        for block in Block::gather(&[block], keep).unwrap() {
            let block = Block::parse(block.bytes().clone()).unwrap();
            let label = |row: Row| block.label(&row).map_or(Vec::new(), |label| label.to_vec());
            found.extend(block.rows().map(|row| (row.seq, label(row))));
        }
        prop_assert_eq!(found, expected);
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

fn table(rows: u32, by_field: bool) -> (Vec<Vec<u8>>, Block) {
    let (mut builder, mut payloads) = (BlockBuilder::default(), Vec::new());
    for row in 0..rows {
        let scattered = row.wrapping_mul(2_654_435_761) >> 8;
        let cells = [
            "same".into(),
            "x".repeat(row as usize % 3),
            (scattered % 300).to_string(),
            scattered.to_string(),
        ];
        let ends: Vec<_> = (1..=4).map(|count| cells[..count].concat().len() as u32).collect();
        let known = if by_field && row % 50 != 7 { &ends[..] } else { &ends[..1] };
        payloads.push((cells.concat() + "tail").into_bytes());
        builder.push_fields(0, "[]", &payloads[row as usize], known);
    }
    (payloads, builder.finish().unwrap().seal(Kind::Sample, SchemaId::default(), 1).unwrap())
}

#[test]
fn payloads_stored_by_field_come_back_whole_and_take_less() {
    let [(payloads, by_field), (_, by_row)] = [true, false].map(|by_field| table(3000, by_field));
    assert!(matches!(by_field.payloads, Layout::ByField(4, _)));
    assert_eq!(
        reread(&by_field).into_iter().map(|(_, sample)| sample.2).collect::<Vec<_>>(),
        payloads
    );
    assert!(by_field.bytes().len() < by_row.bytes().len() * 9 / 10);
}

#[test]
fn a_field_that_drifts_is_stored_as_its_steps() {
    let stored = |value: fn(u32) -> u32| {
        let mut builder = BlockBuilder::default();
        let payload = |row| [value(row).to_le_bytes(), [0; 4]].concat();
        (0..8000).for_each(|row| builder.push_fields(0, "[]", &payload(row), &[4, 5, 6, 8]));
        let block = builder.finish().unwrap().seal(Kind::Sample, SchemaId::default(), 1).unwrap();
        assert!(reread(&block).into_iter().map(|(_, sample)| sample.2).eq((0..8000).map(payload)));
        block.bytes().len()
    };
    fn noise(row: u32) -> u32 {
        xxhash_rust::xxh3::xxh3_64(&row.to_le_bytes()) as u32
    }
    // Both take the same 701 values about equally often.
    let drifting = stored(|row| (row / 2 + noise(row) % 4) % 701);
    assert!(drifting < stored(|row| noise(row) % 701) * 6 / 10);
}

#[test]
fn wrong_fields_under_a_right_checksum_fail_or_keep_every_length() {
    let (payloads, block) = table(130, true);
    let (body, mut refused) = (&block.bytes()[..block.bytes().len() - 4], 0);
    let Layout::ByField(_, stored) = &block.payloads else { panic!("it is stored by row") };
    for at in body.len() - stored.len()..body.len() {
        let mut bytes = body.to_vec();
        bytes[at] ^= 0x15;
        bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
        match Block::parse(bytes.into()).unwrap().payloads() {
            Ok(read) => {
                assert!(block.rows().all(|row| read.of(&row).len() == payloads[row.index].len()))
            }
            Err(_) => refused += 1,
        }
    }
    assert!(refused > 0);
}
