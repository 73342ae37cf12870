//! When each instance's next sample is due. Times are since the participant started.

use std::collections::BTreeSet;
use std::time::Duration;

use foldhash::HashMap;
use waystation_schema::InstanceKey;

#[derive(Default)]
pub(super) struct Deadlines {
    period: Option<Duration>,
    /// The start of each instance's present period, and the earlier start that it is queued under.
    starts: HashMap<InstanceKey, (Duration, Duration)>,
    /// Brought up to date only when it is looked at, so that a renewal costs one look-up.
    queue: BTreeSet<(Duration, InstanceKey)>,
}

impl Deadlines {
    /// A new period starts now for all of `instances`.
    pub fn set_period<'a>(
        &mut self,
        period: Option<Duration>,
        instances: impl Iterator<Item = &'a InstanceKey>,
        now: Duration,
    ) {
        if period != self.period {
            let watched = std::mem::replace(self, Self { period, ..Self::default() }).starts;
            watched.keys().for_each(|instance| self.renew(instance, now));
            instances.for_each(|instance| self.renew(instance, now));
        }
    }

    pub fn renew(&mut self, instance: &InstanceKey, now: Duration) {
        if let Some((start, _)) = self.starts.get_mut(instance) {
            *start = now;
        } else if self.period.is_some() {
            self.starts.insert(instance.clone(), (now, now));
            self.queue.insert((now, instance.clone()));
        }
    }

    pub fn remove(&mut self, instance: &InstanceKey) {
        if let Some((_, queued)) = self.starts.remove(instance) {
            self.queue.remove(&(queued, instance.clone()));
        }
    }

    /// No deadline passes before this.
    pub fn next(&self) -> Option<Duration> {
        Some(self.queue.first()?.0.saturating_add(self.period?))
    }

    /// How many whole periods have passed without a sample, and one instance that missed one.
    pub fn expire(&mut self, now: Duration) -> Option<(u64, InstanceKey)> {
        let (period, mut count, mut last) = (self.period?, 0u64, None);
        while self.next().is_some_and(|due| due <= now) {
            let (_, instance) = self.queue.pop_first()?;
            let (start, queued) = self.starts.get_mut(&instance)?;
            let waited = now.saturating_sub(*start).as_nanos();
            if waited >= period.as_nanos() {
                count = count.saturating_add((waited / period.as_nanos()) as u64);
                *start = now - Duration::from_nanos((waited % period.as_nanos()) as u64);
                last = Some(instance.clone());
            }
            *queued = *start;
            self.queue.insert((*start, instance));
        }
        last.map(|instance| (count, instance))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_whole_period_without_a_sample_counts_once() {
        let at = Duration::from_secs;
        let [a, b] = [r#"["a"]"#, r#"["b"]"#].map(|key| key.parse::<InstanceKey>().unwrap());
        let mut deadlines = Deadlines::default();
        deadlines.set_period(Some(at(10)), [&a, &b].into_iter(), at(0));
        deadlines.renew(&a, at(9));
        assert_eq!(deadlines.expire(at(9)), None);
        assert_eq!(deadlines.expire(at(10)), Some((1, b.clone())));
        assert_eq!(deadlines.next(), Some(at(19)));
        deadlines.remove(&b);
        assert_eq!(deadlines.expire(at(45)), Some((3, a.clone())));
        assert_eq!(deadlines.expire(at(48)), None);
        assert_eq!(deadlines.expire(at(49)), Some((1, a)));
    }
}
