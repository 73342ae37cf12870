//! The directory of participants, data writers and data readers.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::time::Duration;

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use waystation_protocol::{
    Budget, Config, Entity, EntityId, EntityKind, EntityMessage, Interest, LinkId, Listing,
    Message, Permit, Pulse, Replicator, Role, Terms,
};

use crate::mock::*;

const NOW: Duration = Duration::ZERO;

fn id(name: &str, kind: EntityKind, owner: u8) -> EntityId {
    let topic = (kind != EntityKind::Participant).then(|| topic(name));
    EntityId { topic, kind, origin: origin(owner), number: 1 }
}

fn entity(version: u64, bytes: usize) -> Entity {
    Entity { version, priority: 0, is_timed: false, description: vec![0; bytes].into() }
}

fn listed(id: EntityId, entity: Entity) -> Said {
    let listing = Listing { id, entity, pulse: Pulse::default(), path: vec![1] };
    Message::Entities(EntityMessage::Listed(vec![listing]))
}

fn told(node: &mut Node, link: LinkId) -> Vec<EntityId> {
    let listings = node.says(link).into_iter().flat_map(|said| match said {
        Message::Entities(EntityMessage::Listed(listings)) => listings,
        _ => Vec::new(),
    });
    listings.map(|listing| listing.id).collect()
}

#[test]
fn a_limited_peer_neither_hears_of_nor_speaks_for_other_topics_and_participants() {
    use EntityKind::*;
    let mut node = Node::new();
    let (free, limited) = (node.peer(1, Permit::default()), node.peer(2, only("open")));
    let all = |owner| {
        let endpoints =
            ["barred", "open"].map(|t| [Publication, Subscription].map(|it| id(t, it, owner)));
        [vec![id("", Participant, owner)], endpoints.concat()].concat()
    };
    for (link, owner) in [(free, 11), (limited, 12)] {
        all(owner).into_iter().for_each(|id| node.hear(link, listed(id, entity(1, 0))).unwrap());
    }
    let of = |owner: u8, ids: Vec<EntityId>| {
        ids.into_iter().filter(|id| id.origin == origin(owner)).collect::<Vec<_>>()
    };
    assert_eq!(of(11, told(&mut node, limited)), all(11)[3..]);
    assert_eq!(of(12, told(&mut node, free)), all(12)[3..]);
}

#[test]
fn a_site_that_may_only_send_hears_of_its_readers_once_it_has_a_writer() {
    let mut node = Node::new();
    let reader = id("open", EntityKind::Subscription, OWN);
    node.replicator.list_entity(reader.clone(), entity(1, 0));
    let site = node.peer(1, Permit::new(vec!["open".to_owned()], Vec::new()));
    assert_eq!(told(&mut node, site), []);
    node.hear(site, listed(id("open", EntityKind::Publication, 1), entity(1, 0))).unwrap();
    assert_eq!(told(&mut node, site), [reader]);
}

#[test]
fn one_peer_may_fill_half_of_the_table_and_its_room_is_free_once_it_has_gone() {
    let mut node = Node::new();
    let (greedy, honest) = (node.peer(1, Permit::default()), node.peer(2, Permit::default()));
    let writer = |number| EntityId { number, ..id("open", EntityKind::Publication, 1) };
    (0..1100)
        .for_each(|number| node.hear(greedy, listed(writer(number), entity(1, 64 << 10))).unwrap());
    let count = |node: &Node| node.replicator.all_entities().count();
    assert!(node.replicator.has_dropped_entities());
    assert_eq!(count(&node), (32 << 20) / ((64 << 10) + 516));
    let filled = count(&node);
    node.hear(honest, listed(writer(2000), entity(1, 64 << 10))).unwrap();
    assert_eq!(count(&node), filled + 1);

    assert!(node.hear(greedy, listed(writer(0), entity(2, 65 << 10))).is_err());
    node.replicator.close(greedy, &mut node.shelf, node.now);
    (0..1100)
        .for_each(|number| node.hear(honest, listed(writer(number), entity(1, 64 << 10))).unwrap());
    assert_eq!(count(&node), filled);
}

/// Honest relays, with the messages on their way over each link.
#[derive(Default)]
struct Mesh {
    nodes: Vec<Replicator>,
    /// By (from, to), with the link's id at `from`.
    wires: BTreeMap<(u8, u8), (LinkId, VecDeque<Said>)>,
    /// The version and the pulse count of each entity that is listed.
    truth: BTreeMap<EntityId, (u64, u64)>,
}

impl Mesh {
    fn toggle_link(&mut self, a: u8, b: u8) {
        for (from, to, role) in [(a, b, Role::Peer), (b, a, Role::Listener)] {
            let node = &mut self.nodes[usize::from(from)];
            match self.wires.remove(&(from, to)) {
                Some((link, _)) => node.close(link, &mut Shelf::default(), NOW),
                None => {
                    let link = node.open(Terms { role, ..Terms::default() }, NOW);
                    self.wires.insert((from, to), (link, VecDeque::new()));
                }
            }
        }
    }

    /// Only a node that says it has been woken is asked what to send.
    fn step(&mut self, choice: usize) -> bool {
        for (index, node) in (0..).zip(&mut self.nodes) {
            let woken = node.take_woken();
            let own = self.wires.range_mut((index, 0)..=(index, u8::MAX)).map(|(_, wire)| wire);
            for (link, queue) in own.filter(|(link, _)| woken.contains(link)) {
                queue.extend(node.poll_transmit(
                    *link,
                    Budget::Any(u64::MAX),
                    &Shelf::default(),
                    NOW,
                ));
            }
        }
        let busy: Vec<_> =
            self.wires.iter().filter(|(_, it)| !it.1.is_empty()).map(|(ends, _)| *ends).collect();
        let Some(&(from, to)) = busy.get(choice % busy.len().max(1)) else { return false };
        let message = self.wires.get_mut(&(from, to)).unwrap().1.pop_front().unwrap();
        let (node, link) = (&mut self.nodes[usize::from(to)], self.wires[&(to, from)].0);
        node.handle_message(link, message, &mut Shelf::default(), NOW).unwrap();
        true
    }

    fn reachable_from(&self, node: u8) -> BTreeSet<u8> {
        let mut reached = BTreeSet::from([node]);
        while let Some(&(_, to)) =
            self.wires.keys().find(|(a, b)| reached.contains(a) && !reached.contains(b))
        {
            reached.insert(to);
        }
        reached
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        cases: 100,
        ..ProptestConfig::default()
    })]

    #[test]
    fn every_node_comes_to_know_just_what_it_can_reach(actions in vec((0..8u8, 0..6u8, 0..6u8, 0..12usize), 1..80)) {
        let relay = |key| Replicator::new(Config::new(origin(key), Interest::matching(["*".to_owned()])), &Shelf::default());
        let mut mesh = Mesh { nodes: (0..6).map(relay).collect(), ..Mesh::default() };
        let mut numbers = [1; 6];
        for (version, (action, a, b, steps)) in (1..).zip(actions) {
            let writer = EntityId { number: numbers[usize::from(a)], ..id("t", EntityKind::Publication, a) };
            let node = &mut mesh.nodes[usize::from(a)];
            match action {
                0..4 if a != b => mesh.toggle_link(a, b),
                4 => {
                    node.unlist_entity(&writer);
                    mesh.truth.remove(&writer);
                    numbers[usize::from(a)] += 1;
                }
                5 => {
                    node.pulse_entity(&writer, Pulse::default());
                    mesh.truth.entry(writer).and_modify(|(_, pulses)| *pulses += 1);
                }
                _ => {
                    node.list_entity(writer.clone(), entity(version, 0));
                    mesh.truth.entry(writer).or_default().0 = version;
                }
            }
            (0..steps).for_each(|step| _ = mesh.step(step * usize::from(b)));
        }
        prop_assert!((0..20_000).any(|step| !mesh.step(step)), "it never falls quiet");
        for (key, node) in (0..).zip(&mesh.nodes) {
            let reached: Vec<_> = mesh.reachable_from(key).into_iter().map(origin).collect();
            let mut expected = mesh.truth.clone();
            expected.retain(|id, _| reached.contains(&id.origin));
            let t = topic("t");
            let known = node.entities(Some(&t), EntityKind::Publication);
            let known = known.map(|(id, entity, pulse)| (id.clone(), (entity.version, pulse.count)));
            prop_assert_eq!(known.collect::<BTreeMap<_, _>>(), expected);
        }
    }
}
