//! Where a history's blocks lie, in their order of arrival.

mod page;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, BTreeSet};
use std::ops::RangeInclusive;
use std::sync::OnceLock;

use waystation_schema::model::SeqRange;

use super::Placed;
use crate::{Kind, StoreError};
pub(crate) use page::{PAGE_BLOCKS, PageRow};
use page::{Page, Usage};

#[derive(Default)]
pub(crate) struct Table {
    /// None is empty. A page's blocks start at or after its key, and before the next page's.
    pages: BTreeMap<u64, Page>,
    /// The keys of pages that have gone and may still be in the index.
    dropped_pages: BTreeSet<u64>,
    /// Each block's position by its stream and first number. It is made when first needed.
    by_seq: OnceLock<BTreeMap<(u32, u64), u64>>,
    /// The sample blocks by `oldest`, likewise.
    by_age: OnceLock<BTreeSet<(i64, u64)>>,
    /// No sample block starts earlier. Old markers pile up in front of it.
    pub samples_from: u64,
    /// No block of backfill ends later.
    pub backfill_to: u64,
    pub bytes: u64,
    /// The shed blocks that must be recalled, and how many of those are uncounted.
    owing: BTreeSet<u64>,
    pub uncounted_blocks: u64,
}

impl Table {
    pub fn insert(&mut self, placed: Placed) {
        if self.last().is_some_and(|last| last.position >= placed.position) {
            self.remove(placed.position);
        }
        if let Some(by_seq) = self.by_seq.get_mut() {
            by_seq.insert((placed.stream, placed.seqs.first), placed.position);
        }
        if let (Some(by_age), Kind::Sample) = (self.by_age.get_mut(), placed.kind) {
            by_age.insert((placed.oldest, placed.position));
        }
        self.samples_from = self.samples_from.min(placed.position);
        if placed.backfill {
            self.backfill_to = self.backfill_to.max(placed.last_position());
        }
        self.bytes += placed.cost();
        self.owing.extend(placed.is_owing().then_some(placed.position));
        self.uncounted_blocks += u64::from(placed.is_uncounted);
        self.put_in_page(placed);
    }

    fn put_in_page(&mut self, placed: Placed) {
        let Some((_, page)) = self.pages.range_mut(..=placed.position).next_back() else {
            self.pages.insert(0, Page::of([placed].into()));
            return;
        };
        let at = page.count_to(placed.position);
        if at >= PAGE_BLOCKS {
            self.pages.insert(placed.position, Page::of([placed].into()));
            return;
        }
        let Some(blocks) = page.blocks_mut() else { return };
        blocks.insert(at, placed);
        if blocks.len() > PAGE_BLOCKS {
            let later = blocks.split_off(PAGE_BLOCKS / 2);
            blocks.shrink_to_fit();
            self.pages.insert(later[0].position, Page::of(later));
        }
    }

    pub fn remove(&mut self, start: u64) -> Option<Placed> {
        let (&key, page) = self.pages.range_mut(..=start).next_back()?;
        let at = page.blocks().binary_search_by_key(&start, |placed| placed.position).ok()?;
        let blocks = page.blocks_mut()?;
        let placed = blocks.remove(at)?;
        if blocks.is_empty() {
            self.dropped_pages.extend(page.is_indexed.then_some(key));
            self.pages.remove(&key);
        } else if blocks.len() * 4 < blocks.capacity() {
            blocks.shrink_to(blocks.len() * 2);
        }
        if let Some(by_seq) = self.by_seq.get_mut() {
            by_seq.remove(&(placed.stream, placed.seqs.first));
        }
        if let Some(by_age) = self.by_age.get_mut() {
            by_age.remove(&(placed.oldest, start));
        }
        self.bytes = self.bytes.saturating_sub(placed.cost());
        if placed.is_owing() {
            self.owing.remove(&start);
            self.uncounted_blocks -= u64::from(placed.is_uncounted);
        }
        Some(placed)
    }

    /// Changes anything of the block that starts here.
    pub fn edit(&mut self, start: u64, change: impl FnOnce(&mut Placed)) {
        if let Some(mut placed) = self.remove(start) {
            change(&mut placed);
            self.insert(placed);
        }
    }

    pub fn owing(&self) -> impl Iterator<Item = &Placed> {
        self.owing.iter().filter_map(|&start| self.at(start))
    }

    /// Every block in these segments or in memory, among others. `None` stands for blocks that are
    /// passed over.
    pub fn around<'a>(
        &'a self,
        segments: &'a BTreeSet<u64>,
    ) -> impl Iterator<Item = Option<&'a Placed>> {
        self.pages.values().flat_map(|page| {
            let is_meant = |usage: &Usage| usage.segment == 0 || segments.contains(&usage.segment);
            let blocks = page.usage().iter().any(is_meant).then(|| page.blocks());
            blocks.into_iter().flatten().map(Some).chain(blocks.is_none().then_some(None))
        })
    }

    pub fn is_empty(&self) -> bool {
        self.pages.is_empty()
    }

    pub fn iter(&self) -> impl DoubleEndedIterator<Item = &Placed> {
        self.pages.values().flat_map(Page::blocks)
    }

    pub fn first(&self) -> Option<&Placed> {
        self.pages.first_key_value()?.1.blocks().front()
    }

    fn last(&self) -> Option<&Placed> {
        self.pages.last_key_value()?.1.blocks().back()
    }

    /// The block that spans `position`.
    pub fn at(&self, position: u64) -> Option<&Placed> {
        let mut pages = self.pages.range(..=position).rev();
        let placed =
            pages.find_map(|(_, page)| page.blocks().get(page.count_to(position).checked_sub(1)?));
        placed.filter(|placed| position <= placed.last_position())
    }

    /// For a change of `live` or of the copy, and of nothing that the table is ordered by.
    pub fn at_mut(&mut self, position: u64) -> Option<&mut Placed> {
        let mut pages = self.pages.range_mut(..=position).rev();
        let placed = pages.find_map(|(_, page)| {
            let at = page.count_to(position).checked_sub(1)?;
            page.blocks_mut()?.get_mut(at)
        });
        placed.filter(|placed| position <= placed.last_position())
    }

    /// The blocks that reach into `positions`.
    pub fn spanning(
        &self,
        positions: RangeInclusive<u64>,
    ) -> impl DoubleEndedIterator<Item = &Placed> {
        let (first, last) = positions.into_inner();
        let start = self.at(first).map_or(first, |placed| placed.position);
        let key = self.pages.range(..=start).next_back().map_or(start, |(&key, _)| key);
        let pages = (first <= last).then(|| self.pages.range(key..=last));
        pages.into_iter().flatten().flat_map(move |(_, page)| {
            let from = start.checked_sub(1).map_or(0, |before| page.count_to(before));
            page.blocks().range(from..page.count_to(last).max(from))
        })
    }

    /// The blocks of one stream that reach into `seqs`, by rising number.
    pub fn of_stream(&self, stream: u32, seqs: SeqRange) -> impl Iterator<Item = &Placed> {
        let by_seq = self
            .by_seq
            .get_or_init(|| self.iter().map(|p| ((p.stream, p.seqs.first), p.position)).collect());
        let before = by_seq.range((stream, 0)..(stream, seqs.first)).next_back();
        let starts =
            before.into_iter().chain(by_seq.range((stream, seqs.first)..=(stream, seqs.last)));
        starts
            .filter_map(|(_, &start)| self.at(start))
            .filter(move |placed| placed.seqs.last >= seqs.first)
    }

    /// The block of a stream that spans `seq`. While one writer has the topic to itself, its
    /// numbers run along with the positions, so the newest block tells where to look.
    pub fn with_seq(&self, stream: u32, seq: u64) -> Option<&Placed> {
        let newest = self.last().filter(|newest| newest.stream == stream);
        let guess = newest.and_then(|newest| self.at(newest.position_of(seq)));
        let guess = guess.filter(|placed| placed.stream == stream && placed.seqs.contains(seq));
        guess.or_else(|| self.of_stream(stream, SeqRange::new(seq, seq)).next())
    }

    pub fn first_sample_block(&self) -> Option<&Placed> {
        self.spanning(self.samples_from..=u64::MAX).find(|placed| placed.kind == Kind::Sample)
    }

    /// Spares later searches for that block the markers in front of it.
    pub fn skip_leading_markers(&mut self) {
        self.samples_from = self.first_sample_block().map_or(self.samples_from, |it| it.position);
    }

    /// The sample block with the earliest source time.
    pub fn oldest(&self) -> Option<&Placed> {
        self.by_age().next()
    }

    pub fn by_age(&self) -> impl Iterator<Item = &Placed> {
        let by_age = self.by_age.get_or_init(|| {
            let samples = self.iter().filter(|placed| placed.kind == Kind::Sample);
            samples.map(|placed| (placed.oldest, placed.position)).collect()
        });
        by_age.iter().filter_map(|&(_, start)| self.at(start))
    }

    /// Frees what [`Self::oldest`] keeps.
    pub fn forget_ages(&mut self) {
        self.by_age.take();
    }

    /// What is held in each segment. A segment may come several times.
    pub fn usage(&self) -> impl Iterator<Item = &Usage> {
        self.pages.values().flat_map(Page::usage)
    }

    /// Takes a page from the index.
    pub fn load_page(&mut self, key: u64, row: PageRow) {
        self.bytes = self.bytes.saturating_add(row.cost);
        self.backfill_to = self.backfill_to.max(row.backfill_to);
        let (is_owing, page) = (row.is_owing, Page::from_row(row));
        for placed in is_owing.then(|| page.blocks()).into_iter().flatten() {
            self.owing.extend(placed.is_owing().then_some(placed.position));
            self.uncounted_blocks += u64::from(placed.is_uncounted);
        }
        self.pages.insert(key, page);
    }

    /// The rows that the index lacks, or all of them, by key; `None` for one to remove.
    pub fn take_rows(&mut self, all: bool) -> Result<Vec<(u64, Option<PageRow>)>, StoreError> {
        let dropped = std::mem::take(&mut self.dropped_pages).into_iter();
        let mut rows: Vec<_> =
            dropped.filter(|key| !self.pages.contains_key(key)).map(|key| (key, None)).collect();
        for (&key, page) in self.pages.iter_mut().filter(|(_, page)| all || !page.is_clean) {
            rows.push((key, Some(page.to_row()?)));
            (page.is_indexed, page.is_clean) = (true, true);
        }
        Ok(rows)
    }
}
