//! The outline of the spectrum of B, the even-odd operator over the site-diagonal term, for polynomials in K = 1 − ω B.
//!
//! It is nearly a disc, which a clover term flattens, and 1/ω should be its centre. Both depend on the field and the
//! action, so they are estimated by short power iterations. All functions are collective.

use lattice::{Dirac, Parity, Precision, Weights};

use crate::solver::column::add_scaled;

/// The matvecs of a power iteration.
pub const POWER_STEPS: usize = 10;

/// The spectral radius of the matrix that `apply(x, y)` multiplies by: the growth of a random vector in the last of so
/// many steps.
fn spectral_radius<T: Precision>(dirac: &Dirac<T>, steps: usize, apply: impl Fn(&[T], &mut [T])) -> f64 {
    let mut x = dirac.zeros();
    let mut y = dirac.zeros();
    dirac.randomize(0, Parity::Odd, &mut x);
    for _ in 0..steps {
        apply(&x, &mut y);
        std::mem::swap(&mut x, &mut y);
    }
    let norms = dirac.norms(&[&x, &y]);
    norms[0] / norms[1]
}

pub struct Disc {
    /// ω.
    pub relaxation: f64,
    /// The spectral radius of K, which is underrated for a light quark.
    pub radius: f64,
}

/// From two power iterations. `None` if the operator is not finite.
pub fn disc<T: Precision>(dirac: &Dirac<T>) -> Option<Disc> {
    let radius_about = |centre: f64| {
        spectral_radius(dirac, POWER_STEPS, |x, y| {
            dirac.add_jacobi(Weights::PRODUCT, &[x], &mut [y]);
            add_scaled(y, 1.0, -centre, x);
        })
    };
    let near_end = 1.0 - radius_about(1.0);
    let far_end = radius_about(0.0);
    // So few steps fall short of the far end, and too large an ω does more harm than too small a one.
    let best = 2.0 / (near_end + far_end + 0.45 * (far_end - 1.0));
    let relaxation = best.clamp(1.0, 1.5);
    best.is_finite().then_some(Disc { relaxation, radius: 1.0 - relaxation * near_end })
}

/// The focus of an ellipse that safely holds the spectrum of K.
pub fn focus<T: Precision>(dirac: &Dirac<T>, relaxation: f64) -> f64 {
    // 1 − K² = 2ωB − ω²B² is largest where K is imaginary.
    let radius = spectral_radius(dirac, POWER_STEPS / 2, |x, y| {
        dirac.add_jacobi(Weights { product: -relaxation, x: 2.0, y: 0.0 }, &[x], &mut [y]);
        dirac.add_jacobi_in_place(Weights { product: relaxation, x: 0.0, y: 0.0 }, &[x], &mut [y]);
    });
    let height_squared = radius - 1.0;
    // The squared focus is proportional to how far the height falls short of a disc's. So few steps see half of a
    // disc's squared height, and too flat an ellipse can stall BiCGStab.
    const HEIGHT_OF_A_DISC: f64 = 0.5;
    const FOCUS_PER_HEIGHT: f64 = 1.6;
    const LARGEST_FOCUS_SQUARED: f64 = 0.26;
    (FOCUS_PER_HEIGHT * (HEIGHT_OF_A_DISC - height_squared)).clamp(0.0, LARGEST_FOCUS_SQUARED).sqrt()
}
