//! A cluster in a list, and what a hub does between it and its store.

use waystation_schema::model::{Piece, StreamId};
use waystation_store::{Block, Fetched, Gathering, Remote, Store};

use crate::rig::topic;

#[derive(Default, Clone)]
pub struct Cluster {
    /// A message's number is its place from 1.
    pub messages: Vec<(StreamId, Vec<Piece<Block>>)>,
}

impl Cluster {
    /// Takes all that the store has and it lacks, a message for each stream.
    pub fn upload(&mut self, store: &mut Store) {
        for (stream, _) in store.streams(&topic()) {
            let (mut wanted, mut pieces) = (store.uncopied(&stream), Vec::new());
            assert!(wanted.is_empty() || store.may_copy(&stream));
            while let Some(run) = { wanted.runs().next() } {
                let piece = match store.serve_merged(&stream, run).unwrap().unwrap() {
                    Piece::Gap { range, reason } => Piece::Gap { range, reason },
                    Piece::Block { range, depth, block } => {
                        let block = Block::parse(block.load(&mut Vec::new()).unwrap()).unwrap();
                        Piece::Block { range, depth, block }
                    }
                };
                wanted.remove(piece.range());
                pieces.push(piece);
            }
            if !pieces.is_empty() {
                assert!(store.note_copy(&stream, self.messages.len() as u64 + 1, &pieces));
                self.messages.push((stream, pieces));
            }
        }
        assert_eq!(store.uncopied_count(), 0);
    }

    /// Has a store that may have forgotten its copies read everything again.
    pub fn attach(&self, store: &mut Store) {
        for (number, (stream, pieces)) in (1..).zip(&self.messages) {
            store.note_copy(stream, number, pieces);
        }
        store.drop_uncopied(|_| true);
    }

    pub fn fetch(&self, remotes: Vec<Remote>) -> Vec<Fetched> {
        let fetch = |remote: Remote| {
            let later = self.messages.iter().skip(remote.message as usize - 1);
            let mut gathering = Gathering::new(remote.clone());
            for piece in later.filter(|it| it.0 == remote.stream).flat_map(|it| &it.1) {
                if let Piece::Block { block, .. } = piece {
                    gathering.offer(block);
                }
            }
            gathering.finish().unwrap()
        };
        remotes.into_iter().map(fetch).collect()
    }

    pub fn recall(&self, store: &mut Store, remotes: Vec<Remote>, now: i64) {
        let recalled = self.fetch(remotes).into_iter().map(|it| store.recall(&it, now).unwrap());
        assert!(recalled.filter(|&was_due| was_due).count() > 0, "a hub would loop here");
    }

    /// Recalls until retention waits for nothing.
    pub fn settle(&self, store: &mut Store, now: i64) {
        store.topic_status(&topic(), now).unwrap();
        while let Some(remotes) = store.arrears(now).pop() {
            self.recall(store, remotes, now);
        }
    }
}
