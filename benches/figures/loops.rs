//! The variance of one slice's loops times the time of the whole command: that of plain noise over that of the default.

use lattice::Complex64;

use crate::fields::{Fields, MEDIUM};
use crate::solves::print_pion_mass;
use crate::support::Result;
use crate::support::commands::{Timing, programs};

const FLAGS: &str = "--quark l:kappa=0.1345,csw=1.769 --loops l,hits=200";
const GAMMAS: [(&str, &[usize]); 4] = [("1", &[0]), ("γ5", &[15]), ("γk", &[1, 2, 4]), ("γkγ5", &[11, 13, 14])];

pub fn print(fields: &Fields) -> Result {
    print_pion_mass(fields, MEDIUM, "--csw 1.769 --kappa 0.1345")?;
    let costs = |settings: &str| -> Result<[f64; 4]> {
        let timing = Timing::of_solve(&programs()[0], &fields.file(MEDIUM)?, &format!("{FLAGS}{settings}"))?;
        let array = &timing.report.results[0];
        println!("{}: {:.1} s", array.estimator.clone().unwrap_or_default(), timing.seconds);
        let values = array.values(&timing.folder)?;
        Ok(GAMMAS.map(|(_, gammas)| variance(&values, gammas, array.shape[2]) * timing.seconds))
    };
    let plain = costs(",hopping=0,modes=0")?;
    for (((name, _), plain), default) in GAMMAS.into_iter().zip(plain).zip(costs("")?) {
        println!("gain for {name}: {:.1}", plain / default);
    }
    Ok(())
}

/// Of one hit, averaged over the slices and these Γ(n).
fn variance(values: &[Complex64], gammas: &[usize], slices: usize) -> f64 {
    let at = |place: usize| {
        let hits = || values[place..].iter().step_by(16 * slices);
        let count = hits().count() as f64;
        let mean = hits().sum::<Complex64>() / count;
        hits().map(|hit| (hit - mean).norm_sqr()).sum::<f64>() / (count - 1.0)
    };
    gammas.iter().flat_map(|n| n * slices..(n + 1) * slices).map(at).sum::<f64>() / (gammas.len() * slices) as f64
}
