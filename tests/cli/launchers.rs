//! The environments that `srun`, `mpirun` and their like give to a task.

use crate::{Sandbox, expect};

const SRUN: [(&str, &str); 4] =
    [("SLURM_STEP_ID", "0"), ("SLURM_STEP_NUM_TASKS", "4"), ("SLURM_NTASKS", "4"), ("SLURM_PROCID", "0")];

#[test]
#[cfg(not(feature = "mpi"))]
fn several_tasks_without_mpi_are_refused() {
    let sandbox = Sandbox::with_field("2x2x2x2");
    let run = |variables: &[(&str, &str)]| {
        sandbox.command("solve --gauge g --kappa 0.1").envs(variables.iter().copied()).output().unwrap()
    };
    let launchers = [
        &[("OMPI_COMM_WORLD_SIZE", "2")][..],
        &[("PMI_SIZE", "4")],
        &[("SLURM_NTASKS", "2"), ("SLURM_STEP_ID", "0")],
        &[("PMIX_RANK", "3")],
        &[("PALS_RANKID", "1")],
        &[("PALS_RANKID", "0"), ("PALS_LOCAL_SIZE", "2")],
    ];
    for variables in launchers {
        let (_, log) = expect(2, &run(variables));
        assert!(log.contains("without MPI") && log.contains("--independent"), "{log}");
    }
    expect(0, &run(&[("SLURM_NTASKS", "8"), ("SLURM_PROCID", "0")]));
    expect(0, &run(&[("OMPI_COMM_WORLD_SIZE", "1"), ("PMIX_RANK", "0")]));
}

#[test]
fn help_and_independent_tasks_work_inside_srun() {
    let sandbox = Sandbox::with_field("2x2x2x2");
    let run = |line: &str, more: &[(&str, &str)]| {
        expect(0, &sandbox.command(line).envs(SRUN).envs(more.iter().copied()).output().unwrap()).0
    };
    assert!(run("--version", &[]).contains(env!("CARGO_PKG_VERSION")));
    assert!(run("solve --help", &[]).contains("--shard"));
    run("solve --gauge g --kappa 0.1 --independent --out flag", &[]);
    run("solve --gauge g --kappa 0.1 --out variable", &[("QUARKPROP_INDEPENDENT", "1")]);
    sandbox.write("run.toml", "gauge = 'g'\nkappa = 0.1\nindependent = true\nout = 'key'");
    run("solve run.toml", &[]);
    sandbox.ok("verify flag/g variable/g key/g");
    #[cfg(not(feature = "mpi"))]
    assert!(run("solve --gauge g --kappa 0.1 --shard 0/4", &[]).contains("report.json"));
}

#[test]
fn a_partly_resubmitted_array_keeps_its_shards() {
    let sandbox = Sandbox::new();
    sandbox.write("configs/spectrum.toml", "gauge = '../g.*'\nkappa = 0.1\nout = '../o'");
    sandbox.ok("generate --dims 2x2x2x2 --beta 6 --sweeps 1 --separation 1 --count 14 --out g");
    let mut task = sandbox.shell("bash \"$SCRIPT\"");
    task.env("SCRIPT", crate::in_repository("configs/slurm-array.sh"));
    expect(0, &task.envs([("SLURM_ARRAY_TASK_ID", "3"), ("SLURM_ARRAY_TASK_COUNT", "2")]).output().unwrap());
    assert_eq!(sandbox.list("o"), ["g.0004", "g.0014"]);
}
