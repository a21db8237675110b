//! The program's steps, made by a user in public calls.

use std::ops::ControlFlow;

use lattice::{Action, Dirac, ReferenceDirac, SpinorField};
use propagator::{
    Error, FileFormat, Parameters, Propagator, QuarkSmearing, RightHandSide, Solver, SolverOptions, Source, Steps,
    WriteOptions,
};

use crate::{lattice, run_job, thermal_field};

const GO_ON: ControlFlow<()> = ControlFlow::Continue(());

fn parameters_for(actions: Vec<Action>) -> Parameters {
    let mut parameters = Parameters::default();
    parameters.actions = actions;
    parameters
}

#[test]
fn a_guess_saves_matvecs_and_a_wild_one_does_no_harm() {
    let gauge = thermal_field("4x4x4x8");
    let action = Action::from_kappa(0.14);
    let b = SpinorField::gaussian(gauge.lattice(), 1);
    let mut solver = Solver::new(&gauge, &action, &SolverOptions::default()).unwrap();
    let mut from =
        |guess| solver.solve_watched([RightHandSide::with_guess(b.clone(), guess)], |_| GO_ON).unwrap().remove(0);
    let first = from(None);
    let again = from(Some(first.solution.clone()));
    assert!(again.record.converged && again.record.matvecs <= 4 && first.record.matvecs > 50);
    let wild = from(Some(SpinorField::from_fn(gauge.lattice(), |_| [[1e200.into(); 3]; 4])));
    let product = ReferenceDirac::new(&gauge, &action).apply(&wild.solution);
    assert!(product.distance(&b) < 1e-10 * b.norm());
}

#[test]
fn a_watcher_stops_a_solver_that_owns_its_field_and_it_goes_on_in_another_thread() {
    let gauge = thermal_field("4x4x4x8");
    let b = SpinorField::gaussian(gauge.lattice(), 1);
    let mut solver = Solver::owning(1, gauge, &Action::from_kappa(0.14), &SolverOptions::default()).unwrap();
    let stopped = solver.solve_watched([b.clone().into()], |_| ControlFlow::Break(()));
    assert!(matches!(stopped, Err(Error::Stopped)));
    let finish = move || {
        let mut residuals = Vec::new();
        let solved = solver.solve_watched([b.into()], |progress| {
            residuals.push(progress.residual);
            GO_ON
        });
        (solved.unwrap().remove(0).record, residuals)
    };
    let (record, residuals) = std::thread::spawn(finish).join().unwrap();
    assert!(record.converged && residuals[0] > 1e-3 && residuals[residuals.len() - 1] < 1e-9);
}

#[test]
fn public_calls_give_the_jobs_smeared_correlators_through_every_file_format() {
    let gauge = thermal_field("4x4x4x4");
    let action = Action::from_kappa(0.12).with_clover(1.2);
    let source = Source::Point([1, 0, 2, 3]);
    let mut parameters = parameters_for(vec![action]);
    parameters.sources = vec![source.clone()];
    parameters.smear = Some(Steps(1.0, 3));
    parameters.ape = Some(Steps(2.5, 2));
    parameters.smear_sink = true;
    let report = run_job(&gauge, &parameters);

    let smearing = QuarkSmearing::new(&gauge, parameters.smear, parameters.ape).unwrap();
    let prepared = source.prepare(&action, &smearing).unwrap();
    let solved = Solver::new(&gauge, &action, &SolverOptions::default()).unwrap().propagator_from(&prepared).unwrap();
    let folder = tempfile::tempdir().unwrap();
    for format in [FileFormat::Scidac, FileFormat::ScidacPairs, FileFormat::Milc, FileFormat::Npy] {
        let path = folder.path().join(format!("{format:?}"));
        let mut options = WriteOptions::default();
        options.format = format;
        solved.write(&path, &prepared, &options).unwrap();
        let mut read = match format {
            FileFormat::Npy => Propagator::read_as(&path, gauge.lattice(), &action, &source).unwrap(),
            _ => Propagator::read(&path, gauge.lattice()).unwrap(),
        };
        assert_eq!((read.action(), read.source()), (&action, &source));
        read.smear_sink(&smearing).unwrap();
        let correlators = read.correlators([0, 0, 0]);
        for (found, expected) in correlators.pion().iter().zip(report.propagators[0].at_rest.pion()) {
            assert!((found / expected - 1.0).abs() < 1e-8, "{format:?}");
        }
        assert!(Propagator::read_as(&path, &lattice("4x4x4x8"), &action, &source).is_err());
    }
}

#[test]
fn two_actions_with_one_kappa_are_kept_apart() {
    let gauge = thermal_field("4x4x4x4");
    let actions = [Action::from_kappa(0.12), Action::from_kappa(0.12).with_clover(1.5)];
    let together = run_job(&gauge, &parameters_for(actions.to_vec()));
    assert_ne!(together.propagators[0].files, together.propagators[1].files);
    for (action, entry) in actions.into_iter().zip(&together.propagators) {
        let alone = run_job(&gauge, &parameters_for(vec![action]));
        assert_eq!(entry.at_rest.pion(), alone.propagators[0].at_rest.pion());
    }
}

#[test]
#[should_panic(expected = "another lattice")]
fn an_operator_refuses_a_field_of_another_lattice_with_the_same_volume() {
    let dirac = Dirac::<f64>::new(&thermal_field("4x4x4x8"), &Action::from_kappa(0.12)).unwrap();
    dirac.apply(&SpinorField::gaussian(&lattice("8x4x4x4"), 1));
}

#[test]
#[should_panic(expected = "block")]
fn an_operator_refuses_inputs_and_outputs_that_do_not_pair_up() {
    let dirac = Dirac::<f64>::new(&thermal_field("4x4x4x4"), &Action::from_kappa(0.12)).unwrap();
    let x = dirac.zeros();
    dirac.apply_even_odd(&[&x, &x], &mut [&mut dirac.zeros()]);
}
