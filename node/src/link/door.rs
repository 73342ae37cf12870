//! Who may come in. A connection waits in the lobby until it has shown who it is, and only then
//! takes one of the places for links, so strangers cannot use those up.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::net::{IpAddr, Ipv6Addr};
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio_util::sync::CancellationToken;

const LOBBY_SEATS: usize = 256;
/// Refusals are logged once for each address and cause, and only so many, in each period.
const LOGGED_REFUSALS: usize = 64;
const LOG_PERIOD: Duration = Duration::from_secs(60);

pub(super) struct Door {
    limit: usize,
    places: Arc<Semaphore>,
    lobby: Mutex<Lobby>,
    logged: Mutex<(Instant, HashSet<(IpAddr, String)>)>,
}

#[derive(Default)]
struct Lobby {
    arrivals: u64,
    /// By order of arrival, each with its source.
    seats: BTreeMap<u64, (IpAddr, CancellationToken)>,
}

impl Lobby {
    /// The oldest connection of the source that has most goes, so a flood pushes out its own.
    fn make_room(&mut self) {
        let mut counts = HashMap::<IpAddr, usize>::new();
        self.seats.values().for_each(|(source, _)| *counts.entry(*source).or_default() += 1);
        let most = counts.values().max();
        let mut crowd = self.seats.extract_if(.., |_, (source, _)| counts.get(source) == most);
        crowd.next().inspect(|(_, (_, stop))| stop.cancel());
    }
}

/// One host may have a whole IPv6 network.
fn source(address: IpAddr) -> IpAddr {
    match address.to_canonical() {
        IpAddr::V6(v6) => Ipv6Addr::from_bits(v6.to_bits() >> 64 << 64).into(),
        v4 => v4,
    }
}

impl Door {
    pub fn new(limit: usize) -> Arc<Self> {
        let (places, logged) = (Semaphore::new(limit).into(), (Instant::now(), HashSet::new()));
        Arc::new(Self { limit, places, lobby: Mutex::default(), logged: logged.into() })
    }

    /// Seats a new connection. `stop` is cancelled if it must make way for newer ones.
    pub fn enter(self: &Arc<Self>, from: IpAddr, stop: CancellationToken) -> Visitor {
        let mut lobby = self.lobby.lock();
        if lobby.seats.len() >= LOBBY_SEATS {
            lobby.make_room();
        }
        lobby.arrivals += 1;
        let seat = lobby.arrivals;
        lobby.seats.insert(seat, (source(from), stop.clone()));
        Visitor { door: self.clone(), seat, stop, place: Mutex::default() }
    }

    /// Whether a refusal is worth a line in the log.
    pub fn is_news(&self, from: IpAddr, cause: &str) -> bool {
        let (since, logged) = &mut *self.logged.lock();
        if since.elapsed() > LOG_PERIOD {
            *since = Instant::now();
            logged.clear();
        }
        logged.len() < LOGGED_REFUSALS && logged.insert((from, cause.to_owned()))
    }
}

/// An accepted connection's seat in the lobby, and later its place.
pub(super) struct Visitor {
    door: Arc<Door>,
    seat: u64,
    pub stop: CancellationToken,
    place: Mutex<Option<OwnedSemaphorePermit>>,
}

impl Visitor {
    /// Says why there is no point in going on, if there is none.
    pub fn check_room(&self) -> Result<(), String> {
        if self.door.places.available_permits() > 0 { Ok(()) } else { Err(self.full()) }
    }

    /// Moves from the lobby to a place.
    pub fn admit(&self) -> Result<(), String> {
        let place = self.door.places.clone().try_acquire_owned().map_err(|_| self.full())?;
        *self.place.lock() = Some(place);
        self.door.lobby.lock().seats.remove(&self.seat);
        Ok(())
    }

    fn full(&self) -> String {
        format!("it is at its limit of {} links (max_connections)", self.door.limit)
    }
}

impl Drop for Visitor {
    fn drop(&mut self) {
        self.door.lobby.lock().seats.remove(&self.seat);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_flood_from_one_network_pushes_out_only_its_own_oldest() {
        let door = Door::new(1);
        let good = door.enter([192, 0, 2, 1].into(), Default::default());
        let flood: Vec<_> = (0..1000)
            .map(|n| door.enter([0x2001, 0xdb8, 0, 0, 0, 0, 0, n].into(), Default::default()))
            .collect();
        assert!(!good.stop.is_cancelled());
        let gone = flood.iter().take_while(|visitor| visitor.stop.is_cancelled()).count();
        assert_eq!(gone, 1001 - LOBBY_SEATS);
        assert_eq!((good.admit(), flood[999].admit().is_ok()), (Ok(()), false));
    }
}
