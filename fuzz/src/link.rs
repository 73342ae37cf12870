//! One direction of a link, through the frame decoder into a replicator and its store.

use std::time::Duration;

use bytes::{Bytes, BytesMut};
use waystation_protocol::{
    Budget, Config, Decoder, Interest, LinkId, Message, PREAMBLE, Permit, Replicator, Role, Terms,
    encode,
};
use waystation_schema::model::Piece;
use waystation_store::{Block, BlockError};

use crate::block;
use crate::site::{POLICIES, Site};

/// Long enough that a run of messages meets the protocol's timers.
const STEP: Duration = Duration::from_millis(400);

struct End {
    site: Site,
    replicator: Replicator,
    link: LinkId,
    decoder: Decoder,
    now: Duration,
}

fn check(piece: Piece<Bytes>) -> Result<Piece<Block>, BlockError> {
    Ok(match piece {
        Piece::Gap { range, reason } => Piece::Gap { range, reason },
        Piece::Block { range, depth, block } => {
            Piece::Block { range, depth, block: Block::parse(block::mend(&block))? }
        }
    })
}

impl End {
    /// Only one that dials as a gateway is outside domain 0. Each takes any topic that it hears of.
    fn new(id: u8, policy: &str, role: Role) -> Self {
        let (site, now) = (Site::new(id, policy), Duration::ZERO);
        let mut config = Config::new(site.0.origin(), Interest::matching(vec!["*".to_owned()]));
        config.domain = (role == Role::Gateway).into();
        config.gateway.dials = role == Role::Gateway;
        config.gateway.accepts.extend((role == Role::Listener).then(|| (1, Permit::default())));
        config.gateway.name_topics(vec!["*".to_owned()]);
        let mut replicator = Replicator::new(config, &site);
        replicator.dials_tried();
        let link = replicator.open(Terms { role, ..Terms::default() }, now);
        Self { site, replicator, link, decoder: Decoder::default(), now }
    }

    fn send(&mut self, out: &mut Vec<u8>) {
        self.replicator.handle_tick(&mut self.site, self.now);
        let messages =
            self.replicator.poll_transmit(self.link, Budget::Any(1 << 16), &self.site, self.now);
        messages.iter().for_each(|message| encode(message, out));
    }

    /// Takes each message and answers it. `None` if one ends the link.
    fn exchange(&mut self, input: &[u8], out: &mut Vec<u8>) -> Option<()> {
        let mut input = BytesMut::from(input);
        while let Some(message) = self.decoder.decode(&mut input).ok()? {
            let message: Message<Block> = message.map_transfer(check).ok()?;
            self.now += STEP;
            self.replicator.handle_message(self.link, message, &mut self.site, self.now).ok()?;
            self.send(out);
        }
        Some(())
    }
}

/// Whatever comes, the node's own answers are well formed, and its store can still be read.
pub fn run(input: &[u8]) -> bool {
    let (mut end, mut answers) = (End::new(1, POLICIES[0], Role::Listener), PREAMBLE.to_vec());
    end.send(&mut answers);
    let is_accepted = end.exchange(input, &mut answers).is_some();
    let (mut decoder, mut answers) = (Decoder::default(), BytesMut::from(&answers[..]));
    while decoder.decode(&mut answers).unwrap().is_some() {}
    assert!(answers.is_empty());
    end.replicator.link_status(end.link, &end.site);
    end.replicator.close(end.link, &mut end.site, end.now);
    end.site.live_on();
    is_accepted
}

/// What a real peer, or a real gateway, says to that node.
pub fn seeds() -> Vec<Vec<u8>> {
    let converse = |policy, role| {
        let (mut node, mut peer) =
            (End::new(1, POLICIES[0], Role::Listener), End::new(2, policy, role));
        let (mut asked, mut said, mut all) = (PREAMBLE.to_vec(), PREAMBLE.to_vec(), Vec::new());
        for (stream, ..) in peer.site.pieces() {
            peer.replicator.watch(&stream);
        }
        node.send(&mut asked);
        peer.send(&mut said);
        for _ in 0..16 {
            peer.now += STEP;
            peer.send(&mut said);
            peer.exchange(&std::mem::take(&mut asked), &mut said).unwrap();
            node.exchange(&said, &mut asked).unwrap();
            all.append(&mut said);
        }
        assert!(node.site.0.received_count() > 0);
        all
    };
    [Role::Peer, Role::Gateway]
        .iter()
        .flat_map(|&role| POLICIES.map(|p| converse(p, role)))
        .collect()
}
