//! Sites that dialled this node and whose links have ended. Without them, a hub would show nothing
//! of a site behind NAT for just as long as that site is in trouble.

use std::collections::BTreeMap;

use waystation_protocol::LinkStatus;
use waystation_schema::ParticipantKey;

/// How a site's last link stood when it ended.
#[derive(Clone)]
pub(crate) struct Absence {
    pub address: String,
    pub status: LinkStatus,
    pub bytes: [u64; 2],
    pub cause: String,
}

#[derive(Default)]
pub(crate) struct Absences(BTreeMap<ParticipantKey, Absence>);

impl Absences {
    /// Notes the end of an accepted link, unless the site has left for good. Past `limit` sites, the
    /// one heard from longest ago goes.
    pub fn note(&mut self, absence: Absence, has_left: bool, limit: usize) {
        let site = absence.status.peer.participant;
        self.0.remove(&site);
        if !absence.status.returns || has_left {
            return;
        }
        if self.0.len() >= limit {
            let oldest = self.0.iter().min_by_key(|(_, absence)| absence.status.heard_at);
            oldest.map(|(&site, _)| site).map(|site| self.0.remove(&site));
        }
        self.0.insert(site, absence);
    }

    /// False if no site was last at that address.
    pub fn forget(&mut self, address: &str) -> bool {
        self.0.extract_if(.., |_, absence| absence.address == address).count() > 0
    }

    /// A site that has come back is still among them.
    pub fn all(&self) -> Vec<Absence> {
        self.0.values().cloned().collect()
    }
}
