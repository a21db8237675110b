//! How the program ends.

use std::fmt::Display;
use std::path::Path;

use lattice::World;

pub const HELP: &str = "Exit status: 0 all done; 1 bad input or an I/O failure; 2 bad usage; 3 some solve missed its \
                        tolerance; 75 stopped early, and the same command will resume.";

/// In order of precedence, should several apply.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Exit {
    Done,
    Missed,
    BadInput,
    BadUsage,
    Stopped,
}

impl Exit {
    pub fn done_if(converged: bool) -> Self {
        if converged { Self::Done } else { Self::Missed }
    }
}

impl From<Exit> for u8 {
    fn from(exit: Exit) -> Self {
        match exit {
            Exit::Done => 0,
            Exit::BadInput => 1,
            Exit::BadUsage => 2,
            Exit::Missed => 3,
            Exit::Stopped => 75,
        }
    }
}

pub type Result<T> = std::result::Result<T, Failure>;

#[derive(Debug)]
pub enum Failure {
    Message(Exit, String),
    /// A usage error, or a request for help, which clap prints in its own way.
    Clap(clap::Error),
}

impl Failure {
    pub fn input(message: impl Display) -> Self {
        Self::Message(Exit::BadInput, message.to_string())
    }

    pub fn in_file(path: &Path, problem: impl Display) -> Self {
        Self::input(format!("{}: {problem}", path.display()))
    }

    pub fn usage(message: impl Display) -> Self {
        Self::Message(Exit::BadUsage, message.to_string())
    }
}

/// Collective: fails on all ranks, with one status and message, if `result` is a failure on any.
pub fn agree<T>(world: World, result: Result<T>) -> Result<T> {
    if world.size() == 1 || !world.any(result.is_err()) {
        return result;
    }
    let (is_usage, message) = match &result {
        Ok(_) => (false, String::new()),
        Err(Failure::Message(exit, message)) => (*exit == Exit::BadUsage, message.clone()),
        Err(Failure::Clap(error)) => (true, error.to_string().trim_start_matches("error: ").into()),
    };
    let messages = world.gather(message.as_bytes());
    let rank = messages.iter().position(|message| !message.is_empty()).unwrap_or(0);
    let speaker = if rank == 0 { String::new() } else { format!("rank {rank}: ") };
    let message = speaker + &String::from_utf8_lossy(&messages[rank]);
    let is_usage = world.gather_values(u8::from(is_usage))[rank] == 1;
    Err(if is_usage { Failure::usage(message) } else { Failure::input(message) })
}

impl<E: std::error::Error + 'static> From<E> for Failure {
    fn from(error: E) -> Self {
        let error: Box<dyn std::error::Error> = Box::new(error);
        error.downcast().map_or_else(Self::input, |clap| Self::Clap(*clap))
    }
}
