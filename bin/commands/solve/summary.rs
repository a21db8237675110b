//! What `solve` prints of a task: its plan before, or its report after.

use propagator::report::{Report, Solve};
use propagator::{Method, StageOutline, Task};

pub fn of_task(task: &Task<'_>, method: Method) -> String {
    let basis = task.basis.map(|(m, k)| format!(", basis {m}, keep {k}")).unwrap_or_default();
    let multigrid = task.near_null_vectors.map(|n| format!(", {n} near-null vectors")).unwrap_or_default();
    let undeflated =
        task.memory_undeflated.map(|less| format!(" ({less} if auto does not deflate)")).unwrap_or_default();
    format!(
        "{} ({}) -> {}\n  {} solves by {}, {} at a time{basis}{multigrid}{}\n  memory {} a process{undeflated}\n  disk {}, and {} more while running",
        task.gauge_file.display(),
        task.dims,
        task.folder.display(),
        task.solves,
        method,
        task.block,
        of_stages(task),
        task.memory,
        task.disk,
        task.checkpoint_disk,
    )
}

/// Nothing unless the quarks have names.
fn of_stages(task: &Task<'_>) -> String {
    if task.stages.iter().all(|stage| stage.quarks.is_empty()) {
        return String::new();
    }
    let line = |StageOutline { kappa, quarks, columns, sequential_columns, hadrons, .. }: &StageOutline| {
        let name = if *columns == 0 { "the opposite twist".into() } else { format!("quark {}", quarks.join(" = ")) };
        format!(
            "\n    {name}, kappa {kappa}: {columns} columns, {sequential_columns} sequential ones, then {hadrons} hadron(s)"
        )
    };
    format!(
        "{}\n  at most {} propagator(s) in memory, and {} waiting on disk",
        task.stages.iter().map(line).collect::<String>(),
        task.propagators_in_memory,
        task.propagators_waiting
    )
}

pub fn of_report(report: &Report) -> String {
    let line = |(name, solves): (String, &Vec<Solve>)| {
        let mut methods: Vec<&str> = solves.iter().map(|solve| solve.method.as_str()).collect();
        methods.dedup();
        let matvecs: usize = solves.iter().map(|solve| solve.matvecs).sum();
        let worst = solves.iter().fold(0.0, |worst, solve| solve.residual.max(worst));
        let missed = match solves.iter().filter(|solve| !solve.converged).count() {
            0 => String::new(),
            count => format!(", {count} MISSED the tolerance"),
        };
        format!(
            "  {name}: {} columns by {}, {matvecs} matvecs, largest residual {worst:.1e}{missed}\n",
            solves.len(),
            methods.join(" + ")
        )
    };
    let of_quark = |kappa: f64, source| format!("kappa {kappa}, {source}");
    let propagators = report.propagators.iter().map(|entry| (of_quark(entry.kappa, &entry.source), &entry.solves));
    let noise = report.noise.iter().map(|entry| (of_quark(entry.kappa, &entry.source), &entry.solves));
    let sequential = report.three_points.iter().map(|entry| {
        (format!("{}, sink {}, line {}, {}", entry.hadron, entry.sink.time, entry.line, entry.source), &entry.solves)
    });
    let lines: String = propagators.chain(noise).chain(sequential).map(line).collect();
    let seconds: f64 = report.runs.iter().flat_map(|run| run.seconds.values()).sum();
    format!("{lines}  {} matvecs in {seconds:.1} s", report.matvecs)
}
