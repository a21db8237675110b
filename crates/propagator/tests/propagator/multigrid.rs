//! Multigrid: its convergence, its sizes, and its set-up's way through files.

use std::array::from_fn;
use std::ops::ControlFlow;

use compute::{readable, writable};
use lattice::coarse::{CoarseMatrix, Pieces, Prolongation, ThirdLevel, box_counts, coarse_lattice};
use lattice::io::Format;
use lattice::{Action, Dirac, GaugeField, Parity, ReferenceDirac, SpinorField};
use propagator::report::Solve;
use propagator::{Error, Job, Method, Parameters, Progress, Solver, SolverOptions, Status};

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
            assert!(space.squared && !space.eigenvalues.is_empty() && space.eigenvalues.is_sorted());
            let (again, space_again) = run(3);
            assert!(space == space_again && solved.iter().zip(&again).all(|(a, b)| a.0.sites() == b.0.sites()));
        }
    }
}

#[test]
fn a_source_on_a_nearly_zero_mode_is_divided_by_its_eigenvalue() {
    // A gauge transform of the free field has twelve modes of eigenvalue m, and e is then 1/m times as large as r.
    let random = thermal_field("8x8x8x8");
    let region = random.lattice().region();
    let rotation = |site: usize| random.links()[site][0];
    let gauge = GaugeField::from_fn(random.lattice(), |site| {
        from_fn(|mu| {
            let ahead = from_fn(|nu| (region.coords(site)[nu] + usize::from(nu == mu)) % 8);
            rotation(site) * rotation(region.index(ahead).unwrap()).adjoint()
        })
    });
    let mut action = Action::from_mass(1e-3);
    action.boundary = [0.0; 4];
    let b = SpinorField::from_fn(gauge.lattice(), |site| [rotation(site).apply(&[1.0.into(); 3]); 4]);
    let mut solver = solver(&gauge, &action, 12);
    let (x, record) = solver.solve([b.clone()]).unwrap().remove(0);
    let expected =
        SpinorField::from_fn(gauge.lattice(), |site| b.sites()[site].map(|spin| spin.map(|z| z / action.mass)));
    assert!(x.distance(&expected) < 1e-9 * expected.norm());
    assert!(record.converged && record.method == "multigrid", "{record:?}");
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
fn a_quark_too_heavy_for_low_modes_still_gets_a_coarse_matrix_of_its_own_size() {
    let gauge = thermal_field("4x4x4x8");
    for kappa in [0.02, 0.001] {
        let action = Action::from_kappa(kappa);
        let mut solver = solver(&gauge, &action, 12);
        solve(&mut solver, 1);
        // M is its diagonal term, up to hops of norm 4.
        let is_near_diagonal = |square: &f64| (square.sqrt() - action.diagonal()).abs() < 8.0;
        let squares = &solver.deflation().unwrap().eigenvalues;
        assert!(!squares.is_empty() && squares.iter().all(is_near_diagonal), "{kappa}: {squares:?}");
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

#[test]
fn a_job_that_is_stopped_while_it_makes_levels_of_its_stored_vectors_keeps_them() {
    let folder = tempfile::tempdir().unwrap();
    thermal_field("4x4x4x8").save(folder.path().join("field"), Format::Nersc).unwrap();
    let mut parameters = Parameters::default();
    parameters.actions = vec![Action::from_kappa(0.15)];
    parameters.solver.method = Method::Multigrid;
    let job = Job::new(vec![folder.path().join("field")], parameters, folder.path().join("out"));
    let run = |stops: fn(&Progress) -> bool| {
        let mut set_up_matvecs = 0;
        let status = job.plan().unwrap().tasks[0].run(|progress| {
            set_up_matvecs = progress.set_up.map_or(set_up_matvecs, |_| progress.matvecs);
            if stops(progress) { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        });
        (status.unwrap(), set_up_matvecs)
    };
    let (Status::Stopped, with_filter) = run(|progress| progress.column > 0) else { panic!() };
    let (Status::Stopped, _) = run(|progress| progress.set_up.is_some()) else { panic!() };
    let (Status::Finished(report), without_filter) = run(|_| false) else { panic!() };
    assert!(report.converged && without_filter > 0 && 3 * without_filter < with_filter);
}

#[test]
fn the_third_level_inverts_the_coarse_operator_on_each_mode_and_on_its_part_in_one_box() {
    let gauge = thermal_field("8x4x4x16");
    let action = Action::from_kappa(0.14).with_clover(1.0);
    let dirac = Dirac::<f64>::new(&gauge, &action).unwrap();
    let vectors = (0..8).map(|seed| dirac.pack(&SpinorField::gaussian(gauge.lattice(), seed), Parity::Odd)).collect();
    let coarse = coarse_lattice(gauge.lattice(), dirac.lanes(), &action, 2.0);
    let h = CoarseMatrix::new(&dirac, &Prolongation::new(&dirac, &coarse, vectors));
    let mut modes = h.zeros(8);
    (0..).zip(&mut modes).for_each(|(seed, mode)| h.randomize(seed, mode));
    let counts = box_counts(gauge.lattice().dims(), coarse.dims(), 8);
    assert_eq!(counts, [2, 1, 1, 4]);
    let pieces = Pieces::new(&h, &readable(&modes), counts);
    let e: Vec<_> = (0..pieces.count()).step_by(16).flat_map(|first| pieces.projected_columns(&h, first)).collect();
    let third = ThirdLevel::new(pieces, &krylov::invert_large(&e).unwrap());

    modes[7][h.vector_len() / 4..].fill(0.0);
    let [mut products, mut found] = [8, 8].map(|vectors| h.zeros(vectors));
    h.add_even_odd(1.0, &readable(&modes), 0.0, &mut writable(&mut products));
    third.solve(&h, &readable(&products), &mut writable(&mut found));
    assert!(modes.iter().zip(&found).all(|(a, b)| a.iter().zip(b.iter()).all(|(a, b)| (a - b).abs() < 1e-11)));
}
