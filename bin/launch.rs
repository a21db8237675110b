//! Notices a start under `mpirun` or `srun`.

use lattice::World;

use crate::exit::Exit;

fn number(name: &str) -> Option<usize> {
    std::env::var(name).ok()?.parse().ok()
}

/// The processes that a launcher started, if it started several.
fn launched_tasks() -> Option<usize> {
    // A batch script has SLURM_NTASKS too, but is one process and no step.
    let is_step =
        number("SLURM_STEP_ID").is_some_and(|step| step < 1 << 31) || number("SLURM_PROCID").is_some_and(|id| id > 0);
    let slurm = number("SLURM_STEP_NUM_TASKS").or_else(|| number("SLURM_NTASKS").filter(|_| is_step));
    ["OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE"]
        .into_iter()
        .find_map(number)
        .or(slurm)
        .filter(|&tasks| tasks > 1)
}

/// Runs `job` on the ranks that were started. It is refused if several were, but cannot talk to each other.
pub fn with_world(job: impl FnOnce(World) -> Exit) -> Exit {
    let Some(tasks) = launched_tasks() else { return job(World::single()) };
    let refuse = |why: &str| {
        eprintln!("error: started as {tasks} tasks, but {why}. Separate copies would all write to the same output.");
        Exit::BadUsage
    };
    #[cfg(feature = "mpi")]
    return World::with_mpi(|world| match world.size() {
        1 => refuse("MPI sees only one; give srun the --mpi option that suits this MPI"),
        _ => job(world),
    })
    .unwrap_or_else(|error| refuse(&error.to_string()));
    #[cfg(not(feature = "mpi"))]
    refuse("this quarkprop was built without MPI; build it with `--features mpi`, or start one task")
}

/// Collective: the threads for a rank that shares its CPUs with other ranks, as it does when the launcher binds none.
pub fn threads_per_rank(world: World) -> Option<usize> {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let mut cpus = std::fs::read("/proc/sys/kernel/hostname").unwrap_or_default();
    cpus.extend(status.lines().filter(|line| line.starts_with("Cpus_allowed")).flat_map(str::bytes));
    let sharing = world.gather(&cpus).into_iter().filter(|other| *other == cpus).count();
    Some((std::thread::available_parallelism().ok()?.get() / sharing).max(1))
}
