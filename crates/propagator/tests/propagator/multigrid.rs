//! Multigrid: its convergence, its sizes, and its set-up's way through files.

use std::ops::ControlFlow;

use lattice::{Action, GaugeField, ReferenceDirac, SpinorField};
use propagator::report::Solve;
use propagator::{Error, Method, Solver, SolverOptions};

use crate::thermal_field;

/// One outer step.
const MATVECS_PER_STEP: usize = 11;

fn solver<'g>(gauge: &'g GaugeField, action: &Action, columns: usize) -> Solver<'g> {
    let mut options = SolverOptions::default();
    options.method = Method::Multigrid;
    Solver::expecting(columns, gauge, action, &options).unwrap()
}

/// Solves random sources, and judges each by the reference operator.
fn solve(solver: &mut Solver<'_>, columns: u64) -> Vec<(SpinorField, Solve)> {
    let sources: Vec<_> = (0..columns).map(|seed| SpinorField::gaussian(solver.gauge().lattice(), seed)).collect();
    let solved = solver.solve(sources.clone()).unwrap();
    for (b, (x, record)) in sources.iter().zip(&solved) {
        assert!(ReferenceDirac::new(solver.gauge(), solver.action()).apply(x).distance(b) < 1e-10 * b.norm());
        assert_eq!(record.method, "multigrid");
    }
    solved
}

#[test]
fn few_outer_steps_from_heavy_to_critical_quarks_and_the_same_bits_for_any_threads() {
    let gauge = thermal_field("8x8x8x8");
    for kappa in [0.12, 0.15, 0.16] {
        let run = |threads| {
            let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
            pool.install(|| {
                let mut solver = solver(&gauge, &Action::from_kappa(kappa), 500);
                (solve(&mut solver, 4), solver.deflation().unwrap().clone())
            })
        };
        let (solved, space) = run(2);
        assert!(solved[1..].iter().all(|(_, record)| record.matvecs < 30 * MATVECS_PER_STEP), "{kappa}");
        if kappa == 0.16 {
            assert!(!space.eigenvalues.is_empty(), "a critical quark's coarse level is deflated");
            let (again, space_again) = run(3);
            assert!(space == space_again && solved.iter().zip(&again).all(|(a, b)| a.0.sites() == b.0.sites()));
        }
    }
}

#[test]
fn any_even_extents_with_clover_and_anisotropy() {
    let mut action = Action::from_mass(-0.1).with_clover(1.2);
    action.xi0 = 2.0;
    action.boundary = [0.3, 0.0, 0.0, 1.0];
    for dims in ["2x2x2x2", "6x6x6x6", "10x2x4x14"] {
        solve(&mut solver(&thermal_field(dims), &action, 12), 2);
    }
}

#[test]
fn a_stored_set_up_spares_the_filter_for_its_own_mass_and_for_another() {
    let gauge = thermal_field("8x4x4x8");
    let [light, heavier] = [0.155, 0.15].map(Action::from_kappa);
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("set-up");
    let mut first = solver(&gauge, &light, 12);
    let made = solve(&mut first, 2);
    first.save_deflation(&path).unwrap();

    let mut same = solver(&gauge, &light, 12);
    same.load_deflation(&path).unwrap();
    let mut other = solver(&gauge, &heavier, 12);
    assert!(other.load_deflation(&path).unwrap_err().to_string().contains("another operator"));
    other.share_set_up(&path).unwrap();
    for solver in [&mut same, &mut other] {
        let solved = solve(solver, 2);
        assert!(solved[0].1.matvecs + 400 < made[0].1.matvecs);
        assert!(solved[1].1.matvecs <= made[1].1.matvecs + MATVECS_PER_STEP);
    }
    assert_eq!(other.deflation().unwrap().multigrid.as_ref().unwrap().shared_from, Some(light.kappa()));
    assert!(solver(&gauge, &heavier.with_clover(1.0), 12).share_set_up(&path).is_err());
}

#[test]
fn the_set_up_shows_its_progress_and_can_be_stopped() {
    let gauge = thermal_field("4x4x4x8");
    let mut solver = solver(&gauge, &Action::from_kappa(0.15), 12);
    let mut parts = Vec::new();
    let stopped = solver.solve_watched([SpinorField::gaussian(gauge.lattice(), 1).into()], |progress| {
        parts.push(progress.set_up.unwrap());
        if progress.set_up > Some(0.1) { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    });
    assert!(matches!(stopped, Err(Error::Stopped)) && parts.is_sorted() && parts[parts.len() - 1] < 0.2);
    solve(&mut solver, 1);
}
