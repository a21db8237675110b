//! `cargo bench --bench loops -- GAUGE_FILE [QUARK [HITS [SETTINGS...]]]`: the variance of one slice's loops times the wall
//! time of the whole command, for plain noise and then for each of the settings of `--loops`.

#[path = "support/mod.rs"]
mod support;

use std::path::Path;

use lattice::Complex64;
use support::Result;
use support::commands::{Timing, programs};

const GAMMAS: [(&str, &[usize]); 4] = [("1", &[0]), ("γ5", &[15]), ("γk", &[1, 2, 4]), ("γkγ5", &[11, 13, 14])];

fn main() -> Result {
    let arguments = support::arguments();
    let argument = |place: usize, default: &str| arguments.get(place).map_or(default.into(), String::clone);
    let gauge = arguments.first().ok_or("name a gauge file")?;
    let [quark, hits] = [argument(1, "kappa=0.1345,csw=1.769"), argument(2, "200")];
    let others = if arguments.len() > 3 { arguments[3..].to_vec() } else { vec!["seed=1".into()] };
    let mut plain = None;
    for settings in ["hopping=0,modes=0".into()].into_iter().chain(others) {
        let flags = format!("--quark l:{quark} --loops l,hits={hits},{settings}");
        let timing = Timing::of_solve(&programs()[0], Path::new(gauge), &flags)?;
        let array = &timing.report.results[0];
        let values = array.values(&timing.folder)?;
        let costs = GAMMAS.map(|(_, gammas)| variance(&values, gammas, array.shape[2]) * timing.seconds);
        let gains = GAMMAS.iter().zip(*plain.get_or_insert(costs)).zip(costs);
        let gains: String = gains.map(|(((name, _), plain), cost)| format!("  {name}: {:.1}", plain / cost)).collect();
        println!(
            "{}: {:.1} s, gains{gains}\n  {}",
            array.estimator.clone().unwrap_or_default(),
            timing.seconds,
            timing.details()
        );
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
