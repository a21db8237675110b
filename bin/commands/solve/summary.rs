//! What `solve` prints of a task: its plan before, or its report after.

use propagator::report::{Report, Solve};
use propagator::{Method, Source, Task};

pub fn of_task(task: &Task<'_>, method: Method) -> String {
    let basis = task.basis.map(|(m, k)| format!(", basis {m}, keep {k}")).unwrap_or_default();
    let multigrid = task.near_null_vectors.map(|n| format!(", {n} near-null vectors")).unwrap_or_default();
    let undeflated =
        task.memory_undeflated.map(|less| format!(" ({less} if auto does not deflate)")).unwrap_or_default();
    format!(
        "{} ({}) -> {}\n  {} solves by {}, {} at a time{basis}{multigrid}\n  memory {} a process{undeflated}\n  disk {}, and {} more while running",
        task.gauge_file.display(),
        task.dims,
        task.folder.display(),
        task.solves,
        method,
        task.block,
        task.memory,
        task.disk,
        task.checkpoint_disk,
    )
}

pub fn of_report(report: &Report) -> String {
    let line = |(kappa, source, solves): (f64, &Source, &Vec<Solve>)| {
        let mut methods: Vec<&str> = solves.iter().map(|solve| solve.method.as_str()).collect();
        methods.dedup();
        let matvecs: usize = solves.iter().map(|solve| solve.matvecs).sum();
        let worst = solves.iter().fold(0.0, |worst, solve| solve.residual.max(worst));
        let missed = match solves.iter().filter(|solve| !solve.converged).count() {
            0 => String::new(),
            count => format!(", {count} MISSED the tolerance"),
        };
        format!(
            "  kappa {kappa}, {source}: {} columns by {}, {matvecs} matvecs, largest residual {worst:.1e}{missed}\n",
            solves.len(),
            methods.join(" + ")
        )
    };
    let propagators = report.propagators.iter().map(|entry| (entry.kappa, &entry.source, &entry.solves));
    let lines: String = propagators
        .chain(report.noise.iter().map(|entry| (entry.kappa, &entry.source, &entry.solves)))
        .map(line)
        .collect();
    let seconds: f64 = report.runs.iter().flat_map(|run| run.seconds.values()).sum();
    format!("{lines}  {} matvecs in {seconds:.1} s", report.matvecs)
}
