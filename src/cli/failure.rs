//! The ways in which a command ends early, and their exit codes.

use std::fmt::Display;
use std::io;
use std::path::Path;
use std::process::ExitCode;

use super::output::tell;

#[derive(Debug, PartialEq)]
pub enum Failure {
    /// The command line or the configuration is wrong.
    Usage(String),
    Failed(String),
    /// Whoever read the output has had enough, as `head` does.
    OutputClosed,
    /// The log has told of it, and only this exit code is left to give.
    Logged(u8),
}

impl Failure {
    pub fn new(message: impl Display) -> Self {
        Self::Failed(message.to_string())
    }

    pub fn usage(message: impl Display) -> Self {
        Self::Usage(message.to_string())
    }

    pub fn in_file(path: &Path, cause: impl Display) -> Self {
        Self::new(format!("{}: {cause}", path.display()))
    }

    pub fn of_output(error: io::Error) -> Self {
        match error.kind() {
            io::ErrorKind::BrokenPipe => Self::OutputClosed,
            _ => Self::new(format!("cannot write the output: {error}")),
        }
    }

    /// Adds what the user should know next.
    pub fn and(self, remark: impl Display) -> Self {
        self.map(|message| format!("{message}\n{remark}"))
    }

    pub fn map(self, reword: impl FnOnce(String) -> String) -> Self {
        match self {
            Self::Usage(message) => Self::Usage(reword(message)),
            Self::Failed(message) => Self::Failed(reword(message)),
            Self::OutputClosed | Self::Logged(_) => self,
        }
    }

    /// What is still to be said, and the exit code.
    pub fn into_parts(self) -> (String, u8) {
        match self {
            Self::Usage(message) => (message, 2),
            Self::Failed(message) => (message, 1),
            Self::OutputClosed => (String::new(), 0),
            Self::Logged(code) => (String::new(), code),
        }
    }

    pub fn report(self) -> ExitCode {
        let (message, code) = self.into_parts();
        for (index, line) in message.lines().enumerate() {
            tell(if index == 0 { "error" } else { "note" }, line);
        }
        ExitCode::from(code)
    }
}
