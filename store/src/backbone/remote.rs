//! Getting shed rows back from the cluster.

use waystation_schema::model::{GapReason, SeqRange, SeqSet, StreamId};

use crate::block::SchemaId;
use crate::commit::Attachment;
use crate::history::{History, Placed, one_go};
use crate::log::Record;
use crate::{Block, Kind, Store, StoreError};

/// Rows of one shed block.
#[derive(Debug, Clone)]
pub struct Remote {
    /// Their stream.
    pub stream: StreamId,
    /// The block's place in its topic.
    pub position: u64,
    /// They lie in this message of the stream or in later ones; 0 if that is not known.
    pub message: u64,
    /// Their numbers.
    pub rows: SeqSet,
    /// The block's numbers.
    pub(crate) span: SeqRange,
    pub(crate) schema: SchemaId,
    /// Those that the cluster was not known to have. A search may miss what it has got since.
    uncopied: Vec<SeqRange>,
}

impl Remote {
    pub(crate) fn of(history: &History, placed: &Placed, rows: SeqSet) -> Self {
        let Placed { position, message, seqs: span, schema, is_copied, .. } = *placed;
        let stream = history.stream_of(placed);
        let uncopied = if is_copied { Vec::new() } else { stream.copied.missing(span) };
        Self { stream: stream.id.clone(), position, message, rows, span, schema, uncopied }
    }

    pub(crate) fn whole(history: &History, placed: &Placed) -> Self {
        Self::of(history, placed, history.stream_of(placed).held_runs(placed.seqs).into())
    }
}

/// Picks a [`Remote`]'s rows out of the cluster's blocks, which may be cut differently.
pub struct Gathering {
    remote: Remote,
    missing: SeqSet,
    parts: Vec<Block>,
    lost: Vec<(SeqRange, GapReason)>,
}

/// What the cluster has of a [`Remote`].
#[derive(Debug, Clone)]
pub struct Fetched {
    /// What was asked for.
    pub remote: Remote,
    /// The rows that were found, and perhaps others of the same shed block.
    pub block: Option<Block>,
    /// The rows that were not, and why.
    pub lost: Vec<(SeqRange, GapReason)>,
}

impl Gathering {
    /// Starts with none of the rows.
    pub fn new(remote: Remote) -> Self {
        Self { missing: remote.rows.clone(), remote, parts: Vec::new(), lost: Vec::new() }
    }

    /// The lowest number that is still looked for.
    pub fn first_missing(&self) -> Option<u64> {
        self.missing.hull().map(|missing| missing.first)
    }

    /// Gives up the rows that the cluster says have been removed from it.
    pub fn excuse(&mut self, gaps: &[(SeqRange, GapReason)]) {
        for &(range, reason) in gaps {
            self.lost.extend(self.missing.within(range).map(|run| (run, reason)));
            self.missing.remove(range);
        }
    }

    /// Looks in a block of the same stream.
    pub fn offer(&mut self, block: &Block) {
        if (block.kind(), block.schema()) != (Kind::Sample, self.remote.schema)
            || self.missing.within(block.range()).next().is_none()
        {
            return;
        }
        let before = self.missing.count();
        block.seqs().runs().for_each(|run| self.missing.remove(run));
        self.parts.extend((self.missing.count() < before).then(|| block.clone()));
    }

    /// Ends the search.
    pub fn finish(self) -> Result<Fetched, StoreError> {
        let Self { remote, missing, parts, mut lost } = self;
        lost.extend(missing.runs().map(|run| (run, GapReason::Unavailable)));
        let mut found = remote.rows.clone();
        lost.iter().for_each(|&(run, _)| found.remove(run));
        let is_inside = |block: &Block| {
            remote.span.contains(block.range().first) && remote.span.contains(block.range().last)
        };
        let block = match &parts[..] {
            [only] if lost.is_empty() && is_inside(only) => Some(only.clone()),
            _ => Block::splice(&parts, &found)?,
        };
        Ok(Fetched { remote, block, lost })
    }
}

impl History {
    /// The record that takes a shed block back, unless the history has moved on since it was asked for.
    pub(crate) fn recalled(&self, fetched: &Fetched) -> Option<(Record, Attachment)> {
        let Fetched { remote, block, lost } = fetched;
        let placed = self.table.at(remote.position).filter(|placed| placed.is_shed())?;
        let now = Remote::whole(self, placed);
        let is_same = (now.span, now.message, &now.uncopied)
            == (remote.span, remote.message, &remote.uncopied)
            && placed.message > 0
            && (placed.is_copied || placed.is_unswept)
            && remote.rows.covers(&now.rows);
        let first = block.as_ref().map_or(placed.seqs.first, |block| block.range().first);
        let record = Record::Recalled { arrival: self.arrival(placed, first), lost: lost.clone() };
        is_same.then(|| (record, block.clone().map_or(Attachment::None, Attachment::Block)))
    }

    pub(crate) fn remotes<'a>(&self, blocks: impl IntoIterator<Item = &'a Placed>) -> Vec<Remote> {
        blocks.into_iter().map(|placed| Remote::whole(self, placed)).collect()
    }
}

impl Store {
    /// For each topic whose retention waits for shed blocks, those to [recall](Self::recall) next.
    pub fn arrears(&self, now: i64) -> Vec<Vec<Remote>> {
        let all = self.histories.values().map(|history| history.remotes(history.arrears(now)));
        all.filter(|remotes| !remotes.is_empty()).collect()
    }

    /// All the held rows of the block that `remote` is a part of, if it is still shed.
    pub fn whole_block(&self, remote: &Remote) -> Option<Remote> {
        let history = self.histories.get(&remote.stream.topic)?;
        let placed = history.table.at(remote.position).filter(|placed| placed.is_shed())?;
        Some(Remote::whole(history, placed))
    }

    /// The next shed blocks of a stream that reach into `seqs`.
    pub fn shed_blocks(&self, id: &StreamId, seqs: SeqRange) -> Vec<Remote> {
        let Some((history, &index)) = self.home(id).and_then(|it| Some((it, it.streams.get(id)?)))
        else {
            return Vec::new();
        };
        let blocks = one_go(history.table.of_stream(index, seqs));
        history.remotes(blocks.into_iter().filter(|placed| placed.is_shed()))
    }

    /// Puts a whole shed block back in the log and lets retention go on. It says whether that was
    /// still to be done.
    pub fn recall(&mut self, fetched: &Fetched, now: i64) -> Result<bool, StoreError> {
        let topic = &fetched.remote.stream.topic;
        let Some(entry) = self.histories.get(topic).and_then(|it| it.recalled(fetched)) else {
            return Ok(false);
        };
        self.commit(vec![entry])?;
        self.lapse_if_due(topic, now);
        Ok(true)
    }
}
