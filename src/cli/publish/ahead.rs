//! Cutting an input's next part while the last one is being sent.

use std::io;
use std::sync::mpsc::{Receiver, sync_channel};
use std::thread::{self, JoinHandle};

use waystation_api::feed::{self, Chunk, Splitter, Warning};

/// A part, or the end of the input, with the warnings that came up on the way to it.
type Step = (Vec<Warning>, Option<Result<Chunk, feed::Error>>);

/// A splitter that is one part ahead, on a thread. Dropping it does not wait for the thread, which
/// may be waiting for a pipe.
pub struct Ahead {
    steps: Receiver<Step>,
    thread: Option<JoinHandle<()>>,
}

impl Ahead {
    pub fn start(mut splitter: Splitter) -> io::Result<Self> {
        let (sender, steps) = sync_channel(0);
        let split = move || {
            loop {
                let chunk = splitter.next();
                let is_last = chunk.is_none();
                if sender.send((splitter.take_warnings(), chunk)).is_err() || is_last {
                    return;
                }
            }
        };
        Ok(Self { steps, thread: Some(thread::Builder::new().name("split".into()).spawn(split)?) })
    }

    pub fn step(&mut self) -> Step {
        self.steps.recv().unwrap_or_else(|_| {
            // A thread that failed must not pass for the end of the input.
            if let Some(Err(panic)) = self.thread.take().map(JoinHandle::join) {
                std::panic::resume_unwind(panic);
            }
            (Vec::new(), None)
        })
    }
}
