//! Runs the `waystation` binary as real processes, on loopback and in temporary directories.
//!
//! A [`Node`] is a `serve`. Its client commands run to their end with [`Node::run`], or in the
//! background as a [`Process`]. Whatever is still running is killed when its handle is dropped.

#![allow(dead_code, reason = "each test program uses a part of the harness")]

use std::io::{BufRead, BufReader, Read, Write};
use std::path::{Path, PathBuf};
use std::process::{Child, ChildStdin, Command, Stdio};
use std::sync::mpsc::{Receiver, RecvTimeoutError, channel};
use std::time::{Duration, Instant};

use serde_json::Value;
use tempfile::TempDir;

/// Only a test that has failed waits this long.
const PATIENCE: Duration = Duration::from_secs(120);

/// The binary, with none of the caller's settings. `$BINARY_UNDER_TEST` names another build of it.
pub fn waystation(args: &[&str]) -> Command {
    let other = std::env::var_os("BINARY_UNDER_TEST");
    let mut command = Command::new(other.unwrap_or(env!("CARGO_BIN_EXE_waystation").into()));
    for (name, _) in std::env::vars_os() {
        if name.to_string_lossy().starts_with("WAYSTATION_") {
            command.env_remove(name);
        }
    }
    command.args(args);
    command
}

/// For plain HTTP on loopback, whatever proxies and authorities the machine has.
pub fn http_client() -> reqwest::blocking::ClientBuilder {
    waystation_api::http::install_crypto_provider();
    reqwest::blocking::Client::builder().no_proxy().tls_certs_only([])
}

/// JSON Lines with `n` from 1 to `count`.
pub fn numbered(count: u64) -> String {
    (1..=count).map(|n| format!("{{\"n\":{n}}}\n")).collect()
}

/// Asks until `look` has an answer.
#[track_caller]
pub fn eventually<T>(what: &str, mut look: impl FnMut() -> Option<T>) -> T {
    let began = Instant::now();
    loop {
        if let Some(answer) = look() {
            return answer;
        }
        assert!(began.elapsed() < PATIENCE, "gave up waiting until {what}");
        std::thread::park_timeout(Duration::from_millis(10));
    }
}

/// Asks with no pause, for a state that passes quickly.
#[track_caller]
pub fn watch(what: &str, mut has_come: impl FnMut() -> bool) {
    let began = Instant::now();
    while !has_come() {
        assert!(began.elapsed() < PATIENCE, "gave up waiting until {what}");
        std::thread::yield_now();
    }
}

/// How a command ended.
#[derive(Debug)]
pub struct Outcome {
    /// `None` if a signal ended it.
    pub code: Option<i32>,
    /// What had not been taken with [`Process::line`].
    pub stdout: String,
    pub stderr: String,
}

impl Outcome {
    /// Checks that it succeeded.
    #[track_caller]
    pub fn ok(self) -> Self {
        assert_eq!(self.code, Some(0), "{}", self.stderr);
        self
    }

    /// Checks that it failed with this code, and said this.
    #[track_caller]
    pub fn fails(self, code: i32, words: &str) -> Self {
        assert_eq!(self.code, Some(code), "{}", self.stderr);
        assert!(self.stderr.contains(words), "{words:?} is not in {:?}", self.stderr);
        self
    }

    /// The one JSON value that a success printed.
    #[track_caller]
    pub fn json(self) -> Value {
        serde_json::from_str(&self.ok().stdout).unwrap()
    }

    /// The JSON lines that a success printed.
    #[track_caller]
    pub fn rows(self) -> Vec<Value> {
        self.ok().stdout.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
    }
}

/// A running command whose output is read as it comes.
pub struct Process {
    child: Child,
    stdin: Option<ChildStdin>,
    stdout: Receiver<String>,
    stderr: Receiver<String>,
    /// The part of stderr that has been looked at.
    said: String,
}

fn lines_of(pipe: impl Read + Send + 'static) -> Receiver<String> {
    let (lines, receiver) = channel();
    std::thread::spawn(move || {
        BufReader::new(pipe).lines().map_while(Result::ok).try_for_each(|line| lines.send(line))
    });
    receiver
}

impl Process {
    pub fn spawn(command: &mut Command) -> Self {
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        let mut child = command.spawn().unwrap();
        let (stdout, stderr) = (child.stdout.take().unwrap(), child.stderr.take().unwrap());
        let (stdout, stderr) = (lines_of(stdout), lines_of(stderr));
        Self { stdin: child.stdin.take(), child, stdout, stderr, said: String::new() }
    }

    /// Writes to its standard input, which stays open. It may have exited without reading.
    pub fn feed(&mut self, input: impl AsRef<[u8]>) {
        _ = self.stdin.as_mut().unwrap().write_all(input.as_ref());
    }

    /// Waits for its next line of output.
    #[track_caller]
    pub fn line(&mut self) -> String {
        match self.stdout.recv_timeout(PATIENCE) {
            Ok(line) => line,
            Err(cause) => panic!("no line came ({cause}): {}", self.kill().stderr),
        }
    }

    /// Waits for its next `count` lines, as JSON.
    pub fn rows(&mut self, count: usize) -> Vec<Value> {
        (0..count).map(|_| serde_json::from_str(&self.line()).unwrap()).collect()
    }

    /// Waits for a further line of stderr with these words.
    #[track_caller]
    pub fn says(&mut self, words: &str) {
        while let Ok(line) = self.stderr.recv_timeout(PATIENCE) {
            self.said += &format!("{line}\n");
            if line.contains(words) {
                return;
            }
        }
        panic!("it never said {words:?}: {}", self.said);
    }

    /// Closes its input and waits for it to exit.
    #[track_caller]
    pub fn finish(&mut self) -> Outcome {
        self.stdin = None;
        self.wait()
    }

    /// SIGKILL.
    pub fn kill(&mut self) -> Outcome {
        self.child.kill().unwrap();
        self.wait()
    }

    /// Sends a signal and waits for it to exit.
    #[cfg(unix)]
    pub fn signal(&mut self, signal: rustix::process::Signal) -> Outcome {
        self.nudge(signal);
        self.wait()
    }

    /// Only sends a signal.
    #[cfg(unix)]
    pub fn nudge(&mut self, signal: rustix::process::Signal) {
        // Once it has been waited for, its id may be another process's.
        if self.child.try_wait().unwrap().is_none() {
            let id = rustix::process::Pid::from_child(&self.child);
            rustix::process::kill_process(id, signal).unwrap();
        }
    }

    #[track_caller]
    fn wait(&mut self) -> Outcome {
        let rest = |lines: &Receiver<String>, mut text: String| loop {
            match lines.recv_timeout(PATIENCE) {
                Ok(line) => text.extend([&line, "\n"]),
                Err(RecvTimeoutError::Disconnected) => return text,
                Err(RecvTimeoutError::Timeout) => panic!("it did not exit: {text}"),
            }
        };
        let stdout = rest(&self.stdout, String::new());
        let stderr = rest(&self.stderr, std::mem::take(&mut self.said));
        Outcome { code: self.child.wait().unwrap().code(), stdout, stderr }
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        _ = self.child.kill();
        _ = self.child.wait();
    }
}

/// What the ready line says.
pub struct Ready {
    pub http: String,
    pub link: String,
    pub participant: String,
}

impl Ready {
    #[track_caller]
    pub fn parse(line: &str) -> Self {
        let words: Vec<_> = line.split([' ', '=']).collect();
        let ["ready", "http", http, "link", link, "participant", participant] = words[..] else {
            panic!("not a ready line: {line:?}");
        };
        Self { http: http.into(), link: link.into(), participant: participant.into() }
    }
}

/// A `waystation serve` with a directory of its own, which goes when this is dropped.
pub struct Node {
    pub process: Process,
    /// Its HTTP address, as `host:port`.
    pub http: String,
    /// Its link address, for another node's `--peer`.
    pub link: String,
    pub participant: String,
    flags: Vec<String>,
    home: TempDir,
}

impl Node {
    /// Starts one on free ports, with these further flags, and waits until it is ready.
    pub fn start(flags: &[&str]) -> Self {
        let home = tempfile::tempdir().unwrap();
        let flags: Vec<_> = flags.iter().map(|&flag| flag.to_owned()).collect();
        let (process, Ready { http, link, participant }) =
            serve(home.path(), "127.0.0.1:0", "127.0.0.1:0", &flags);
        Self { process, http, link, participant, flags, home }
    }

    /// SIGKILL. The directory stays.
    pub fn kill(&mut self) {
        self.process.kill();
    }

    /// Kills it if it is running, and starts it again on the same directory and ports.
    pub fn restart(&mut self) {
        self.kill();
        let (process, ready) = serve(self.home.path(), &self.http, &self.link, &self.flags);
        (self.process, self.participant) = (process, ready.participant);
    }

    /// Starts it again, and kills it after this long or when it is ready, whichever is first.
    #[track_caller]
    pub fn start_and_kill(&mut self, after: Duration) {
        self.kill();
        self.process = spawn_serve(self.home.path(), "127.0.0.1:0", "127.0.0.1:0", &self.flags);
        _ = self.process.stdout.recv_timeout(after);
        let ended = self.process.kill();
        assert_eq!(ended.code, None, "it exited by itself: {}", ended.stderr);
    }

    /// Its data directory.
    pub fn data(&self) -> PathBuf {
        self.home.path().join("data")
    }

    /// Runs `verify` on its data directory.
    pub fn verify(&self) -> Outcome {
        Process::spawn(waystation(&["verify", "--data"]).arg(self.data())).finish()
    }

    pub fn url(&self) -> String {
        format!("http://{}", self.http)
    }

    /// Writes a file beside the data directory, and gives its path.
    pub fn file(&self, name: &str, content: impl AsRef<[u8]>) -> String {
        let path = self.home.path().join(name);
        std::fs::write(&path, content).unwrap();
        path.to_str().unwrap().to_owned()
    }

    /// A client command aimed at this node.
    pub fn command(&self, args: &[&str]) -> Command {
        let mut command = waystation(args);
        command.args(["--node", &self.url()]).env("XDG_STATE_HOME", self.home.path().join("state"));
        command
    }

    /// Starts a client command in the background.
    pub fn spawn(&self, args: &[&str]) -> Process {
        Process::spawn(&mut self.command(args))
    }

    /// Runs a client command to its end.
    pub fn run(&self, args: &[&str]) -> Outcome {
        self.spawn(args).finish()
    }

    /// Runs a client command on this standard input.
    pub fn pipe(&self, args: &[&str], input: impl AsRef<[u8]>) -> Outcome {
        let mut process = self.spawn(args);
        process.feed(input);
        process.finish()
    }

    /// Waits until it holds this many samples of a topic.
    pub fn await_samples(&self, topic: &str, count: u64) {
        eventually(&format!("{topic} has {count} samples"), || {
            let shown = serde_json::from_str::<Value>(&self.run(&["topic", "show", topic]).stdout);
            (shown.ok()?["sample_count"] == count).then_some(())
        });
    }
}

fn spawn_serve(home: &Path, http: &str, link: &str, flags: &[String]) -> Process {
    let mut command = waystation(&["serve", "--http", http, "--listen", link]);
    Process::spawn(command.arg("--data").arg(home.join("data")).args(flags))
}

fn serve(home: &Path, http: &str, link: &str, flags: &[String]) -> (Process, Ready) {
    // Between a kill and a restart, another test's connection may have the port for a moment.
    eventually("the node's ports are free", || {
        let mut process = spawn_serve(home, http, link, flags);
        match process.stdout.recv_timeout(PATIENCE) {
            Ok(line) => Some((process, Ready::parse(&line))),
            Err(_) => {
                let said = process.kill().stderr;
                assert!(said.contains("cannot listen"), "the node did not start: {said}");
                None
            }
        }
    })
}
