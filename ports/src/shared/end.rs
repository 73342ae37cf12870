//! One process's port on a channel, with ARINC 653's meanings and return codes.

use std::sync::Arc;
use std::time::{Duration, Instant};

use a653rs::bindings::ErrorReturnCode::{
    InvalidConfig, InvalidMode, InvalidParam, NoAction, NotAvailable, TimedOut,
};
use a653rs::bindings::{QueuingPortStatus, Validity};
use parking_lot::{Mutex, MutexGuard};

use super::channel::{Channel, Counter, Layout};
use super::files::Files;
use super::mapping::now;
use crate::apex::Returned;
use crate::port::{Extras, LONGEST_WAIT};
use crate::{Place, PortError, Shape};

pub(crate) struct End {
    pub(super) shape: Shape,
    channel: Channel,
    files: Files,
    /// Keeps this process's threads apart. It is never held during a wait.
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    is_closed: bool,
    holds: bool,
    /// For a queuing destination, the counts of the last message that it has been given, and of
    /// the last whose slot the source may use again. They differ only while it holds messages.
    received: u64,
    released: u64,
}

impl End {
    pub fn open(place: Place, shape: &Shape) -> Result<Arc<Self>, PortError> {
        let layout = Layout::new(shape, place.agreement);
        let (files, mapping) = Files::open(place, &layout)?;
        let channel = Channel { mapping, layout };
        let taken = channel.taken().get();
        let state = Mutex::new(State { received: taken, released: taken, ..State::default() });
        Ok(Arc::new(Self { shape: shape.clone(), channel, files, state }))
    }

    fn enter(&self, as_source: bool, is_sampling: bool) -> Returned<MutexGuard<'_, State>> {
        let state = self.state.lock();
        if state.is_closed || is_sampling != self.shape.is_sampling() {
            return Err(InvalidParam);
        } else if as_source != self.shape.is_source {
            return Err(InvalidMode);
        }
        self.whole().map(|()| state)
    }

    fn whole(&self) -> Returned<()> {
        self.channel.is_whole().then_some(()).ok_or(InvalidMode)
    }

    fn put(&self, message: &[u8], time: u64) -> Returned<()> {
        if message.len() > self.shape.max_bytes as usize {
            return Err(InvalidConfig);
        }
        self.channel.put(self.channel.sent().get().wrapping_add(1), message, time);
        self.whole()
    }

    pub(super) fn overwrite(&self, message: &[u8]) -> Returned<()> {
        let _turn = self.enter(true, true)?;
        self.put(message, now())
    }

    pub(super) fn sample(&self, buffer: &mut [u8]) -> Returned<(Validity, u32)> {
        let _turn = self.enter(false, true)?;
        let newest = self.channel.newest(buffer);
        self.whole()?;
        let (bytes, time) = newest.ok_or(NoAction)?;
        let age = now().checked_sub(time).map(Duration::from_nanos);
        let is_fresh = age.is_some_and(|age| Some(age) <= self.shape.refresh_period);
        Ok((if is_fresh { Validity::Valid } else { Validity::Invalid }, bytes))
    }

    fn waiting(&self) -> u32 {
        let waiting = self.channel.sent().get().wrapping_sub(self.channel.taken().get());
        waiting.min(self.shape.depth.into()) as u32
    }

    pub(super) fn send(&self, message: &[u8], patience: Duration) -> Returned<()> {
        retry(self.channel.taken(), patience, || {
            let _turn = self.enter(true, false)?;
            (self.waiting() < self.shape.depth).then(|| self.put(message, 0)).transpose()
        })
    }

    /// Damage comes as a message of no bytes.
    pub(super) fn receive(&self, buffer: &mut [u8], patience: Duration) -> Returned<u32> {
        retry(self.channel.sent(), patience, || {
            let mut state = self.enter(false, false)?;
            let sent = self.channel.sent().get();
            let [waiting, held] = [sent, state.received].map(|it| it.wrapping_sub(state.released));
            let bytes = if waiting > self.shape.depth.into() || held > waiting {
                // No source leaves the counts so. Starting from its count lets it go on.
                (state.received, state.released) = (sent, sent);
                Some(0)
            } else if held < waiting {
                state.received = state.received.wrapping_add(1);
                Some(self.channel.get(state.received, buffer).map_or(0, |(bytes, _)| bytes))
            } else {
                None
            };
            if !state.holds {
                state.released = state.received;
            }
            self.publish(&state);
            self.whole().map(|()| bytes)
        })
    }

    fn publish(&self, state: &State) {
        if self.channel.taken().get() != state.released {
            self.channel.taken().set(state.released);
        }
    }

    pub(super) fn status(&self) -> Returned<QueuingPortStatus> {
        let _turn = self.enter(self.shape.is_source, false)?;
        Ok(QueuingPortStatus {
            nb_message: self.waiting(),
            max_nb_message: self.shape.depth,
            max_message_size: self.shape.max_bytes,
            port_direction: self.shape.direction(),
            waiting_processes: 0,
        })
    }

    pub(super) fn clear(&self) -> Returned<()> {
        let mut state = self.enter(false, false)?;
        let sent = self.channel.sent().get();
        (state.received, state.released) = (sent, sent);
        self.publish(&state);
        Ok(())
    }
}

/// Tries again whenever the other end's count has changed, for as long as `patience` lasts.
fn retry<T>(
    other: Counter,
    patience: Duration,
    mut attempt: impl FnMut() -> Returned<Option<T>>,
) -> Returned<T> {
    if patience.is_zero() {
        return attempt()?.ok_or(NotAvailable);
    }
    let began = Instant::now();
    loop {
        let seen = other.get();
        if let Some(done) = attempt()? {
            return Ok(done);
        }
        let left = patience.checked_sub(began.elapsed()).ok_or(TimedOut)?;
        other.await_change(seen, left.min(LONGEST_WAIT));
    }
}

impl Extras for End {
    fn news(&self) -> u64 {
        self.channel.sent().get()
    }

    fn await_news(&self, seen: u64) {
        self.channel.sent().await_change(seen, LONGEST_WAIT);
    }

    fn interrupt(&self) {
        self.channel.sent().ring();
    }

    fn hold(&self, holds: bool) {
        let mut state = self.state.lock();
        (state.holds, state.received) = (holds, state.released);
    }

    fn position(&self) -> u64 {
        self.state.lock().received
    }

    fn release(&self, position: u64) {
        let Ok(mut state) = self.enter(false, false) else { return };
        if position.wrapping_sub(state.released) <= state.received.wrapping_sub(state.released) {
            state.released = position;
            self.publish(&state);
        }
    }

    fn fault(&self) -> Option<String> {
        let what = if !self.channel.is_whole() {
            "truncated or overwritten; remove it"
        } else if self.files.is_removed() {
            "removed; keep its directory from being cleaned"
        } else {
            return None;
        };
        let path = self.files.path.display();
        Some(format!("{path} has been {what}, and restart the partitions at its ends"))
    }

    fn close(&self) {
        if !std::mem::replace(&mut self.state.lock().is_closed, true) {
            self.files.unlock();
            [self.channel.sent(), self.channel.taken()].into_iter().for_each(Counter::ring);
        }
    }
}
