//! All that the program shows. A terminal gets a live status line and the warnings; a batch log gets a plain line for
//! each step. Rank 0 speaks for all ranks.

use std::cell::Cell;
use std::fmt::Display;
use std::io::{self, IsTerminal, Write};
use std::time::{Duration, Instant};

use indicatif::{HumanDuration, ProgressBar, ProgressFinish, ProgressStyle};
use lattice::{GaugeFixing, World};
use propagator::Progress;
use tracing::level_filters::LevelFilter;
use tracing_subscriber::filter::filter_fn;
use tracing_subscriber::prelude::*;

use crate::exit::{self, Exit, Failure, Result};

pub struct Terminal {
    world: World,
    status: ProgressBar,
    /// When the set-up at work began.
    set_up_start: Cell<Option<Instant>>,
}

impl Terminal {
    pub fn start(world: World, quiet: bool) -> Self {
        let is_live = world.is_root() && io::stderr().is_terminal() && !quiet;
        let status = if is_live {
            ProgressBar::new_spinner().with_finish(ProgressFinish::AndClear)
        } else {
            ProgressBar::hidden()
        };
        status.set_style(
            ProgressStyle::with_template("{spinner} {elapsed_precise} {wide_msg}")
                .unwrap_or(ProgressStyle::default_spinner()),
        );
        let level = match (world.is_root(), quiet) {
            (false, _) => LevelFilter::OFF,
            (true, true) => LevelFilter::WARN,
            (true, false) => LevelFilter::INFO,
        };
        // The status line shows each step, so a terminal is spared their log lines.
        let is_shown = filter_fn(move |event| *event.level() <= level && !(is_live && event.target() == "step"));
        let above = AboveStatus(status.clone());
        let lines = tracing_subscriber::fmt::layer()
            .with_target(false)
            .log_internal_errors(false)
            .with_writer(move || above.clone());
        let lines = if is_live { lines.without_time().boxed() } else { lines.boxed() };
        tracing_subscriber::registry().with(lines.with_filter(is_shown)).init();
        Self { world, status, set_up_start: Cell::new(None) }
    }

    /// Replaces the status line. The text is made only if there is one.
    pub fn status(&self, text: impl FnOnce() -> String) {
        if !self.status.is_hidden() {
            if self.status.message().is_empty() {
                self.status.enable_steady_tick(Duration::from_millis(200));
            }
            self.status.set_message(text());
        }
    }

    pub fn gauge_fixing(&self, fixing: &GaugeFixing) {
        self.status(|| format!("{} gauge, sweep {}, theta {:.1e}", fixing.gauge, fixing.sweeps, fixing.theta));
    }

    pub fn progress(&self, progress: &Progress) {
        let Progress { method, column, columns, matvecs, residual, cycles, set_up, .. } = *progress;
        progress.gauge_fixing.iter().for_each(|fixing| self.gauge_fixing(fixing));
        let start = self.set_up_start.get().unwrap_or_else(Instant::now);
        self.set_up_start.set(set_up.map(|_| start));
        if let Some(done) = set_up {
            self.status(|| format!("{method}, setting up: {:.0}%{}", 100.0 * done, time_left(start.elapsed(), done)));
        } else if !method.is_empty() {
            self.status(|| {
                let column = if columns > 0 { format!("column {} of {columns}, ", column + 1) } else { String::new() };
                let cycles =
                    cycles.map(|[cycle, good, all]| format!("cycle {cycle}, {good} of {all} pairs converged, "));
                format!("{column}{method}, {}{matvecs} matvecs, residual {residual:.1e}", cycles.unwrap_or_default())
            });
        }
    }

    /// Collective: writes a result, and a line end, to standard output. A reader that has gone away is no error.
    pub fn print(&self, text: impl Display) -> Result<()> {
        let written =
            self.status.suspend(|| if self.world.is_root() { writeln!(io::stdout(), "{text}") } else { Ok(()) });
        let result = match written {
            Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
                Err(Failure::input(format!("standard output: {error}")))
            }
            _ => Ok(()),
        };
        exit::agree(self.world, result)
    }

    /// Reports a failure, and returns the exit status that it calls for.
    pub fn fail(&self, failure: &Failure) -> Exit {
        if self.world.is_root() {
            // There is nowhere left to report that this failed.
            let _ = self.status.suspend(|| match failure {
                Failure::Message(_, message) => writeln!(io::stderr(), "error: {message}"),
                Failure::Clap(error) => error.print(),
            });
        }
        match failure {
            Failure::Message(exit, _) => *exit,
            Failure::Clap(error) if error.use_stderr() => Exit::BadUsage,
            Failure::Clap(_) => Exit::Done,
        }
    }
}

/// Nothing until enough is `done` to tell.
fn time_left(elapsed: Duration, done: f64) -> String {
    match done {
        0.05.. => format!(", about {} left", HumanDuration(elapsed.mul_f64((1.0 - done) / done))),
        _ => String::new(),
    }
}

impl Drop for Terminal {
    fn drop(&mut self) {
        self.status.finish_and_clear();
    }
}

#[derive(Clone)]
struct AboveStatus(ProgressBar);

impl Write for AboveStatus {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.suspend(|| io::stderr().write_all(bytes)).map(|()| bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
