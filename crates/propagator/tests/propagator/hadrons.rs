//! Hadrons of two quarks and three-point functions, against their identities.

use std::f64::consts::TAU;

use lattice::{Action, Complex64, GaugeField, LinkSmearing};
use propagator::{
    HadronKind, Line, Projector, Propagator, QuarkSmearing, SequentialSource, Sink, Solver, SolverOptions, Source,
    Steps,
};

use crate::thermal_field;

fn solver<'g>(gauge: &'g GaugeField, action: &Action) -> Solver<'g> {
    let mut options = SolverOptions::default();
    options.tolerance = 1e-13;
    Solver::new(gauge, action, &options).unwrap()
}

fn quark(action: &Action, source: [usize; 4], smearing: &QuarkSmearing<'_>) -> Propagator {
    let source = Source::Point(source).prepare(action, smearing).unwrap();
    solver(smearing.gauge(), action).propagator_from(&source).unwrap()
}

/// C₃ by transfer, current and time, and the quark with its sink smeared.
fn three_point(
    quark: &Propagator,
    sink: &Sink,
    line: Line,
    smearing: &QuarkSmearing<'_>,
    transfers: &[[i32; 3]],
) -> (Vec<Vec<Vec<Complex64>>>, Propagator) {
    let mut smeared = quark.clone();
    smeared.smear_sink(smearing).unwrap();
    let source = SequentialSource::new(&smeared, sink, line, smearing).unwrap();
    let solved =
        solver(smearing.gauge(), source.action()).solve(source.columns(&Vec::from_iter(0..12)).unwrap()).unwrap();
    let sequential =
        Propagator::new(solved.into_iter().map(|(x, _)| x).collect(), source.action(), quark.source()).unwrap();
    (quark.three_point(&sequential, smearing.gauge(), transfers).unwrap(), smeared)
}

fn two_point(quark: &Propagator, sink: &Sink, momentum: [i32; 3]) -> Complex64 {
    let all = quark.correlators(momentum);
    if sink.projector.is_some() { all.nucleon[sink.time] } else { all.mesons[15][sink.time] }
}

/// Each sink and line, with the number of quarks on that line.
fn lines(time: usize) -> [(Sink, Line, f64); 3] {
    let nucleon = Sink::nucleon(time, Projector::Unpolarised);
    [(Sink::pion(time), Line::U, 1.0), (nucleon, Line::U, 2.0), (nucleon, Line::D, 1.0)]
}

fn general_action() -> Action {
    let mut action = Action::from_kappa(0.12).with_clover(1.2);
    (action.links, action.twist, action.xi0) = (LinkSmearing::Stout(0.1, 1), 0.05, 1.3);
    action.boundary = [0.3, 0.0, 1.0, 0.6];
    action
}

#[test]
fn the_conserved_charge_steps_at_the_source_and_at_a_wrapped_smeared_sink() {
    let gauge = thermal_field("4x2x6x8");
    let smearing = QuarkSmearing::new(&gauge, Some(Steps(1.0, 3)), Some(Steps(2.5, 2))).unwrap();
    let mut open = Action::from_kappa(0.12).with_clover(1.2);
    open.open = true;
    for (action, start) in [(Action::from_kappa(0.125).with_clover(1.5), 6), (general_action(), 5), (open, 2)] {
        let quark = quark(&action, [3, 1, 2, start], &smearing);
        for (mut sink, line, count) in lines(4) {
            sink.momentum = [1, 0, -1];
            let (values, smeared) = three_point(&quark, &sink, line, &smearing, &[[0; 3]]);
            let step = count * two_point(&smeared, &sink, sink.momentum);
            let charge = &values[0][19];
            for t in 0..8 {
                let expected = step * (f64::from(t == 0) - f64::from(t == 4));
                assert!(
                    (charge[t] - charge[(t + 7) % 8] - expected).norm() < 1e-9 * step.norm(),
                    "{sink:?} {line} {t}"
                );
            }
        }
    }
}

/// At the sink the current takes its momentum from the hadron.
#[test]
fn the_divergence_of_the_conserved_current_vanishes_at_any_transfer() {
    let extents = [4, 6, 2];
    let gauge = thermal_field("4x6x2x6");
    let smearing = QuarkSmearing::none(&gauge);
    let quark = quark(&general_action(), [1, 5, 0, 4], &smearing);
    let transfers = [[1, 2, 1], [-1, 2, 0], [1, 0, 0]];
    for (mut sink, line, count) in lines(3) {
        sink.momentum = [0, 1, 0];
        let (values, _) = three_point(&quark, &sink, line, &smearing, &transfers);
        let scale = two_point(&quark, &sink, sink.momentum);
        for (q, j) in transfers.iter().zip(&values) {
            let at_sink = two_point(&quark, &sink, std::array::from_fn(|k| sink.momentum[k] - q[k]));
            for t in 0..6 {
                let in_space = (0..3)
                    .map(|k| (1.0 - Complex64::cis(TAU * f64::from(q[k]) / f64::from(extents[k]))) * j[16 + k][t]);
                let divergence = j[19][t] - j[19][(t + 5) % 6] + in_space.sum::<Complex64>();
                let expected = count * (scale * f64::from(t == 0) - at_sink * f64::from(t == 3));
                assert!((divergence - expected).norm() < 1e-9 * scale.norm(), "{sink:?} {line} {q:?} {t}");
            }
        }
    }
}

#[test]
fn at_equal_masses_the_octet_is_the_nucleon_and_the_decuplet_the_omega() {
    use HadronKind::{Delta, Lambda, Omega, Sigma, SigmaStar, Xi, XiStar};
    let gauge = thermal_field("4x2x6x4");
    let quark = quark(&general_action(), [1, 0, 2, 3], &QuarkSmearing::none(&gauge));
    let kinds = [Omega, Lambda, Sigma, Xi, Delta, SigmaStar, XiStar];
    let hadrons = quark.hadrons(&quark.clone(), &kinds, &[[1, 0, 1]]).unwrap();
    let nucleon = &quark.correlators([1, 0, 1]).nucleon;
    let omega = &hadrons[0][0].series()[0];
    let multiples = [(6.0, nucleon), (1.0, nucleon), (1.0, nucleon), (3.0, omega), (3.0, omega), (3.0, omega)];
    for (hadron, (factor, expected)) in hadrons[1..].iter().zip(multiples) {
        assert!(hadron[0].series()[0].iter().zip(expected).all(|(a, b)| (a - factor * b).norm() < 1e-11 * b.norm()));
    }
}

#[test]
fn hadrons_of_quarks_with_different_boundary_phases_do_not_know_where_the_boundary_is() {
    let gauge = thermal_field("4x2x2x6");
    let region = *gauge.lattice().region();
    let shifted = GaugeField::from_fn(gauge.lattice(), |index| {
        let [x, y, z, t] = region.coords(index);
        gauge.links()[region.index([(x + 3) % 4, y, z, (t + 4) % 6]).unwrap()]
    });
    let hadrons = |gauge: &GaugeField, source| {
        let [first, second] = [general_action(), Action::from_kappa(0.11)]
            .map(|action| quark(&action, source, &QuarkSmearing::none(gauge)));
        let values =
            first.hadrons(&second, &[HadronKind::Meson, HadronKind::Xi, HadronKind::SigmaStar], &[[1, 0, 0]]).unwrap();
        values.iter().flat_map(|hadron| hadron[0].series().concat()).collect::<Vec<_>>()
    };
    let pairs = hadrons(&gauge, [3, 0, 0, 4]).into_iter().zip(hadrons(&shifted, [0; 4]));
    assert!(pairs.into_iter().all(|(a, b)| (a - b).norm() < 1e-7 * b.norm()));
}
