//! Checking every block in the background, so that damage is found while peers can still mend
//! it, and not at the first read.

use std::time::Duration;

use waystation_schema::TopicName;

use crate::log::Source;
use crate::options::later;
use crate::{Damage, Store, StoreError};

/// One step checks about this much. With the pause between steps that is 20 MiB/s at most.
const STEP_BYTES: u64 = 4 << 20;
const STEP_BLOCKS: usize = 4096;
const STEP_PAUSE: Duration = Duration::from_millis(200);
const PASS_PAUSE: Duration = Duration::from_secs(7 * 86_400);

#[derive(Default)]
pub(crate) struct Scrubber {
    next_step: Option<i64>,
    /// What is left of this pass: in each history, the positions from and to.
    left: Vec<(TopicName, u64, u64)>,
}

pub(crate) struct Scrub(Vec<(Source, Damage)>);

impl Scrub {
    pub fn run(self) -> Vec<Damage> {
        let is_damaged =
            |source: &Source| matches!(source.verified_bytes(), Err(StoreError::Damaged(_)));
        self.0
            .into_iter()
            .filter(|(source, _)| is_damaged(source))
            .map(|(_, damage)| damage)
            .collect()
    }
}

impl Store {
    pub(crate) fn plan_scrub(&mut self, now: i64) -> Result<Option<Scrub>, StoreError> {
        let Scrubber { next_step, left } = &mut self.scrubber;
        let pause = if left.is_empty() { PASS_PAUSE } else { STEP_PAUSE };
        if next_step.is_some_and(|next| now < next && next <= later(now, pause)) {
            return Ok(None);
        }
        if left.is_empty() {
            let logged = self.histories.iter().filter(|(_, history)| history.logged);
            left.extend(logged.map(|(topic, history)| (topic.clone(), 1, history.ledger.end)));
        }
        let (mut blocks, mut bytes) = (Vec::new(), 0);
        'step: while let Some((topic, from, to)) = left.last_mut() {
            let blocks_left = self.histories.get(topic).map(|h| h.table.spanning(*from..=*to));
            for placed in blocks_left.into_iter().flatten() {
                if bytes >= STEP_BYTES || blocks.len() >= STEP_BLOCKS {
                    break 'step;
                }
                *from = placed.last_position() + 1;
                if placed.is_shed() {
                    continue;
                }
                bytes += u64::from(placed.location.len());
                blocks.push((self.files.source(&placed.location)?, Damage::of(topic, placed)));
            }
            left.pop();
        }
        *next_step = Some(later(now, if left.is_empty() { PASS_PAUSE } else { STEP_PAUSE }));
        Ok((!blocks.is_empty()).then_some(Scrub(blocks)))
    }
}
