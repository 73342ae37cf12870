//! TRANSPORT_PRIORITY and BEST_EFFORT on links. A node that knows of no topic or writer with a
//! need for haste does none of this.

use waystation_schema::TopicName;

use super::{LinkId, Replicator};
use crate::{Delivery, Entity, Repository};

impl Replicator {
    /// Whether links should send large transfers in parts, between which others can overtake.
    pub fn is_hurried(&self) -> bool {
        self.grading > 0
    }

    /// An entity has come, changed or gone.
    pub(super) fn note_urgency(&mut self, entity: &Entity) {
        self.grading += u64::from(self.is_hurried() || entity.priority != 0 || entity.is_timed);
    }

    /// A topic's definition may have changed.
    pub(super) fn note_definition(&mut self, topic: &TopicName, repository: &impl Repository) {
        self.grading +=
            u64::from(self.is_hurried() || repository.delivery(topic) != Delivery::default());
    }

    /// Gives each of a link's transfers its priority, if any may have changed. A data writer's
    /// takes the place of its topic's.
    pub(super) fn grade(&mut self, id: LinkId, repository: &impl Repository) {
        let Some(link) = self.links.get_mut(&id) else { return };
        link.pushes.grade(self.grading, |stream| {
            let delivery = repository.delivery(&stream.topic);
            Delivery {
                priority: self.directory.priority(stream).unwrap_or(delivery.priority),
                ..delivery
            }
        });
    }
}
