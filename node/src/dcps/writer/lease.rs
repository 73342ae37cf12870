//! A writer's side of LIVELINESS: when to give a sign of life, and when it has lapsed.

use std::time::Duration;

use waystation_schema::model::{Liveliness, LivelinessKind};

/// How often in one lease a writer that is alive says so, so that a late sign is not a missed one.
const PULSES_PER_LEASE: u32 = 5;
const SHORTEST_STEP: Duration = Duration::from_millis(1);

pub(super) struct Lease {
    policy: Liveliness,
    asserted_at: Duration,
    /// The assertion that was last passed on.
    pulsed_for: Duration,
    checked_at: Duration,
    has_lapsed: bool,
}

/// What to tell the readers.
#[derive(Debug, PartialEq, Eq)]
pub(super) enum Sign {
    Alive,
    Lapsed,
}

impl Lease {
    pub fn new(policy: Liveliness, now: Duration) -> Self {
        Self { policy, asserted_at: now, pulsed_for: now, checked_at: now, has_lapsed: false }
    }

    /// A write needs no sign of its own, since readers take the sample for one.
    pub fn assert(&mut self, now: Duration, is_explicit: bool) -> Option<Sign> {
        self.asserted_at = now;
        (self.policy.lease_duration.is_some() && (is_explicit || self.has_lapsed))
            .then(|| self.alive())
    }

    fn alive(&mut self) -> Sign {
        (self.pulsed_for, self.has_lapsed) = (self.asserted_at, false);
        Sign::Alive
    }

    fn step(&self) -> Option<Duration> {
        Some((self.policy.lease_duration? / PULSES_PER_LEASE).max(SHORTEST_STEP))
    }

    pub fn next_due(&self) -> Option<Duration> {
        Some(self.checked_at.saturating_add(self.step()?))
    }

    /// `participant` is when that last asserted its own liveliness.
    pub fn check(&mut self, now: Duration, participant: Duration) -> Option<Sign> {
        let (lease, step) = self.policy.lease_duration.zip(self.step())?;
        let is_due = Some(now) >= self.next_due();
        match self.policy.kind {
            LivelinessKind::Automatic => self.asserted_at = now,
            LivelinessKind::ManualByParticipant => {
                self.asserted_at = self.asserted_at.max(participant)
            }
            _ => {}
        }
        if is_due {
            self.checked_at = now;
        }
        if now > self.asserted_at.saturating_add(lease) {
            return (!std::mem::replace(&mut self.has_lapsed, true)).then_some(Sign::Lapsed);
        }
        let is_owed = is_due || self.asserted_at >= self.pulsed_for.saturating_add(step);
        (self.asserted_at > self.pulsed_for && is_owed).then(|| self.alive())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_kind_lives_on_its_own_signs() {
        let at = Duration::from_secs;
        let signs = |kind, participant| {
            let mut lease = Lease::new(Liveliness::new(kind, at(10)), at(0));
            [1, 8, 11, 12].map(|now| lease.check(at(now), at(participant).min(at(now))))
        };
        let (alive, lapsed) = (|| Some(Sign::Alive), || Some(Sign::Lapsed));
        assert_eq!(signs(LivelinessKind::Automatic, 0), [None, alive(), alive(), None]);
        assert_eq!(signs(LivelinessKind::ManualByParticipant, 7), [None, alive(), None, None]);
        assert_eq!(signs(LivelinessKind::ManualByParticipant, 0), [None, None, lapsed(), None]);
        assert_eq!(signs(LivelinessKind::ManualByTopic, 7), [None, None, lapsed(), None]);
    }
}
