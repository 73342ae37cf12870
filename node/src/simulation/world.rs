//! Nodes, the wires between them, and time.

use std::time::Duration;

use fastrand::Rng;
use waystation_protocol::{
    Budget, GatewayMessage, LinkError, Message, Role, Terms, Transfer, encode,
};
use waystation_schema::TopicName;
use waystation_schema::model::{Piece, TopicDefinition};
use waystation_store::{Options, SimulatedDisk};

use super::follower::Truth;
use super::node::Node;
use super::wire::{State, Wire};
use crate::engine::{self, Engine};

pub const STEP: Duration = Duration::from_millis(100);
const TURN_BYTES: u64 = 64 << 10;

/// A mistake that is put in on purpose, to show that the checks would find it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Flaw {
    IgnoreEpochs,
    AcknowledgeBeforeSync,
}

pub struct World {
    pub rng: Rng,
    pub time: Duration,
    pub nodes: Vec<Node>,
    pub wires: Vec<Wire>,
    pub truth: Truth,
    pub flaw: Option<Flaw>,
    /// A node syncs, and takes a step of its housekeeping, once in this many steps.
    pub sloth: u32,
}

impl World {
    pub fn new(seed: u64, flaw: Option<Flaw>) -> Self {
        let (time, nodes, wires, truth) = Default::default();
        Self { rng: Rng::with_seed(seed), time, nodes, wires, truth, flaw, sloth: 1 }
    }

    /// Adds a running node that follows `topics`.
    pub fn add_node(&mut self, options: Options, topics: &[TopicName]) -> usize {
        let mut node = Node::new(options);
        node.followers.extend(topics.iter().map(|topic| (topic.clone(), Default::default())));
        self.nodes.push(node);
        self.start(self.nodes.len() - 1);
        self.nodes.len() - 1
    }

    pub fn add_wire(&mut self, a: usize, b: usize) -> usize {
        self.wires.push(Wire::new([a, b]));
        self.wires.len() - 1
    }

    pub fn start(&mut self, node: usize) {
        self.nodes[node].start(&mut self.rng, self.time, self.flaw == Some(Flaw::IgnoreEpochs));
    }

    pub fn stop(&mut self, node: usize, disk: SimulatedDisk) {
        for wire in 0..self.wires.len() {
            if let Some(end) = self.wires[wire].nodes.iter().position(|&n| n == node) {
                self.hang_up(wire, end);
            }
        }
        self.nodes[node].stop(disk);
    }

    pub fn cut_power(&mut self, node: usize) {
        let disk = self.nodes[node].disk.after_power_cut(|| self.rng.u64(..));
        self.stop(node, disk);
    }

    pub fn define(&mut self, node: usize, topic: &TopicName, qos: &str) {
        let definition: TopicDefinition =
            serde_json::from_str(&format!(r#"{{"qos":{qos}}}"#)).unwrap();
        // A full or failed disk may refuse.
        _ = self.nodes[node].with(self.time, |engine, now| {
            engine.holdings.store.define(topic, definition, now.wall)
        });
    }

    pub fn run(&mut self, period: Duration) {
        let end = self.time + period;
        while self.time < end {
            self.step();
        }
    }

    /// Runs until the wires have carried only heartbeats for longer than any timer takes.
    pub fn settle(&mut self) {
        let messages = |world: &Self| world.wires.iter().map(|wire| wire.messages).sum::<u64>();
        for _ in 0..60 {
            let before = messages(self);
            self.run(Duration::from_secs(10));
            if messages(self) == before {
                return;
            }
        }
        panic!("the traffic never falls to heartbeats");
    }

    pub fn step(&mut self) {
        self.time += STEP;
        for index in 0..self.nodes.len() {
            if self.nodes[index].engine.is_some() {
                self.step_node(index);
            }
        }
        for wire in 0..self.wires.len() {
            self.step_wire(wire);
        }
    }

    /// Whether the wire's dialler has heard from the other end.
    pub fn has_joined(&self, wire: &Wire) -> bool {
        let dialler = self.nodes[wire.nodes[0]].engine.as_ref().zip(wire.ends[0].as_ref());
        dialler.is_some_and(|(engine, end)| engine.replicator.has_joined(end.link))
    }

    fn step_node(&mut self, index: usize) {
        let is_tried = |wire: &Wire| {
            wire.nodes[0] != index || wire.state != State::Up || self.has_joined(wire)
        };
        let has_tried = self.nodes[index].gateway.dials && self.wires.iter().all(is_tried);
        let (node, time) = (&mut self.nodes[index], self.time);
        if self.flaw == Some(Flaw::AcknowledgeBeforeSync) {
            node.acknowledged.append(&mut node.unacknowledged);
        }
        if self.rng.u32(..self.sloth) == 0 {
            node.sync(time);
            node.follow(&self.truth, time);
        }
        if self.rng.u32(..self.sloth) == 0 {
            node.keep_house(time);
        }
        if has_tried {
            node.with(time, |engine, _| engine.replicator.dials_tried());
        }
        let (silent, woken) =
            (node.with(time, Engine::tick), node.with(time, |e, _| e.replicator.take_woken()));
        for wire in 0..self.wires.len() {
            let Wire { nodes, ends, .. } = &mut self.wires[wire];
            let Some(side) = nodes.iter().position(|&node| node == index) else { continue };
            let Some(end) = &mut ends[side] else { continue };
            end.is_awake |= woken.contains(&end.link);
            if let Some((_, cause)) = silent.iter().find(|(link, _)| *link == end.link) {
                assert!(matches!(cause, LinkError::Silent(_)), "honest nodes fell out: {cause}");
                self.hang_up(wire, side);
            }
        }
    }

    fn hang_up(&mut self, wire: usize, side: usize) {
        let wire = &mut self.wires[wire];
        if let Some(end) = wire.ends[side].take() {
            self.nodes[wire.nodes[side]].with(
                self.time,
                |Engine { holdings, replicator, .. }, now| {
                    replicator.close(end.link, holdings, now.steady);
                },
            );
        }
    }

    fn step_wire(&mut self, index: usize) {
        let wire = &self.wires[index];
        let is_whole = wire.ends.iter().all(Option::is_some);
        if wire.state == State::Cut || (wire.state == State::Up && !is_whole) {
            (0..2).for_each(|side| self.hang_up(index, side));
        }
        let (wire, time) = (&mut self.wires[index], self.time);
        if wire.state == State::Up
            && !is_whole
            && wire.nodes.iter().all(|&n| self.nodes[n].engine.is_some())
        {
            let [dialler, listener] = wire.nodes.map(|node| self.nodes[node].domain);
            let roles =
                [if dialler == listener { Role::Peer } else { Role::Gateway }, Role::Listener];
            let open = |side: usize| {
                self.nodes[wire.nodes[side]].with(time, |Engine { replicator, .. }, now| {
                    let (role, permit) = (roles[side], wire.permits[side].clone());
                    replicator.open(Terms { role, permit, ..Terms::default() }, now.steady)
                })
            };
            wire.connect([0, 1].map(open), time);
        }
        for side in 0..2 {
            let outcome = self.receive(index, side);
            outcome.unwrap_or_else(|error| panic!("honest nodes fell out: {error}"));
            self.send(index, side);
        }
    }

    fn receive(&mut self, wire: usize, side: usize) -> Result<(), LinkError> {
        let wire = &mut self.wires[wire];
        let has_news = wire.deliver(side, self.time);
        let Some(end) = wire.ends[side].as_mut().filter(|_| has_news) else { return Ok(()) };
        self.nodes[wire.nodes[side]].with(self.time, |Engine { holdings, replicator, .. }, now| {
            while let Some(message) = end.decoder.decode(&mut end.buffer)? {
                let message =
                    message.map_transfer(engine::check).expect("a damaged block was served");
                if let Message::Gateway(message) = &message {
                    if wire.loses_tokens && matches!(message, GatewayMessage::Adv(_)) {
                        continue;
                    }
                    wire.heard[side].push((now.steady, message.clone()));
                }
                replicator.handle_message(end.link, message, holdings, now.steady)?;
            }
            replicator.handle_bytes(end.link, !end.buffer.is_empty(), now.steady);
            Ok(())
        })
    }

    fn send(&mut self, wire: usize, side: usize) {
        let (wire, time, to) = (&mut self.wires[wire], self.time, 1 - side);
        while wire.has_room(to, time) {
            let Some(end) = wire.ends[side].as_mut().filter(|end| end.is_awake) else { return };
            let node = &mut self.nodes[wire.nodes[side]];
            let (messages, ticket) = node.with(time, |engine, now| {
                engine.poll_transmit(end.link, Budget::Any(TURN_BYTES), now)
            });
            end.is_awake = messages.iter().map(Message::cost).sum::<u64>() >= TURN_BYTES;
            if node.store().syncer().unwrap().synced() < ticket {
                node.sync(time);
            }
            let (mut bytes, mut damage) = (Vec::new(), Vec::new());
            for message in messages {
                let message =
                    message.map_transfer(|piece| engine::load(piece, &mut damage)).unwrap();
                wire.messages += u64::from(message != Message::Heartbeat);
                if let Message::Transfer(Transfer { piece: Piece::Block { block, .. }, .. }) =
                    &message
                {
                    wire.block_bytes[to] += block.len() as u64;
                }
                encode(&message, &mut bytes);
            }
            node.with(time, |engine, _| {
                damage.iter().for_each(|damage| engine.holdings.store.report(damage))
            });
            wire.send(to, &bytes, time);
        }
    }
}
