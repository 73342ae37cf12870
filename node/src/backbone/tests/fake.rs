//! A cluster of one shard in memory, which can fail.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures_util::FutureExt;
use tokio::sync::watch;
use waystation_schema::model::{Lane, Piece, StreamId};
use waystation_store::Block;

use crate::backbone::message::Body;
use crate::cluster::{Answer, Appended, Cluster, Delivery, Feed, Message, Shard, Within};

#[derive(Debug)]
struct Kept {
    stream: Option<StreamId>,
    is_summary: bool,
    body: Bytes,
}

#[derive(Debug, Default)]
struct Log {
    messages: BTreeMap<u64, Kept>,
    end: u64,
    remakes: u64,
    /// Counts the events after which a hub must attach again.
    breaks: u64,
    is_down: bool,
    loses_answers: bool,
    holds_feeds: bool,
    is_never_trimmed: bool,
    /// For each stream, the number below which its summary stands for its messages.
    trimmed: BTreeMap<StreamId, u64>,
}

impl Log {
    fn push(&mut self, stream: Option<&StreamId>, is_summary: bool, body: Bytes) -> u64 {
        self.end += 1;
        self.messages.insert(self.end, Kept { stream: stream.cloned(), is_summary, body });
        self.end
    }

    fn last(&self, stream: &StreamId, is_summary: bool) -> Option<(&u64, &Kept)> {
        let is_meant =
            |kept: &Kept| kept.stream.as_ref() == Some(stream) && kept.is_summary == is_summary;
        self.messages.iter().rfind(|(_, kept)| is_meant(kept))
    }
}

#[derive(Debug, Clone, Default)]
pub struct Fake(watch::Sender<Log>);

impl Fake {
    fn break_with(&self, change: impl FnOnce(&mut Log)) {
        self.0.send_modify(|log| {
            log.breaks += 1;
            change(log);
        });
    }

    pub fn set_down(&self, is_down: bool) {
        if self.0.borrow().is_down != is_down {
            self.break_with(|log| log.is_down = is_down);
        }
    }

    pub fn lose_every_third_answer(&self) {
        self.break_with(|log| log.loses_answers = true);
    }

    /// While this is set, appends go through and no hub learns of another's.
    pub fn hold_feeds(&self, holds_feeds: bool) {
        self.0.send_modify(|log| log.holds_feeds = holds_feeds);
    }

    pub fn forbid_trims(&self) {
        self.0.send_modify(|log| log.is_never_trimmed = true);
    }

    pub fn make_anew(&self) {
        self.break_with(|log| {
            (log.messages, log.end, log.remakes) = (BTreeMap::new(), 0, log.remakes + 1);
            log.trimmed.clear();
        });
    }

    pub fn lose_last_messages(&self) {
        self.break_with(|log| {
            log.end = log.end.saturating_sub(2);
            log.messages.split_off(&(log.end + 1));
        });
    }

    /// Moves the last message that is meant, and gives its stream.
    pub fn move_to_the_end(&self, is_meant: impl Fn(&Body) -> bool) -> StreamId {
        let (number, Body { stream, .. }) =
            self.bodies().into_iter().rfind(|(_, body)| is_meant(body)).unwrap();
        self.break_with(|log| {
            let body = log.messages.remove(&number).unwrap().body;
            log.push(Some(&stream), false, body);
        });
        stream
    }

    pub fn plant(&self, body: Vec<u8>) {
        self.0.send_modify(|log| _ = log.push(None, false, body.into()));
    }

    fn bodies(&self) -> Vec<(u64, Body)> {
        let decode = |(&number, kept): (_, &Kept)| Some((number, Body::decode(&kept.body).ok()??));
        self.0.borrow().messages.iter().filter_map(decode).collect()
    }

    fn data(&self, topic: &str) -> impl Iterator<Item = Body> {
        let bodies = self.bodies().into_iter().map(|(_, body)| body);
        bodies.filter(move |it| it.stream.topic.as_str() == topic && it.stream.lane == Lane::Data)
    }

    /// The rows of a topic that it holds, each as often as it does.
    pub fn rows(&self, topic: &str) -> usize {
        self.data(topic).map(|it| it.blocks().map(|block| block.rows().len()).sum::<usize>()).sum()
    }

    pub fn describe(&self, topic: &str) -> String {
        let piece = |piece: &Piece<Block>| match piece {
            Piece::Block { range, block, .. } => format!("{range:?} {} rows", block.rows().len()),
            Piece::Gap { range, reason } => format!("{range:?} {reason}"),
        };
        let line = |Body { stream, is_summary, pieces, .. }| {
            let pieces: Vec<_> = pieces.iter().map(piece).collect();
            format!("{} summary: {is_summary} {pieces:?}", stream.origin.participant)
        };
        self.data(topic).map(line).collect::<Vec<_>>().join("\n")
    }

    /// The streams of a topic that have a summary.
    pub fn summaries(&self, topic: &str) -> usize {
        self.data(topic).filter(|body| body.is_summary).count()
    }
}

impl Cluster for Fake {
    fn address(&self) -> String {
        "memory".to_owned()
    }

    fn name(&self) -> &str {
        "fake"
    }

    fn shard_count(&self) -> usize {
        1
    }

    fn trim_delay(&self) -> Duration {
        Duration::from_millis(if self.0.borrow().is_never_trimmed { 3_600_000 } else { 300 })
    }

    fn check(&self) -> Result<(), String> {
        Ok(())
    }

    fn attach(&self, _: u32, _: usize) -> Answer<'_, Arc<dyn Shard>> {
        let Log { breaks, remakes, .. } = *self.0.borrow();
        let shard = Attached { log: self.0.clone(), breaks, remakes, read_to: 0 };
        shard.answer(|_| Ok(Arc::new(shard.clone()) as Arc<dyn Shard>))
    }
}

#[derive(Clone)]
struct Attached {
    log: watch::Sender<Log>,
    breaks: u64,
    remakes: u64,
    /// As a feed, how far it has got.
    read_to: u64,
}

impl Attached {
    fn answer<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut Log) -> Result<T, String>,
    ) -> Answer<'static, T> {
        let mut outcome = Err("the cluster is down".to_owned());
        self.log.send_if_modified(|log| {
            let end = log.end;
            if !log.is_down && log.breaks == self.breaks {
                outcome = work(log);
            }
            log.end != end
        });
        tokio::task::yield_now().map(|()| outcome).boxed()
    }
}

fn message((&number, kept): (&u64, &Kept)) -> Message {
    Message { number, body: kept.body.clone() }
}

impl Shard for Attached {
    fn generation(&self) -> u64 {
        self.remakes + 1
    }

    fn end(&self) -> Answer<'_, u64> {
        self.answer(|log| Ok(log.end))
    }

    fn follow(&self, after: u64) -> Answer<'_, Box<dyn Feed>> {
        self.answer(|_| Ok(Box::new(Self { read_to: after, ..self.clone() }) as Box<dyn Feed>))
    }

    fn append<'a>(&'a self, stream: &'a StreamId, after: u64, body: Bytes) -> Answer<'a, Appended> {
        self.answer(|log| match log.last(stream, false).map_or(0, |(&number, _)| number) {
            last if last != after => Ok(Appended::Refused(last)),
            _ => match log.push(Some(stream), false, body) {
                number if log.loses_answers && number % 3 == 0 => Err("timed out".to_owned()),
                number => Ok(Appended::At(number)),
            },
        })
    }

    fn next<'a>(&'a self, scope: Within<'a>, from: u64) -> Answer<'a, Option<Message>> {
        let is_within = |kept: &Kept| match (scope, &kept.stream) {
            (Within::Shard, _) => true,
            (_, None) => false,
            (Within::Definitions, Some(stream)) => stream.lane == Lane::Definition,
            (Within::Topic(topic), Some(stream)) => stream.topic == *topic,
            (Within::Stream(meant), Some(stream)) => stream == meant && !kept.is_summary,
        };
        self.answer(|log| Ok(log.messages.range(from..).find(|(_, it)| is_within(it)).map(message)))
    }

    fn trim<'a>(&'a self, stream: &'a StreamId, before: u64, summary: Bytes) -> Answer<'a, ()> {
        self.answer(|log| {
            if log.last(stream, true).is_some() && log.trimmed.get(stream) > Some(&before) {
                return Ok(());
            }
            log.trimmed.insert(stream.clone(), before);
            log.messages.retain(|&number, kept| {
                kept.stream.as_ref() != Some(stream) || (!kept.is_summary && number >= before)
            });
            log.push(Some(stream), true, summary);
            Ok(())
        })
    }

    fn summary<'a>(&'a self, stream: &'a StreamId) -> Answer<'a, Option<Bytes>> {
        self.answer(|log| Ok(log.last(stream, true).map(|(_, kept)| kept.body.clone())))
    }
}

impl Feed for Attached {
    fn next(&mut self) -> Answer<'_, Delivery> {
        Box::pin(async {
            let mut log = self.log.subscribe();
            let news = log.wait_for(|log| {
                (log.end > self.read_to && !log.holds_feeds) || log.breaks != self.breaks
            });
            _ = tokio::time::timeout(Duration::from_millis(200), news.map(drop)).await;
            let delivery = self.answer(|log| {
                if log.holds_feeds {
                    return Ok(Delivery { messages: Vec::new(), read_to: self.read_to, unread: 0 });
                }
                let mut rest = log.messages.range(self.read_to + 1..).map(message);
                let messages: Vec<_> = rest.by_ref().take(8).collect();
                let read_to = rest.clone().next().map_or(log.end, |next| next.number - 1);
                Ok(Delivery { messages, read_to, unread: rest.count() as u64 })
            });
            delivery.await.inspect(|delivery| self.read_to = delivery.read_to)
        })
    }
}
