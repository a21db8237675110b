//! Requests to stop: a signal, or the time limit.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use signal_hook::consts::{SIGINT, SIGTERM, SIGUSR1, SIGXFSZ};

use crate::exit::Result;

pub struct Stop {
    signalled: Arc<AtomicBool>,
    deadline: Option<Instant>,
}

impl Stop {
    /// From now on the signals only ask to stop.
    pub fn arm(time_limit: Option<Duration>) -> Result<Self> {
        let signalled = Arc::default();
        for signal in [SIGTERM, SIGINT, SIGUSR1] {
            signal_hook::flag::register(signal, Arc::clone(&signalled))?;
        }
        // A limit on file size then fails the write, as a full disk does, instead of killing the process.
        signal_hook::flag::register(SIGXFSZ, Arc::default())?;
        Ok(Self { signalled, deadline: time_limit.and_then(|limit| Instant::now().checked_add(limit)) })
    }

    pub fn is_requested(&self) -> bool {
        self.signalled.load(Ordering::Relaxed) || self.deadline.is_some_and(|deadline| Instant::now() >= deadline)
    }
}

/// Seconds, a number with `s`, `m`, `h` or `d`, or `[H:]MM:SS`.
pub fn parse_duration(text: &str) -> std::result::Result<Duration, String> {
    let lower = text.trim().to_ascii_lowercase();
    let units = [('s', 1.0), ('m', 60.0), ('h', 3600.0), ('d', 86400.0)];
    let seconds = match units.iter().find_map(|&(letter, size)| Some((lower.strip_suffix(letter)?, size))) {
        Some((number, size)) => number.trim().parse::<f64>().ok().map(|number| number * size),
        None if lower.matches(':').count() > 2 => None,
        None => lower.split(':').try_fold(0.0, |sum, part| Some(60.0 * sum + part.parse::<f64>().ok()?)),
    };
    seconds
        .and_then(|seconds| Duration::try_from_secs_f64(seconds).ok())
        .ok_or("write a time as 90, 30m, 2h or 1:30:00".into())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn times_in_every_form() {
        for (text, seconds) in [("90", 90.0), ("0.5s", 0.5), ("30M", 1800.0), ("1.5h", 5400.0), ("1:30:05", 5405.0)] {
            assert_eq!(parse_duration(text).unwrap().as_secs_f64(), seconds);
        }
        assert!(["", "-1", "nan", "1e400", "soon", "1:2:3:4"].iter().all(|text| parse_duration(text).is_err()));
    }
}
