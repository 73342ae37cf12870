//! Whether a topic that rejects when full has room.

use std::collections::HashMap;

use waystation_schema::ParticipantKey;
use waystation_schema::model::WhenFull;

use super::History;
use crate::Limit;

impl History {
    /// Tries the samples with these instance keys in turn. If one does not fit, this gives how
    /// many came before it and the limit that it met.
    pub fn admit<'a>(
        &self,
        writer: ParticipantKey,
        keys: impl Iterator<Item = &'a str>,
    ) -> Result<(), (usize, Limit)> {
        let service = &self.ledger.qos.durability_service;
        let limits = [
            ("max_instances", service.max_instances),
            ("max_samples_per_instance", service.max_samples_per_instance),
            ("max_samples", service.max_samples),
        ];
        if service.when_full != WhenFull::Reject || limits.iter().all(|(_, l)| l.is_none()) {
            return Ok(());
        }
        let depth = service.depth().map_or(u64::MAX, u64::from);
        let (mut samples, mut instances) = (self.repository.samples, self.repository.populated);
        let mut counts = HashMap::new();
        for (index, key) in keys.enumerate() {
            let mut is_new = false;
            let count = counts.entry(key).or_insert_with(|| {
                let instance = self.repository.get(key).filter(|instance| instance.samples > 0);
                is_new = instance.is_none();
                instance.and_then(|instance| instance.entry(writer)).map_or(0, |entry| entry.count)
            });
            if *count >= depth {
                continue;
            }
            *count += 1;
            samples += 1;
            instances += u64::from(is_new);
            let needs = [if is_new { instances } else { 0 }, *count, samples];
            for ((name, limit), need) in limits.into_iter().zip(needs) {
                if let Some(value) = limit.filter(|&value| need > value) {
                    return Err((index, Limit { name, value }));
                }
            }
        }
        Ok(())
    }
}
