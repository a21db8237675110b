//! BiCGStab's polynomial preconditioner: it works on 1 − Kⁿ with K = 1 − ω A⁻¹ S.
//!
//! With the right ω this takes hardly more matvecs than the plain operator, and 1/n of the vector work. The spectrum of
//! A⁻¹ S is nearly a disc, and 1/ω should be its centre. That depends on the field and the action, so the disc's two
//! ends on the real axis are estimated by short power iterations.

use krylov::dirac::Form;
use lattice::{Dirac, Parity, Precision};

use super::column::{add_scaled, local_square};

/// Odd, so that eigenvalues of K near −1 move away from zero.
const DEGREE: usize = 5;
const POWER_STEPS: usize = 10;

/// What [`choose`] spends.
pub const MATVECS: usize = 2 * POWER_STEPS;

/// No preconditioner.
pub const PLAIN: Form = Form::Neumann { degree: 1, relaxation: 1.0 };

/// Collective.
pub fn choose<T: Precision>(dirac: &Dirac<T>) -> Form {
    let (near_end, far_end) = (1.0 - spectral_radius(dirac, -1.0), spectral_radius(dirac, 0.0));
    // So few steps fall short of the far end, and too large an ω does more harm than too small a one.
    let relaxation = 2.0 / (near_end + far_end + 0.45 * (far_end - 1.0));
    if relaxation.is_finite() {
        Form::Neumann { degree: DEGREE, relaxation: relaxation.clamp(1.0, 1.5) }
    } else {
        PLAIN
    }
}

/// Of A⁻¹ S + `shift`: the growth of a random vector in its last step.
fn spectral_radius<T: Precision>(dirac: &Dirac<T>, shift: f64) -> f64 {
    let (mut x, mut y) = (dirac.zeros(), dirac.zeros());
    dirac.randomize(0, Parity::Odd, &mut x);
    for _ in 0..POWER_STEPS {
        dirac.apply_neumann(1, 1.0, &[&x], &mut [&mut y]);
        add_scaled(&mut y, 1.0, shift, &x);
        std::mem::swap(&mut x, &mut y);
    }
    let mut squares = [&x, &y].map(|vector| local_square(vector));
    dirac.lattice().world().sum(&mut squares);
    (squares[0] / squares[1]).sqrt()
}
