//! Taking each stream from one peer at a time, so that cycles carry no storm.

use std::ops::Bound;
use std::time::Duration;

use waystation_schema::TopicName;
use waystation_schema::model::{Lane, Numbers, Piece, SeqRange, StreamId};

use super::link::Link;
use super::{LinkId, Replicator};
use crate::{LinkError, Message, Refusal, Repository, Transfer, TransferRequest};

/// How long a source may have nothing while another peer has more.
const IDLE_SOURCE: Duration = Duration::from_secs(1);
/// How long a source that has more may send no transfer at all.
pub(super) const STALLED_SOURCE: Duration = Duration::from_secs(5);
/// The wait before a stream that the repository refused is tried again. It doubles up to the
/// longest, since each try may bring a window of samples for nothing.
const FIRST_PAUSE: Duration = Duration::from_secs(1);
const LONGEST_PAUSE: Duration = Duration::from_secs(8);

/// An open request.
pub(super) struct Pull {
    pub link: LinkId,
    pub handle: u32,
    /// The stream's first number.
    pub first: u64,
    /// Since when it has brought nothing, although some peer has more.
    pub waiting_since: Option<Duration>,
    /// The highest number that another peer had when this source had no more, and when that was.
    rival: Option<(u64, Duration)>,
}

pub(super) struct Pause {
    pub refusal: Refusal,
    pub until: Duration,
    length: Duration,
}

impl Pause {
    /// Samples often come a moment before their schema. That is worth telling only if it lasts.
    pub fn is_lasting(&self) -> bool {
        self.refusal != Refusal::NeedsSchema || self.length >= LONGEST_PAUSE
    }
}

impl Replicator {
    pub(super) fn request(
        &mut self,
        id: LinkId,
        stream: &StreamId,
        first: u64,
        from: Option<u64>,
        holes: Vec<SeqRange>,
    ) -> Option<Pull> {
        let afresh = from.is_some() && self.starts_afresh(id, &stream.topic);
        let link = self.links.get_mut(&id)?;
        let handle = link.next_handle;
        link.next_handle = handle.wrapping_add(1);
        link.requests.insert(handle, stream.clone());
        link.outbox.push_back(Message::TransferRequest(TransferRequest {
            handle,
            stream: stream.clone(),
            from,
            holes,
            afresh,
        }));
        self.woken.insert(id);
        Some(Pull { link: id, handle, first, waiting_since: None, rival: None })
    }

    pub(super) fn cancel(&mut self, pull: &Pull) {
        if let Some(link) = self.links.get_mut(&pull.link) {
            link.requests.remove(&pull.handle);
            link.withdrawn_credit = self.config.window_bytes;
            link.outbox.push_back(Message::Cancel(pull.handle));
            self.woken.insert(pull.link);
        }
    }

    pub(super) fn is_paused(&self, stream: &StreamId, now: Duration) -> bool {
        self.pauses.get(stream).is_some_and(|pause| now < pause.until)
    }

    /// Opens a transfer for a stream in which a peer is ahead, or moves it to the stream's own
    /// writer, from whom nothing is ever late.
    pub(super) fn choose_source(
        &mut self,
        stream: &StreamId,
        repository: &impl Repository,
        now: Duration,
    ) {
        match self.pulls.get(stream).map(|pull| pull.link) {
            None => self.switch_source(stream, None, repository, now),
            Some(source) => {
                let is_ahead = |link: &Link| link.differences.ahead.contains_key(stream);
                let is_better = |link: &Link| is_writer(link, stream) && is_ahead(link);
                let is_idle =
                    self.links.get(&source).is_some_and(|l| !is_ahead(l) && !is_writer(l, stream));
                if is_idle && self.links.values().any(is_better) {
                    self.switch_source(stream, Some(source), repository, now);
                }
            }
        }
    }

    fn switch_source(
        &mut self,
        stream: &StreamId,
        not: Option<LinkId>,
        repository: &impl Repository,
        now: Duration,
    ) {
        if self.is_paused(stream, now) || !self.is_reachable(stream, repository) {
            return;
        }
        let offers = self.links.iter().filter_map(|(&id, link)| {
            let numbers = *link.differences.ahead.get(stream)?;
            let is_sound = !link.debt.defaulted.contains(stream);
            let is_open = not.is_none_or(|not| not != id && is_sound);
            (is_open && self.may_pull(id, link, stream, repository))
                .then(|| ((is_sound, is_writer(link, stream)), numbers, id))
        });
        let best = offers.max_by_key(|&(merit, numbers, id)| (merit, numbers.last, id));
        let Some((_, theirs, id)) = best else { return };
        if let Some(pull) = self.pulls.remove(stream) {
            self.cancel(&pull);
            // An honest peer answers the `Cancel` with its last number.
            let source = self.links.get_mut(&pull.link);
            if let Some(link) = source.filter(|link| link.differences.ahead.contains_key(stream)) {
                link.debt.defaulted.insert(stream.clone());
            }
        }
        let from = repository.numbers(stream).map_or(theirs.first, |ours| ours.last + 1);
        let pull = self.request(id, stream, theirs.first, Some(from), Vec::new());
        self.pulls.extend(pull.map(|pull| (stream.clone(), pull)));
    }

    /// Samples wait for their topic's definition and schemas. They also wait for their writer's
    /// earlier epochs, unless those come over the same link, whose sender keeps the order.
    fn may_pull(
        &self,
        id: LinkId,
        link: &Link,
        stream: &StreamId,
        repository: &impl Repository,
    ) -> bool {
        let mut catalog = link
            .differences
            .ahead
            .range(StreamId::of_topic(&stream.topic, Lane::Definition..=Lane::Schema));
        if !link.has_listed(&stream.topic)
            || (stream.lane == Lane::Data && catalog.next().is_some())
        {
            return false;
        }
        let earlier = stream.of_writer().start().clone()..stream.clone();
        let nearest = self
            .links
            .values()
            .filter_map(|l| l.differences.ahead.range(earlier.clone()).next_back());
        let is_pending = |earlier: &&StreamId| self.is_reachable(earlier, repository);
        let pending = nearest.map(|(earlier, _)| earlier).filter(is_pending).max();
        pending.is_none_or(|earlier| self.pulls.get(earlier).is_some_and(|pull| pull.link == id))
    }

    /// Looks again at every stream in which some peer is ahead.
    pub(super) fn review_all(&mut self) {
        self.unsourced
            .extend(self.links.values().flat_map(|link| link.differences.ahead.keys().cloned()));
    }

    pub(super) fn review_topic(&mut self, topic: &TopicName) {
        let streams = StreamId::of_topic(topic, Lane::Definition..=Lane::Data);
        let ahead =
            self.links.values().flat_map(|link| link.differences.ahead.range(streams.clone()));
        self.unsourced.extend(ahead.map(|(stream, _)| stream.clone()));
    }

    pub(super) fn review_later_epochs(&mut self, stream: &StreamId) {
        if self.links.values().all(|link| link.differences.ahead.is_empty()) {
            return;
        }
        let writer = stream.of_writer();
        let later = (Bound::Excluded(stream), Bound::Included(writer.end()));
        let next = self
            .links
            .values()
            .filter_map(|l| l.differences.ahead.range::<StreamId, _>(later).next());
        self.unsourced.extend(next.map(|(stream, _)| stream.clone()));
    }

    /// A new schema or definition may be what the topic's samples were waiting for.
    pub(super) fn catalog_moved(&mut self, topic: &TopicName) {
        let paused = self.pauses.range_mut(StreamId::of_topic(topic, Lane::Data..=Lane::Data));
        paused.for_each(|(_, pause)| pause.until = Duration::ZERO);
        self.review_topic(topic);
    }

    /// Says that the repository has made room in a topic, so that paused streams go on at once.
    pub fn resume(&mut self, topic: &TopicName, repository: &mut impl Repository, now: Duration) {
        self.catalog_moved(topic);
        self.handle_changes(repository, now);
    }

    /// Leaves sources that have stalled, and takes up the streams that have none.
    pub(super) fn review_sources(&mut self, repository: &impl Repository, now: Duration) {
        self.review_all();
        let (wanted, holed) = (&self.unsourced, &self.holed);
        self.pauses.retain(|stream, _| wanted.contains(stream) || holed.contains(stream));
        for stream in self.unsourced.clone() {
            let Some(pull) = self.pulls.get_mut(&stream) else { continue };
            let (source, since) = (pull.link, *pull.waiting_since.get_or_insert(now));
            let Some(link) = self.links.get(&source) else { continue };
            // A source that is busy with other streams is slow, not stalled.
            let patience = if link.differences.ahead.contains_key(&stream) {
                since.max(link.busy_at) + STALLED_SOURCE
            } else {
                // Nor may a trickle hide for ever that another peer has far more, or says so.
                let ours = repository.numbers(&stream).map_or(0, |numbers| numbers.last);
                let sound = self.links.values().filter(|l| !l.debt.defaulted.contains(&stream));
                let claims = sound.filter_map(|link| link.differences.ahead.get(&stream));
                let highest = claims.map(|theirs| theirs.last).max().unwrap_or(0);
                pull.rival.take_if(|(last, _)| *last <= ours || *last > highest);
                let outdone_at = pull.rival.get_or_insert((highest, now)).1 + STALLED_SOURCE;
                outdone_at.min(since.max(link.busy_at.min(since + STALLED_SOURCE)) + IDLE_SOURCE)
            };
            if now >= patience {
                self.switch_source(&stream, Some(source), repository, now);
            }
        }
    }

    pub(super) fn handle_transfer<R: Repository>(
        &mut self,
        id: LinkId,
        transfer: Transfer<R::Incoming>,
        repository: &mut R,
        now: Duration,
    ) -> Result<(), LinkError> {
        let Transfer { handle, last, cost, piece } = transfer;
        let Some(link) = self.links.get_mut(&id) else { return Ok(()) };
        link.owed.credit = link.owed.credit.saturating_add(cost.into());
        if link.owed.credit >= self.config.credit_step() {
            self.woken.insert(id);
        }
        // Transfers that were on their way when a request was withdrawn are dropped.
        let Some(stream) = link.requests.get(&handle).cloned() else {
            if link.withdrawn_credit > 0 {
                link.withdrawn_credit = link.withdrawn_credit.saturating_sub(cost.max(1).into());
                link.busy_at = now;
            }
            return Ok(());
        };
        link.busy_at = now;
        let open = self.pulls.get_mut(&stream).into_iter().chain(self.refills.get_mut(&stream));
        let Some(pull) = open.into_iter().find(|pull| (pull.link, pull.handle) == (id, handle))
        else {
            return Ok(());
        };
        let theirs = Numbers { first: pull.first, last };
        if !theirs.is_valid() || !piece.range().is_valid() || piece.range().last > last {
            return Err(LinkError::violation("it sent impossible sample numbers"));
        }
        pull.waiting_since = None;
        let may_leave_holes = !matches!(piece, Piece::Block { depth: None, .. });
        self.hear(id, stream.clone(), theirs, repository);
        // A definition in a new stream takes a round trip, and the samples written under it must
        // not meet the old limits meanwhile.
        let definitions = StreamId::of_topic(&stream.topic, Lane::Definition..=Lane::Definition);
        let is_early = stream.lane == Lane::Data
            && self
                .links
                .get(&id)
                .is_some_and(|link| link.differences.ahead.range(definitions).next().is_some());
        match if is_early {
            Err(Refusal::NeedsSchema)
        } else {
            repository.receive(&stream, theirs.first, &piece)
        } {
            Ok(()) => {
                self.pauses.remove(&stream);
                if let Some(link) = self.links.get_mut(&id).filter(|_| may_leave_holes) {
                    link.asked.entry(stream).or_default().insert(piece.range());
                }
            }
            Err(Refusal::Invalid(what)) => return Err(LinkError::Violation(what)),
            Err(refusal) => self.pause(&stream, refusal, now),
        }
        Ok(())
    }

    /// Stops a stream, and its writer's later epochs, which must not overtake it.
    fn pause(&mut self, stream: &StreamId, refusal: Refusal, now: Duration) {
        let length =
            self.pauses.get(stream).map_or(FIRST_PAUSE, |p| LONGEST_PAUSE.min(p.length * 2));
        self.pauses.insert(stream.clone(), Pause { refusal, until: now + length, length });
        let later = stream.clone()..=stream.of_writer().end().clone();
        let stopped: Vec<_> = self.pulls.extract_if(later, |_, _| true).collect();
        stopped.iter().for_each(|(_, pull)| self.cancel(pull));
        self.abandon_refill(stream);
    }
}

fn is_writer(link: &Link, stream: &StreamId) -> bool {
    link.peer.as_ref().is_some_and(|peer| peer.origin == stream.origin)
}
