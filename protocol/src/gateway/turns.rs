//! Taking turns at first announcements, so that no gateway gets everyone's topics at once.
//!
//! The paper's gateways wait for each other for ever. Here each says in its route whether it waits
//! or announces, and goes without the token once those before it have had their time.

use std::time::Duration;

use waystation_schema::ParticipantKey;

use super::Turn;

/// The first in line waits this long for others to show up, and then makes the token.
const GATHERING: Duration = Duration::from_millis(600);
/// The longest turn, and so the wait for each gateway before this one that does not take its own.
const TURN: Duration = Duration::from_secs(3);
/// However often others push in.
pub(crate) const LONGEST_WAIT: Duration = Duration::from_secs(60);

/// The priority, and the key to break a tie.
pub(crate) type Rank = (u32, ParticipantKey);

/// What a gateway sees at one moment.
pub(crate) struct Situation {
    pub own: Rank,
    /// The other gateways that wait or announce, in order.
    pub others: Vec<(Rank, Turn)>,
    /// Whether a link still lacks its first announcement.
    pub owes: bool,
    /// Whether one has been sent and not yet answered.
    pub is_unheard: bool,
    /// Whether a gateway that it dials, or that has just joined, has yet to say where it stands.
    pub expects_more: bool,
}

#[derive(Default)]
pub(crate) struct Turns {
    turn: Turn,
    since: Duration,
    /// Those that go first, and when that last changed.
    before: Vec<(Rank, Turn)>,
    expected_more: bool,
    moved_at: Duration,
    has_token: bool,
}

impl Turns {
    pub fn turn(&self) -> Turn {
        self.turn
    }

    pub fn receive_token(&mut self) {
        self.has_token = self.turn == Turn::Waiting;
    }

    /// Moves on if it is time to. At the end of a turn it gives the gateway to pass the token to.
    pub fn review(&mut self, seen: &Situation, now: Duration) -> Option<ParticipantKey> {
        let is_due = self.turn == Turn::Waiting && self.is_due(seen, now);
        match self.turn {
            Turn::Done if seen.owes => self.begin(Turn::Waiting, now),
            Turn::Waiting if !seen.owes => self.begin(Turn::Done, now),
            Turn::Waiting if is_due => self.begin(Turn::Announcing, now),
            Turn::Announcing if !(seen.owes || seen.is_unheard) || now >= self.since + TURN => {
                self.begin(Turn::Done, now);
                let waiting = || seen.others.iter().filter(|(_, turn)| *turn == Turn::Waiting);
                // Coming round to the start lets in those that came late.
                let next = waiting().find(|(rank, _)| *rank > seen.own).or(waiting().next());
                return next.map(|&((_, gateway), _)| gateway);
            }
            _ => {}
        }
        None
    }

    fn begin(&mut self, turn: Turn, now: Duration) {
        *self = Self { turn, since: now, moved_at: now, ..Self::default() };
    }

    fn is_due(&mut self, seen: &Situation, now: Duration) -> bool {
        let goes_first =
            |(rank, turn): &(Rank, Turn)| *turn == Turn::Announcing || *rank < seen.own;
        let before: Vec<_> = seen.others.iter().copied().filter(goes_first).collect();
        if before != self.before || (self.expected_more && !seen.expects_more) {
            (self.before, self.moved_at) = (before, now);
        }
        self.expected_more = seen.expects_more;
        let turns = self.before.len().max(seen.expects_more.into());
        let patience = GATHERING + TURN.saturating_mul(turns.try_into().unwrap_or(u32::MAX));
        self.has_token || now >= self.moved_at + patience || now >= self.since + LONGEST_WAIT
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn rank(priority: u8) -> Rank {
        (priority.into(), ParticipantKey::from_bytes([priority; 16]))
    }

    fn among(own: u8, others: &[(u8, Turn)]) -> Situation {
        let others = others.iter().map(|&(priority, turn)| (rank(priority), turn)).collect();
        Situation { own: rank(own), others, owes: true, is_unheard: false, expects_more: false }
    }

    /// When it begins to announce, in tenths of a second, if it sees this at each of them.
    fn goes_at(seen: impl Fn(u64) -> Situation) -> u64 {
        let mut turns = Turns::default();
        let goes = |&tenth: &u64| {
            turns.review(&seen(tenth), Duration::from_millis(tenth * 100));
            turns.turn() == Turn::Announcing
        };
        (0..1000).find(goes).unwrap()
    }

    #[test]
    fn the_first_in_line_makes_the_token() {
        assert_eq!(goes_at(|_| among(1, &[(2, Turn::Waiting)])), 6);
    }

    #[test]
    fn each_gateway_that_does_not_take_its_turn_is_skipped_after_one() {
        assert_eq!(goes_at(|_| among(3, &[(1, Turn::Waiting)])), 37);
        assert_eq!(goes_at(|_| among(3, &[(1, Turn::Waiting), (2, Turn::Waiting)])), 67);
        assert_eq!(goes_at(|_| Situation { expects_more: true, ..among(1, &[]) }), 36);
    }

    #[test]
    fn a_lost_token_is_made_again_by_the_next_in_line() {
        let seen = |tenth| among(2, if tenth < 20 { &[(1, Turn::Announcing)] } else { &[] });
        assert_eq!(goes_at(seen), 26);
    }

    #[test]
    fn a_late_one_waits_for_the_holder_whatever_its_priority_and_then_gets_the_token() {
        assert_eq!(goes_at(|_| among(1, &[(9, Turn::Announcing)])), 37);
        let mut holder = Turns { turn: Turn::Announcing, ..Turns::default() };
        let finished = Situation { owes: false, ..among(9, &[(1, Turn::Waiting)]) };
        assert_eq!(holder.review(&finished, Duration::ZERO), Some(rank(1).1));
    }

    #[test]
    fn one_that_comes_and_goes_starves_nobody() {
        assert_eq!(goes_at(|tenth| among(9, &[(tenth as u8 % 2, Turn::Waiting)])), 600);
    }
}
