//! Telling of a data reader's statuses in words, and of none too often.

use std::collections::BTreeMap;
use std::io;
use std::sync::mpsc::{Receiver, RecvTimeoutError, SyncSender, sync_channel};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use serde::Deserialize;
use serde_json::Value;

use crate::cli::output::tell;

/// The least time between two remarks on the writers, and between two on the same running total.
const QUIET_ON_WRITERS: Duration = Duration::from_secs(1);
const QUIET_ON_TOTALS: Duration = Duration::from_secs(10);
const QUEUED: usize = 64;

/// An envelope of kind `status`.
#[derive(Deserialize)]
pub struct Status {
    changed: Vec<String>,
    matched: u64,
    incompatible_total: u64,
    last_incompatible: Option<String>,
    deadline_missed_total: u64,
    last_missed_instance: Value,
    alive_writers: u64,
    liveliness_lost_total: u64,
    lost_total: u64,
    rejected_total: u64,
    last_rejected: Option<String>,
}

/// It says how things stand, so a later one on the same subject can take its place.
struct Remark {
    subject: &'static str,
    quiet: Duration,
    text: String,
}

impl Status {
    fn remark(&self, change: &str) -> Option<Remark> {
        let Self { matched, alive_writers: alive, liveliness_lost_total: lapses, .. } = *self;
        let on_writers = |subject, text| Some(Remark { subject, quiet: QUIET_ON_WRITERS, text });
        let on_total = |subject, text: &str, total| {
            Some(Remark {
                subject,
                quiet: QUIET_ON_TOTALS,
                text: format!("{text} ({total} so far)"),
            })
        };
        match change {
            "matched" if matched == 1 => on_writers("matched", "1 data writer".to_owned()),
            "matched" => on_writers("matched", format!("{matched} data writers")),
            // Until one lapses, writers are alive for as long as they are matched.
            "liveliness" if lapses > 0 || alive < matched => {
                on_writers("liveliness", format!("{alive} of {matched} data writers alive"))
            }
            "incompatible_qos" => {
                let (policy, total) = (self.last_incompatible.as_ref()?, self.incompatible_total);
                let text = format!(
                    "a writer does not offer the {policy} that is requested, so its samples are left out ({total} so far)"
                );
                on_writers("incompatible", text)
            }
            "deadline_missed" => {
                let text = format!("missed by the instance {}", self.last_missed_instance);
                on_total("deadline", &text, self.deadline_missed_total)
            }
            "sample_lost" => on_total("lost", "samples will never come", self.lost_total),
            "sample_rejected" => {
                let text =
                    format!("samples found the cache at its {}", self.last_rejected.as_ref()?);
                on_total("rejected", &text, self.rejected_total)
            }
            _ => None,
        }
    }
}

/// Has a thread of its own, since a remark may fall due while no envelope comes. Dropping it makes
/// those that are still held back.
pub struct Reporter(Option<(SyncSender<Remark>, JoinHandle<()>)>);

impl Reporter {
    pub fn start() -> io::Result<Self> {
        let (remarks, receiver) = sync_channel(QUEUED);
        Ok(Self(Some((remarks, thread::Builder::new().spawn(move || speak(&receiver))?))))
    }

    pub fn report(&self, status: &Status) {
        let Some((remarks, _)) = &self.0 else { return };
        for remark in status.changed.iter().filter_map(|change| status.remark(change)) {
            _ = remarks.send(remark);
        }
    }
}

impl Drop for Reporter {
    fn drop(&mut self) {
        if let Some((remarks, thread)) = self.0.take() {
            drop(remarks);
            _ = thread.join();
        }
    }
}

fn speak(remarks: &Receiver<Remark>) {
    // For each subject, when it may next be spoken of, and what is waiting for that.
    let mut subjects = BTreeMap::<_, (Instant, Option<Remark>)>::new();
    let mut is_over = false;
    while !is_over {
        let held = subjects.values().filter(|(_, remark)| remark.is_some());
        let pause = held.map(|(due, _)| due.saturating_duration_since(Instant::now())).min();
        match remarks.recv_timeout(pause.unwrap_or(Duration::MAX)) {
            Ok(remark) => {
                let subject = subjects.entry(remark.subject).or_insert((Instant::now(), None));
                subject.1 = Some(remark);
            }
            Err(cause) => is_over = cause == RecvTimeoutError::Disconnected,
        }
        for (due, remark) in subjects.values_mut() {
            if let Some(remark) = remark.take_if(|_| is_over || *due <= Instant::now()) {
                tell(remark.subject, remark.text);
                *due = Instant::now() + remark.quiet;
            }
        }
    }
}
