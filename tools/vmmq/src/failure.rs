//! How a command ends early, and the exit status of each way.

use std::io;
use std::path::Path;
use std::process::ExitCode;

use ndis_host::Violation;

use crate::console::{self, printable_path};

pub type Outcome<T = ()> = Result<T, Failure>;

#[derive(Debug)]
pub enum Failure {
    /// The driver refused a request, broke a rule or missed an `expect`.
    Driver(String),
    Unusable(String),
    /// Whoever read the results has seen enough.
    ClosedPipe,
    /// The change is made, but Windows must restart to finish it.
    #[cfg(windows)]
    NeedsRestart,
}

impl Failure {
    pub fn in_file(path: &Path, cause: impl std::fmt::Display) -> Self {
        Self::Unusable(format!("{}: {cause}", printable_path(path)))
    }

    pub fn only_on(system: &str, feature: &str) -> Self {
        Self::Unusable(format!("{feature} runs on {system} only"))
    }

    pub fn report(self) -> ExitCode {
        let (message, status) = match self {
            Self::Driver(message) => (message, 1),
            Self::Unusable(message) => (message, 2),
            Self::ClosedPipe => return ExitCode::SUCCESS,
            #[cfg(windows)]
            Self::NeedsRestart => {
                console::note("restart Windows to finish the change");
                return ExitCode::from(3);
            }
        };
        console::say("error", &message);
        ExitCode::from(status)
    }
}

impl From<Violation> for Failure {
    fn from(violation: Violation) -> Self {
        Self::Driver(violation.to_string())
    }
}

/// Only for standard output. The error of any other file is given with that file's name.
impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        match error.kind() {
            io::ErrorKind::BrokenPipe => Self::ClosedPipe,
            _ => Self::Unusable(format!("cannot write to standard output: {error}")),
        }
    }
}
