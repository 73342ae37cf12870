//! Worlds of several domains: named `cases` and `mishaps`, `random` faults, and the `token`'s effect.

mod cases;
mod mishaps;
mod random;
mod token;

use std::time::Duration;

use waystation_protocol::{Permit, RemoteWait};
use waystation_schema::{Record, TopicName};
use waystation_store::Options;

use super::node::Node;
use super::world::World;
use crate::engine::Engine;

fn topic(name: &str) -> TopicName {
    name.parse().unwrap()
}

fn permit(may_send: &[&str], may_receive: &[&str]) -> Permit {
    let owned = |patterns: &[&str]| patterns.iter().map(|&text| text.to_owned()).collect();
    Permit::new(owned(may_send), owned(may_receive))
}

/// Nodes in these domains, not yet started. A wire between two domains makes gateways of its ends.
fn plan(seed: u64, domains: &[u32], wires: &[(usize, usize)]) -> World {
    let mut world = World::new(seed, None);
    for &domain in domains {
        let mut node = Node::new(Options::default());
        node.domain = domain;
        world.nodes.push(node);
    }
    for &(dialler, listener) in wires {
        world.add_wire(dialler, listener);
        if domains[dialler] != domains[listener] {
            world.nodes[dialler].gateway.dials = true;
            world.nodes[listener].gateway.accepts.insert(domains[dialler], Permit::default());
        }
    }
    world
}

impl World {
    fn started(mut self) -> Self {
        (0..self.nodes.len()).for_each(|node| self.start(node));
        self
    }

    fn publish(&mut self, node: usize, name: &str, count: u32) {
        let records: Vec<_> = (0..count).map(|v| Record::new().with("k", 0).with("v", v)).collect();
        self.nodes[node].write(&topic(name), &records, &mut self.truth, self.time).unwrap();
        self.nodes[node].sync(self.time);
    }

    /// Opens a reader that checks all that it gets.
    fn subscribe(&mut self, node: usize, name: &str) {
        let (node, topic) = (&mut self.nodes[node], topic(name));
        node.with(self.time, |engine, _| engine.replicator.add_reader(&topic));
        node.followers.entry(topic.clone()).or_default();
        node.readers.push(topic);
    }

    fn unsubscribe(&mut self, node: usize, name: &str) {
        let (node, topic) = (&mut self.nodes[node], topic(name));
        node.with(self.time, |engine, _| engine.replicator.remove_reader(&topic));
        node.readers.remove(node.readers.iter().position(|read| *read == topic).unwrap());
    }

    /// Reads as `sub --once` does, and says how many samples there were and whether that was all.
    fn read_once(&mut self, node: usize, name: &str) -> (u64, bool) {
        self.subscribe(node, name);
        let (mut wait, mut known) = (RemoteWait::new(topic(name), self.time), None);
        // A node lets each peer that it dials join before it looks at what they have.
        while self.wires.iter().any(|wire| wire.nodes[0] == node && !self.has_joined(wire)) {
            self.step();
        }
        for _ in 0..3000 {
            let ended =
                self.nodes[node].with(self.time, |Engine { holdings, replicator, .. }, now| {
                    if known.is_none() {
                        let is_whole = replicator.poll_remote(&mut wait, now.steady)?;
                        known = Some((is_whole, replicator.backlog(&topic(name), holdings)?));
                    }
                    let (is_whole, backlog) = known.as_ref()?;
                    let has_cleared = replicator.has_cleared(backlog, holdings, now.steady);
                    has_cleared.then(|| *is_whole && backlog.is_here(holdings))
                });
            if let Some(is_whole) = ended {
                let count = self.count(node, name);
                self.unsubscribe(node, name);
                return (count, is_whole);
            }
            self.step();
        }
        panic!("the reader waits for ever");
    }

    /// The samples that a node holds, each once.
    fn count(&mut self, node: usize, name: &str) -> u64 {
        self.nodes[node]
            .held(&topic(name), false, self.time)
            .values()
            .map(|held| held.count())
            .sum()
    }

    fn counts(&mut self, name: &str) -> Vec<u64> {
        (0..self.nodes.len()).map(|node| self.count(node, name)).collect()
    }

    /// A node's remote table: each topic, the domains that it has come through, and if it is real.
    fn remote(&mut self, node: usize) -> Vec<(String, Vec<u32>, bool)> {
        let mut rows: Vec<_> = self.nodes[node].with(self.time, |engine, _| {
            let remote = engine.replicator.endpoints().filter(|row| !row.path.domains.is_empty());
            remote
                .map(|row| (row.topic.to_string(), row.path.domains.clone(), row.is_real))
                .collect()
        });
        rows.sort();
        rows
    }

    /// Every link must show that neither end has anything to catch up on.
    fn assert_no_lag(&self) {
        for wire in &self.wires {
            for (node, end) in wire.nodes.into_iter().zip(&wire.ends) {
                let Engine { holdings, replicator, .. } = self.nodes[node].engine.as_ref().unwrap();
                let status = replicator.link_status(end.as_ref().unwrap().link, holdings).unwrap();
                let lag = (status.has_listed, status.to_receive, status.to_send);
                assert_eq!(lag, (true, 0, 0), "node {node} on the wire {:?}", wire.nodes);
            }
        }
    }

    fn wait(&mut self, seconds: u64) {
        self.run(Duration::from_secs(seconds));
    }
}
