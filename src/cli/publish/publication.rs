//! Sending inputs part by part, each part exactly once.

use std::fmt::Display;
use std::fs::File;
use std::io::{self, IsTerminal};
use std::path::Path;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Instant;

use reqwest::Method;
use serde::Deserialize;
use waystation_api::feed::{self, Chunk, Splitter};

use super::Args;
use super::ahead::Ahead;
use super::copies::Copies;
use super::journal::{Earlier, Journal};
use super::progress::Progress;
use crate::cli::client::{Backoff, Client, ClientError, Refusal};
use crate::cli::failure::Failure;
use crate::cli::{output, signal};

/// The file name that stands for standard input.
pub const STDIN: &str = "-";

#[derive(Deserialize)]
struct Node {
    participant: String,
    limits: NodeLimits,
}

#[derive(Deserialize)]
struct NodeLimits {
    max_request_bytes: usize,
    max_sample_bytes: usize,
    max_nesting: usize,
    max_fields: usize,
}

impl NodeLimits {
    fn for_feeds(&self) -> feed::Limits {
        let mut limits = feed::Limits::default();
        (limits.request_bytes, limits.sample_bytes) =
            (self.max_request_bytes, self.max_sample_bytes);
        limits.record = limits.record.with_nesting(self.max_nesting).with_fields(self.max_fields);
        limits
    }
}

#[derive(Deserialize)]
struct Answer {
    accepted: u64,
    warnings: Vec<String>,
    skipped: Vec<Refusal>,
    repeated: bool,
    replicas: usize,
}

struct Publication<'a> {
    client: &'a Client,
    args: &'a Args,
    options: &'a feed::Options,
    node: Node,
    journal: Journal,
    copies: Copies,
    /// Shared with the thread that reports it at Ctrl-C.
    progress: Arc<Mutex<Progress>>,
}

pub fn run(client: &Client, args: &Args, options: &feed::Options) -> Result<(), Failure> {
    let mut can_reread = true;
    // A misspelt last file should not be found out after the others are stored.
    for path in &args.files {
        can_reread &= file_size(path)?.is_some();
    }
    let node: Node = client.json(client.get(&["node"]))?;
    let journal = match can_reread.then(|| open_journal(client, args, &node)) {
        Some(Ok(journal)) => Ok(journal),
        Some(Err(cause)) if cause.kind() == io::ErrorKind::InvalidData => {
            return Err(Failure::new(cause));
        }
        Some(Err(cause)) => Err(format!("this one could not keep a journal ({cause})")),
        None => Err("the input is a stream".to_owned()),
    };
    let progress = Arc::new(Mutex::new(Progress::new(journal.as_ref().err().cloned())));
    let journal = journal.unwrap_or_else(|_| Journal::transient());
    let watched = progress.clone();
    let last_words = move || {
        let progress = lock(&watched);
        Failure::new("interrupted").and(progress.account()).report();
        // While it stays locked, no more is sent, so the account holds until the process is gone.
        std::mem::forget(progress);
    };
    signal::on_stop(last_words).map_err(Failure::new)?;
    let copies = Copies::new(args.replicas);
    Publication { client, args, options, node, journal, copies, progress }.run()
}

fn open_journal(client: &Client, args: &Args, node: &Node) -> io::Result<Journal> {
    let place = [&node.participant, args.topic.as_str(), args.partition.as_deref().unwrap_or("")];
    let open = |restart| Journal::open(place, &args.files, restart);
    let journal = open(args.restart)?;
    // Whoever purges a topic after a failed run means to start over.
    let is_emptied = || {
        let topic =
            client.json::<serde_json::Value>(client.on_topic(Method::GET, &args.topic, &[]));
        topic.is_ok_and(|topic| {
            topic["sample_count"] == 0 && topic["qos"]["durability"] != "volatile"
        })
    };
    if !(journal.is_ahead() && is_emptied()) {
        return Ok(journal);
    }
    output::tell(
        "note",
        "an earlier run stopped part-way, but the topic is empty now; starting over",
    );
    drop(journal);
    open(true)
}

fn lock(progress: &Mutex<Progress>) -> MutexGuard<'_, Progress> {
    progress.lock().unwrap_or_else(PoisonError::into_inner)
}

/// `None` for a stream.
fn file_size(path: &Path) -> Result<Option<u64>, Failure> {
    if path == STDIN {
        return Ok(None);
    }
    match path.metadata().map_err(|cause| Failure::in_file(path, cause))? {
        found if found.is_dir() => Err(Failure::in_file(path, "it is a directory; name its files")),
        found => Ok(found.is_file().then_some(found.len())),
    }
}

impl Publication<'_> {
    fn run(mut self) -> Result<(), Failure> {
        if self.journal.is_ahead() {
            let remark =
                "going on where an earlier run stopped; --restart publishes from the start";
            output::tell("note", remark);
        }
        let sent = self.args.files.iter().try_for_each(|path| self.send_input(path));
        let mut progress = lock(&self.progress);
        progress.clear_bar();
        if let Err(failure) = sent {
            if self.journal.is_ahead() {
                return Err(failure);
            }
            if self.journal.is_empty() && progress.in_doubt.is_none() {
                // An empty journal that stays behind does no harm.
                _ = self.journal.remove();
            }
            return Err(failure.and(progress.account()));
        }
        if self.journal.is_ahead() {
            return Err(changed("the input"));
        }
        // The journal stays, so that the next run waits for the same samples.
        progress.totals.replicas = self
            .copies
            .verdict()
            .map_err(|failure| failure.and(progress.account_without_copies()))?;
        if let Err(cause) = self.journal.remove() {
            let remark =
                format!("cannot remove the journal, so a new run needs --restart: {cause}");
            output::tell("warning", remark);
        }
        output::print(&serde_json::to_string(&progress.totals).map_err(Failure::new)?)
    }

    fn send_input(&mut self, path: &Path) -> Result<(), Failure> {
        let name = if path == STDIN { "stdin".to_owned() } else { path.display().to_string() };
        let unreadable = |error: feed::Error| refused(&name, &error, error.option());
        lock(&self.progress).begin(&name, file_size(path)?);
        let file = match path == STDIN {
            true => standard_input(),
            false => File::open(path),
        };
        let file = file.map_err(|cause| Failure::new(format!("{name}: {cause}")))?;
        let limits = self.node.limits.for_feeds();
        let splitter = Splitter::file(file, self.options, &limits).map_err(unreadable)?;
        let mut parts = Ahead::start(splitter).map_err(Failure::new)?;
        loop {
            let (warnings, chunk) = parts.step();
            for warning in warnings {
                lock(&self.progress).warn_once(warning.to_string());
            }
            let Some(chunk) = chunk else { break };
            self.send_part(&name, &chunk.map_err(unreadable)?)?;
        }
        lock(&self.progress).end_input();
        Ok(())
    }

    fn send_part(&mut self, name: &str, chunk: &Chunk) -> Result<(), Failure> {
        let mut copies = 0;
        let answer = match self.journal.compare(&chunk.body) {
            Earlier::Different => return Err(changed(name)),
            Earlier::Same { copies: had } if had >= self.copies.awaited().count() => {
                copies = had;
                None
            }
            // A stored part is sent again, under its old key, to wait for the copies that it lacked.
            Earlier::Same { .. } | Earlier::Nothing => {
                Some(self.post(chunk).map_err(|error| match error {
                    ClientError::Refused(why) if why.code == "idempotency_key_reused" => {
                        changed(name)
                    }
                    ClientError::Refused(why) => refused(name, &why.message, why.option.as_deref()),
                    error => Failure::new(error),
                })?)
            }
        };
        let mut progress = lock(&self.progress);
        match answer {
            None => progress.totals.resumed += chunk.records(),
            Some(Answer { accepted, warnings, skipped, repeated, replicas }) => {
                // A part with no good record has nothing to copy.
                copies = if accepted == 0 { self.copies.awaited().count() } else { replicas };
                if self.journal.is_ahead() && accepted > 0 && !repeated {
                    progress.warn_once("the node no longer knew a part that an earlier run stored, and has stored it anew".to_owned());
                }
                match repeated {
                    true => progress.totals.resumed += accepted,
                    false => progress.totals.accepted += accepted,
                }
                progress.totals.skipped += skipped.len() as u64;
                warnings.into_iter().for_each(|warning| progress.warn_once(warning));
                skipped.iter().for_each(|record| progress.tell("skipped", &record.message));
            }
        }
        if self.copies.note(name, chunk, copies) {
            progress.tell(
                "warning",
                "the wait for copies timed out; any further records are stored without waiting",
            );
        }
        progress.advance(chunk);
        let noted = self.journal.advance(&chunk.body, copies);
        noted.map_err(|cause| Failure::new(format!("cannot write the journal: {cause}")))
    }

    /// `repeated` in the answer is left set only if it was an earlier run that stored the part.
    fn post(&self, chunk: &Chunk) -> Result<Answer, ClientError> {
        let (mut backoff, mut failing_since) = (Backoff::new(), None::<Instant>);
        let mut may_be_stored = false;
        loop {
            lock(&self.progress).in_doubt = Some((chunk.first, chunk.last));
            let checked = failing_since.map_or(Ok(()), |_| self.check_node());
            let was_sent = checked.is_ok();
            let error = match checked.and_then(|()| self.try_post(chunk)) {
                Ok(answer) => {
                    return Ok(Answer { repeated: answer.repeated && !may_be_stored, ..answer });
                }
                Err(error) => error,
            };
            may_be_stored |= was_sent
                && (matches!(error, ClientError::NoAnswer(_))
                    || matches!(error.code(), Some("closed" | "storage_failed" | "internal")));
            let mut progress = lock(&self.progress);
            progress.in_doubt.take_if(|_| !may_be_stored);
            let is_first = failing_since.is_none();
            let failing = failing_since.get_or_insert_with(Instant::now).elapsed();
            if !error.is_passing() || failing >= self.args.retry_for {
                return Err(error);
            }
            if is_first {
                progress.tell("warning", &format!("{error}; trying again"));
            }
            drop(progress);
            backoff.pause();
        }
    }

    fn try_post(&self, chunk: &Chunk) -> Result<Answer, ClientError> {
        let request = self
            .client
            .on_topic(Method::POST, &self.args.topic, &["samples"])
            .query(&chunk.options.to_pairs())
            .query(&[("partition", &self.args.partition)])
            .query(&self.copies.awaited().to_pairs())
            .header("idempotency-key", self.journal.idempotency_key());
        match self.client.json(request.body(chunk.body.clone())) {
            Err(ClientError::Refused(why)) if why.code == "not_replicated" => {
                serde_json::from_value(why.effect).map_err(|cause| self.client.foreign(cause))
            }
            answer => answer,
        }
    }

    /// A node with another directory has neither the earlier parts nor their keys.
    fn check_node(&self) -> Result<(), ClientError> {
        let Node { participant, .. } = self.client.json(self.client.get(&["node"]))?;
        if participant == self.node.participant {
            return Ok(());
        }
        let cause = "another node has taken the place of the one that stored them";
        lock(&self.progress).cannot_resume = Some(cause.to_owned());
        let message = format!("the node is now {participant}, and not {}", self.node.participant);
        Err(ClientError::Refused(Refusal::own(message)))
    }
}

/// As a file, so that `< FILE` is read ahead and typed as a named file is.
fn standard_input() -> io::Result<File> {
    if io::stdin().is_terminal() {
        output::tell("note", "reading records from the terminal; end with Ctrl-D");
    }
    #[cfg(unix)]
    let own = std::os::fd::AsFd::as_fd(&io::stdin()).try_clone_to_owned();
    #[cfg(windows)]
    let own = std::os::windows::io::AsHandle::as_handle(&io::stdin()).try_clone_to_owned();
    own.map(File::from)
}

fn refused(input: &str, cause: &dyn Display, option: Option<&str>) -> Failure {
    let failure = Failure::new(format!("{input}: {cause}"));
    match option {
        Some("infer") => failure.and("the flag for that is --no-infer"),
        Some(option) => failure.and(format!("the flag for that is --{}", option.replace('_', "-"))),
        None => failure,
    }
}

fn changed(input: &str) -> Failure {
    Failure::new(format!("{input}, or how it is read, differs from what an unfinished run stored"))
        .and("--restart publishes from the start, beside what is already stored")
}
