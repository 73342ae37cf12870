//! Waiting for conditions: on a thread, in a task of any executor, or in a listener.

use std::fmt;
use std::sync::Arc;
use std::task::{Poll, Wake, Waker};
use std::thread::{self, JoinHandle, Thread};
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::status::{Board, EntityStatus};
use crate::{Error, ErrorKind};

/// Something that a [`WaitSet`] waits for. One of a writer or reader also holds once its
/// participant has closed.
#[derive(Clone)]
pub struct Condition(Arc<dyn Fn(&Waker) -> bool + Send + Sync>);

impl Condition {
    /// `holds` must see to it that the waker is woken when its answer may have changed.
    pub(crate) fn new(holds: impl Fn(&Waker) -> bool + Send + Sync + 'static) -> Self {
        Self(Arc::new(holds))
    }

    /// Whether it holds. If not, the waker is woken when that may have changed.
    pub(crate) fn check(&self, waker: &Waker) -> bool {
        self.0(waker)
    }

    /// Whether it holds now.
    pub fn holds(&self) -> bool {
        THIS_THREAD.with(|waker| self.0(waker))
    }

    /// Blocks the thread until it holds. False if it did not within `timeout`.
    pub fn wait(&self, timeout: Duration) -> bool {
        block(timeout, |waker| self.0(waker).then_some(())).is_some()
    }

    /// Returns once it holds.
    pub async fn ready(&self) {
        until(|waker| self.0(waker).then_some(())).await;
    }
}

impl fmt::Debug for Condition {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Condition").finish_non_exhaustive()
    }
}

/// A condition that the application sets, as to end another thread's wait.
#[derive(Clone, Default)]
pub struct GuardCondition(Arc<Mutex<(bool, Board)>>);

impl GuardCondition {
    /// Makes it hold, or stop holding.
    pub fn set(&self, holds: bool) {
        let (value, board) = &mut *self.0.lock();
        *value = holds;
        board.stir();
        board.ring();
    }

    /// The condition, to attach.
    pub fn condition(&self) -> Condition {
        let guard = self.clone();
        Condition::new(move |waker| {
            let (holds, board) = &mut *guard.0.lock();
            board.is_over(*holds, waker)
        })
    }
}

impl fmt::Debug for GuardCondition {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("GuardCondition").field(&self.0.lock().0).finish()
    }
}

/// Waits for any of several conditions.
#[derive(Debug, Clone, Default)]
pub struct WaitSet(Vec<Option<Condition>>);

impl WaitSet {
    /// One with no conditions.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds a condition, and gives the number that waits will name it by.
    pub fn attach(&mut self, condition: Condition) -> usize {
        let free = self.0.iter().position(Option::is_none).unwrap_or(self.0.len());
        self.0.resize(self.0.len().max(free + 1), None);
        self.0[free] = Some(condition);
        free
    }

    /// Takes a condition out. Its number may be given to another.
    pub fn detach(&mut self, number: usize) -> Option<Condition> {
        self.0.get_mut(number)?.take()
    }

    /// Blocks the thread until some hold, and gives their numbers; none after `timeout`.
    pub fn wait(&self, timeout: Duration) -> Vec<usize> {
        block(timeout, |waker| self.holding(waker)).unwrap_or_default()
    }

    /// Like [`wait`](Self::wait), for a task.
    pub async fn ready(&self) -> Vec<usize> {
        until(|waker| self.holding(waker)).await
    }

    fn holding(&self, waker: &Waker) -> Option<Vec<usize>> {
        let holds = |number: &usize| self.0[*number].as_ref().is_some_and(|it| it.0(waker));
        Some((0..self.0.len()).filter(holds).collect::<Vec<_>>()).filter(|all| !all.is_empty())
    }
}

/// Calls a function on a thread of its own whenever a writer or reader has news. Dropping it waits
/// for the call in progress, and there are then no more.
#[derive(Debug)]
#[must_use = "the listener stops when this is dropped"]
pub struct Listener {
    stop: GuardCondition,
    thread: Option<JoinHandle<()>>,
}

impl Listener {
    /// For a writer or a reader. `news` takes its status, and says whether it has closed.
    pub(super) fn of_status<E: Send + 'static>(
        entity: E,
        changed: Condition,
        news: fn(&E) -> (EntityStatus, bool),
        mut listener: impl FnMut(&E, &EntityStatus) + Send + 'static,
    ) -> Result<Self, Error> {
        Self::start(changed, move || {
            let (status, is_closed) = news(&entity);
            if !status.changed.is_empty() {
                listener(&entity, &status);
            }
            !is_closed
        })
    }

    /// `call` gives false once there will be no more news.
    pub(crate) fn start(
        news: Condition,
        mut call: impl FnMut() -> bool + Send + 'static,
    ) -> Result<Self, Error> {
        let (stop, mut set) = (GuardCondition::default(), WaitSet::new());
        let stopped = set.attach(stop.condition());
        set.attach(news);
        let run = move || while !set.wait(Duration::MAX).contains(&stopped) && call() {};
        Ok(Self { stop, thread: Some(spawn("waystation-listener", run)?) })
    }
}

impl Drop for Listener {
    fn drop(&mut self) {
        self.stop.set(true);
        if let Some(thread) = self.thread.take_if(|it| it.thread().id() != thread::current().id()) {
            // A panic in the function has already been reported on its own thread.
            _ = thread.join();
        }
    }
}

pub(super) fn spawn(
    name: &str,
    run: impl FnOnce() + Send + 'static,
) -> Result<JoinHandle<()>, Error> {
    let spawned = thread::Builder::new().name(name.to_owned()).spawn(run);
    spawned
        .map_err(|e| Error::new(ErrorKind::OutOfResources, format!("cannot start a thread: {e}")))
}

struct Unpark(Thread);

impl Wake for Unpark {
    fn wake(self: Arc<Self>) {
        self.0.unpark();
    }
}

thread_local! {
    /// One for each thread, so that an entity keeps one however often a wait times out.
    static THIS_THREAD: Waker = Arc::new(Unpark(thread::current())).into();
}

/// Blocks the thread until `look` has an answer, or for `timeout`.
pub(super) fn block<R>(timeout: Duration, mut look: impl FnMut(&Waker) -> Option<R>) -> Option<R> {
    let began = Instant::now();
    THIS_THREAD.with(|waker| {
        loop {
            if let Some(answer) = look(waker) {
                return Some(answer);
            }
            thread::park_timeout(timeout.checked_sub(began.elapsed())?);
        }
    })
}

pub(super) async fn until<R>(mut look: impl FnMut(&Waker) -> Option<R>) -> R {
    std::future::poll_fn(|cx| look(cx.waker()).map_or(Poll::Pending, Poll::Ready)).await
}
