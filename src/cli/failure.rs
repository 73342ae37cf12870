//! The ways in which a command ends early, and their exit codes.

use std::fmt::Display;
use std::io;
use std::path::Path;
use std::process::ExitCode;

use super::output::tell;

#[derive(Debug)]
pub enum Failure {
    /// The command line or the configuration is wrong.
    Usage(String),
    Failed(String),
    /// Whoever read the output has had enough, as `head` does.
    OutputClosed,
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
        match self {
            Self::Usage(message) => Self::Usage(format!("{message}\n{remark}")),
            Self::Failed(message) => Self::Failed(format!("{message}\n{remark}")),
            Self::OutputClosed => self,
        }
    }

    pub fn report(self) -> ExitCode {
        let (message, code) = match self {
            Self::Usage(message) => (message, 2),
            Self::Failed(message) => (message, 1),
            Self::OutputClosed => return ExitCode::SUCCESS,
        };
        for (index, line) in message.lines().enumerate() {
            tell(if index == 0 { "error" } else { "note" }, line);
        }
        ExitCode::from(code)
    }
}
