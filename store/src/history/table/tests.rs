use super::*;
use crate::block::SchemaId;
use crate::log::{Address, Location};

/// The nth block spans ten positions and leaves two out. Two streams take turns.
fn block(n: u64) -> Placed {
    let scattered = n.wrapping_mul(0x9e37_79b9_7f4a_7c15);
    Placed {
        position: 1 + n * 12,
        stream: n as u32 % 2,
        kind: [Kind::Sample, Kind::Dispose, Kind::Unregister][n as usize % 3],
        schema: SchemaId { seq: n as u32 / 100, fingerprint: scattered },
        seqs: SeqRange::new(1 + n / 2 * 10, 10 + n / 2 * 10),
        rows: 10,
        live: 1 + n as u32 % 10,
        oldest: scattered as i64,
        newest: i64::MAX,
        stored_at: -(n as i64),
        backfill: n % 7 == 3,
        packed: n % 5 == 1,
        raw_bytes: scattered as u32,
        location: Location::Log(Address { segment: 1 + n / 300, offset: n * 999 }, 900),
        message: n * 3,
        is_copied: n % 4 == 1,
        is_uncounted: false,
        is_unswept: false,
    }
}

#[derive(Default)]
struct Index(BTreeMap<u64, Vec<u8>>);

impl Index {
    fn write(&mut self, table: &mut Table) -> usize {
        let rows = table.take_rows(false).unwrap();
        for (key, row) in &rows {
            match row {
                Some(row) => self.0.insert(*key, crate::encode(row).unwrap()),
                None => self.0.remove(key),
            };
        }
        rows.len()
    }

    fn load(&self) -> Table {
        let mut table = Table::default();
        for (&key, row) in &self.0 {
            table.load_page(key, rmp_serde::from_slice(row).unwrap());
        }
        table
    }
}

fn shown<'a>(blocks: impl IntoIterator<Item = &'a Placed>) -> Vec<String> {
    blocks.into_iter().map(|placed| format!("{placed:?}")).collect()
}

#[test]
fn pages_agree_with_a_plain_map_through_changes_and_reloads() {
    let (mut table, mut index, mut model) = (Table::default(), Index::default(), BTreeMap::new());
    for round in 0..12u64 {
        for step in 0..900 {
            let placed = block((step * [1, 1499, 611][round as usize % 3] + round * 400) % 1500);
            if round % 4 < 2 {
                model.insert(placed.position, placed.clone());
                table.insert(placed);
            } else if step % 50 == 0 {
                let both = [table.at_mut(placed.position + 9), model.get_mut(&placed.position)];
                both.into_iter().flatten().for_each(|placed| placed.live = 1);
            } else {
                let start = placed.position;
                assert_eq!(shown(&table.remove(start)), shown(&model.remove(&start)));
            }
        }
        index.write(&mut table);
        if round % 2 == 1 {
            table = index.load();
        }
        assert_eq!(table.bytes, model.values().map(Placed::cost).sum::<u64>());
        assert_eq!(
            table.usage().map(|usage| usage.live_bytes).sum::<u64>(),
            model.values().map(|placed| placed.live_share(900)).sum::<u64>()
        );
        assert_eq!(shown(table.iter()), shown(model.values()));
        for first in (0..18_000).step_by(997) {
            let last = first + 3100;
            let reaching =
                model.values().filter(|p| p.last_position() >= first && p.position <= last);
            assert_eq!(shown(table.spanning(first..=last).rev()), shown(reaching.rev()));
            let holder = model.values().find(|p| p.stream == 1 && p.seqs.contains(first));
            assert_eq!(shown(table.with_seq(1, first)), shown(holder));
        }
        let samples = model.values().filter(|placed| placed.kind == Kind::Sample);
        assert_eq!(shown(table.oldest()), shown(samples.min_by_key(|placed| placed.oldest)));
    }
}

#[test]
fn a_loaded_table_unpacks_and_rewrites_only_the_pages_that_it_uses() {
    let (mut table, mut index) = (Table::default(), Index::default());
    (0..5000).for_each(|n| table.insert(block(n)));
    assert_eq!(index.write(&mut table), 5000usize.div_ceil(PAGE_BLOCKS));
    let mut table = index.load();
    table.insert(block(5000));
    assert_eq!(shown(table.at(block(2000).position)), shown([&block(2000)]));
    assert!(table.usage().count() >= table.pages.len());
    assert_eq!(table.pages.values().filter(|page| page.is_unpacked()).count(), 2);
    assert_eq!(index.write(&mut table), 1);
}
