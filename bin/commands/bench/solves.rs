//! Whole solves of one block of clover columns, with the operator and any set-up. The field repeats a small thermalised
//! one, so every rank can make its own part, and the work hardly depends on ranks or threads.

use lattice::{Action, Dims, GaugeField, HeatBath, Lattice, SpinorField};
use propagator::{Error, Method, Solver, SolverOptions};
use serde_json::{Value, json};

use super::timing::timed;
use crate::exit::Result;

const COLUMNS: usize = 4;

/// One row for each solver that fits in memory.
pub fn measure(lattice: &Lattice) -> Result<Vec<Value>> {
    let gauge = periodic_field(lattice)?;
    let action = Action::from_kappa(0.125).with_clover(1.769);
    let mut rows = Vec::new();
    for method in [Method::Bicgstab, Method::Multigrid] {
        let mut options = SolverOptions::default();
        options.method = method;
        let sources: Vec<_> = (0..COLUMNS as u64).map(|seed| SpinorField::gaussian(lattice, seed)).collect();
        let solve = || Solver::expecting(COLUMNS, &gauge, &action, &options)?.solve(sources);
        let (solved, seconds) = match timed(lattice.world(), solve) {
            (Err(Error::Memory { .. }), _) => continue,
            (solved, seconds) => (solved?, seconds),
        };
        let matvecs: usize = solved.iter().map(|(_, solve)| solve.matvecs).sum();
        let converged = solved.iter().all(|(_, solve)| solve.converged);
        let rate = (matvecs * lattice.dims().volume()) as f64 / seconds / 1e6;
        rows.push(json!({ "solver": method.to_string(), "rhs": COLUMNS, "converged": converged, "seconds": seconds, "matvecs": matvecs, "msites_per_second": rate }));
    }
    Ok(rows)
}

fn periodic_field(lattice: &Lattice) -> Result<GaugeField> {
    let period = lattice.dims().extents().map(|extent| if extent % 4 == 0 { 4 } else { 2 });
    let mut chain = HeatBath::new(Dims::new(period)?, 6.0, 1)?;
    (0..20).for_each(|_| chain.sweep());
    let small = chain.field();
    Ok(GaugeField::from_fn(lattice, |index| {
        let x = lattice.region().coords(index);
        small.links()[(0..4).rfold(0, |index, mu| index * period[mu] + x[mu] % period[mu])]
    }))
}
