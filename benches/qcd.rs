//! `cargo bench --bench qcd -- GAUGE_FILE [KAPPA]`: the paper's Examples 9 and 11 and its Figure 5.8, into `docs/`.
//!
//! The matrix is Q, γ5 times the even-odd operator, and the right-hand sides are random. As in the paper, all is in double
//! precision, and a deflated solve projects only once.

mod support;

use krylov::dirac::{DiracOperator, Form};
use krylov::{Buffer, Complex64, DeflationSpace, Operator, Options, Problem, Solution};
use lattice::{Action, Dirac, GaugeField, HeatBath};
use support::{Result, curve, figure, table};

const TOLERANCE: f64 = 1e-8;
const AXES: [&str; 2] = ["matvecs", "relative residual"];

/// The space of Lan-DR or of Minres-DR once 95% of its pairs are good, and the matvecs that it took.
fn find_space(dirac: &Dirac<f64>, keep: usize, is_galerkin: bool) -> Result<(DeflationSpace<Complex64>, usize)> {
    let q = DiracOperator::new(dirac, Form::EvenOdd);
    let mut b = Buffer::zeros(q.vector_len());
    q.randomize(1, &mut b);
    let options =
        Options::default().with_basis(keep + 100, keep).with_eigenpairs(keep * 19 / 20, 2e-3).with_tolerance(1e-3);
    let first = if is_galerkin { krylov::lan_dr } else { krylov::minres_dr }(&q, Problem::new(&b), &options)?;
    Ok((first.deflation, first.columns[0].matvecs))
}

/// D-CG or D-Minres on a second right-hand side; the plain method with an empty space.
fn solve(dirac: &Dirac<f64>, space: &DeflationSpace<Complex64>, is_galerkin: bool) -> Result<Solution<Complex64>> {
    let q = DiracOperator::new(dirac, Form::EvenOdd);
    let mut b = Buffer::zeros(q.vector_len());
    let options = Options::default().with_tolerance(TOLERANCE);
    q.randomize(2, &mut b);
    let solution = if is_galerkin { krylov::d_cg } else { krylov::d_minres }(&q, space, Problem::new(&b), &options)?;
    if solution.converged() {
        Ok(solution)
    } else {
        Err(format!("a solve ended as {}", solution.columns[0].outcome).into())
    }
}

/// CG on a symmetric spectrum leaps up at every odd step, so as in the paper only the low points are drawn.
fn lower_envelope(label: &str, colour: usize, mut solution: Solution<Complex64>) -> support::plot::Series {
    let mut lowest = f64::INFINITY;
    solution.columns[0].history.retain(|sample| {
        lowest = lowest.min(sample.residual);
        sample.residual == lowest
    });
    curve(label, colour, &solution.columns[0], 0, 1)
}

fn main() -> Result {
    let arguments = support::arguments();
    let Some(path) = arguments.first() else {
        println!("skipped: name a gauge file, as in `cargo bench --bench qcd -- FILE 0.157`");
        return Ok(());
    };
    let action = Action::from_kappa(arguments.get(1).map_or(Ok(0.157), |text| text.parse())?);
    compute::threads::start_pool(None)?;
    examples_9_and_11(&Dirac::new(&GaugeField::load(path)?, &action)?)?;
    five_fields(&action)
}

fn examples_9_and_11(dirac: &Dirac<f64>) -> Result {
    let mut rows = Vec::new();
    let mut curves = [Vec::new(), Vec::new()];
    for (colour, keep) in [0, 20, 60, 100, 150].into_iter().enumerate() {
        let mut row = keep.to_string();
        for (curves, (name, is_galerkin)) in curves.iter_mut().zip([("CG", true), ("Minres", false)]) {
            let (space, set_up) = if keep == 0 { Default::default() } else { find_space(dirac, keep, is_galerkin)? };
            let solution = solve(dirac, &space, is_galerkin)?;
            row += &format!(" | {set_up} | {}", solution.columns[0].matvecs);
            curves.push(lower_envelope(
                &if keep == 0 { name.into() } else { format!("D-{name}, k = {keep}") },
                colour,
                solution,
            ));
        }
        println!("{row}");
        rows.push(row);
    }
    let [cg, minres] = curves;
    figure("paper-5.7", "5.7  CG and D-CG on the QCD matrix", AXES, cg)?;
    figure("paper-6.2", "6.2  Minres and D-Minres on the QCD matrix", AXES, minres)?;
    table("qcd", "k | Lan-DR | then D-CG | Minres-DR | then D-Minres", &rows)
}

fn five_fields(action: &Action) -> Result {
    let mut chain = HeatBath::new("8x8x8x16".parse()?, 6.0, 1)?;
    let mut rows = Vec::new();
    let mut curves = Vec::new();
    for number in 1..=5 {
        (0..40).for_each(|_| chain.sweep());
        let dirac = &Dirac::new(chain.field(), action)?;
        let solves = [solve(dirac, &Default::default(), true)?, solve(dirac, &find_space(dirac, 100, true)?.0, true)?];
        rows.push(format!("{number} | {} | {}", solves[0].columns[0].matvecs, solves[1].columns[0].matvecs));
        for (colour, (label, solution)) in ["CG", "D-CG, k = 100"].into_iter().zip(solves).enumerate() {
            curves.push(lower_envelope(if number == 1 { label } else { "" }, colour, solution));
        }
    }
    figure("paper-5.8", "5.8  Five fields of 8³×16 sites", AXES, curves)?;
    table("five-fields", "Field | CG | D-CG, k = 100", &rows)
}
