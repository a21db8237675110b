//! GCR on B, the even-odd operator over the site-diagonal term, preconditioned by a polynomial in fixed point.
//!
//! For a heavy quark the [spectrum](super::spectrum) of B fills an ellipse, so the polynomial does nearly all the work, and
//! one search direction is as good as BiCGStab. Unlike BiCGStab, GCR does not mind the rounding of fixed point. A light
//! quark needs a longer recurrence, so after one long round BiCGStab takes over.

use std::sync::Arc;

use compute::simd::Pair;
use krylov::Polynomial;
use krylov::dirac::{DiracOperator, Form};
use lattice::{Dirac, Lattice, Precision};

use super::bicgstab::Bicgstab;
use super::spectrum::{Disc, POWER_STEPS, disc, focus};
use crate::solver::polynomial::{FixedPointPolynomial, evaluate};
use crate::solver::preconditioner::preconditioner;
use crate::solver::round::{Cost, Round, solutions};
use crate::solver::strategy::{Fallback, Footprint, Plan, Sizes, Strategy};
use crate::solver::watch::Watch;
use crate::{Method, Result};

const MOST_TERMS: usize = 17;
/// A polynomial gains no more than this in fixed point, so that of a heavy quark has fewer terms.
const REACH: f64 = 0.01;
const DIRECTIONS: usize = 1;
/// The products after which a round is ended, and is the last one.
const LONG_ROUND: usize = 40;
/// The growth of a smooth vector under the polynomial, over the most that is possible.
const USUAL_GROWTH: f64 = 0.6;

pub struct GcrPlan;

impl Plan for GcrPlan {
    fn method(&self) -> Method {
        Method::Gcr
    }

    fn footprint(&self, _: Sizes, _: &Lattice, is_double: bool) -> Footprint {
        // The right-hand side, GCR's vectors and the kernel's one, less the residual that is freed.
        let plain = Footprint::of_recurrence((2 * DIRECTIONS + 5) as f64);
        if is_double {
            return plain;
        }
        // Three more in 16 bits. The freed residual counts twice.
        Footprint { per_column: plain.per_column + 0.5, links: 1.5 * plain.links, clover: 1.5 * plain.clover, ..plain }
    }
}

pub struct Gcr<T: Precision> {
    dirac: Arc<Dirac<T>>,
    /// `None` before the set-up.
    polynomial: Option<Polynomial>,
    /// `None` if all is done in double precision.
    fixed_point: Option<Dirac<Pair>>,
    successor: Option<Bicgstab<T>>,
}

impl<T: Precision> Gcr<T> {
    pub fn new(dirac: Arc<Dirac<T>>) -> Self {
        Self { dirac, polynomial: None, fixed_point: None, successor: None }
    }

    fn hand_over(&mut self) {
        self.fixed_point = None;
        self.successor = Some(Bicgstab::new(Arc::clone(&self.dirac)));
    }
}

impl<T: Precision> Strategy for Gcr<T> {
    fn name(&self) -> &'static str {
        self.successor.as_ref().map_or("gcr", Strategy::name)
    }

    fn converges_steadily(&self) -> bool {
        self.successor.is_none()
    }

    fn prepare(&mut self, watch: &mut Watch<'_>) -> Result<usize> {
        if let Some(successor) = &mut self.successor {
            return successor.prepare(watch);
        }
        if self.polynomial.is_some() {
            return Ok(0);
        }
        let Some(Disc { relaxation, radius }) = disc(&self.dirac) else {
            self.hand_over();
            return self.prepare(watch);
        };
        let terms = (2..MOST_TERMS).find(|&terms| radius.abs().powi(terms as i32) < REACH).unwrap_or(MOST_TERMS);
        self.polynomial = Some(Polynomial::for_ellipse(terms, relaxation, focus(&self.dirac, relaxation)));
        self.fixed_point = self.dirac.in_fixed_point();
        Ok(3 * POWER_STEPS)
    }

    fn correct(&mut self, round: &mut Round<'_, '_>) -> Result<()> {
        if let Some(successor) = &mut self.successor {
            return successor.correct(round);
        }
        let dirac = &*self.dirac;
        let polynomial = self.polynomial.as_ref().expect("every round is prepared");
        let mut rhs = round.take_residuals(dirac);
        rhs.iter_mut().for_each(|r| dirac.jacobi_source(1.0, &[&r.clone()], &mut [r]));
        let cost = Cost { per_product: polynomial.degree() + 1, finishing: 0 };
        let mut options = round.options::<T>(cost);
        options.directions = DIRECTIONS;
        options.max_matvecs = options.max_matvecs.map(|products| products.min(LONG_ROUND));

        let growth = USUAL_GROWTH * polynomial.bound();
        let mut in_fixed_point =
            self.fixed_point.as_ref().map(|dirac| FixedPointPolynomial::new(dirac, polynomial, growth, rhs.len()));
        let p = preconditioner(dirac.vector_len(), move |r, z| match &mut in_fixed_point {
            Some(polynomial) => polynomial.apply(r, z),
            None => evaluate(dirac, polynomial, r, z),
        });
        let jacobi = DiracOperator::new(dirac, Form::Jacobi);
        let solution = krylov::gcr(&jacobi, round.problem(&rhs, cost).preconditioned_by(&p), &options)?;
        drop((p, rhs));
        round.propose(dirac, &solutions(&solution), &solution, cost);
        round.is_slow = solution.columns.iter().any(|column| column.matvecs >= LONG_ROUND);
        Ok(())
    }

    fn fall_back(&mut self) -> Option<Fallback> {
        if let Some(successor) = &mut self.successor {
            return successor.fall_back();
        }
        self.hand_over();
        Some(Fallback::Bicgstab)
    }

    fn in_double(&self, dirac: &Arc<Dirac<f64>>) -> Box<dyn Strategy> {
        Box::new(Bicgstab::new(Arc::clone(dirac)))
    }
}
