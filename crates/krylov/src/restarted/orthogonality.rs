//! Decides which Lanczos vectors are orthogonalized again (the paper's section 4), and notes the loss that is found.
//!
//! The PRO schemes follow Simon's estimates ω_{j,i} of v_jᴴv_i, which obey the Lanczos recurrence itself:
//!
//! ```text
//! β_j ω_{j+1,i} = Σ_l t_{i,l} ω_{j,l} − α_j ω_{j,i} − β_{j−1} ω_{j−1,i} ± ε ‖A‖
//! ```
//!
//! The recurrence has three terms, so two successive vectors must be treated. Both are done in one pass over the basis.

use compute::Real;
use faer::MatRef;

use crate::Options;
use crate::Reorthogonalization::{self, Full, KPeriodic, KPro, KSo, Periodic, Pro, RestartOnly};

/// Which of the newest vectors to orthogonalize, and against how many of the first.
pub enum Treatment {
    Nothing,
    One { against: usize },
    Two { against: usize },
}

pub struct Monitor {
    scheme: Reorthogonalization,
    epsilon: f64,
    eigen_tolerance: f64,
    /// PRO's threshold as last used.
    threshold: f64,
    /// Multiplies ε in the estimates. The kept vectors carry more than rounding error, so it grows whenever the loss
    /// that is found exceeds the threshold.
    caution: f64,
    k: usize,
    /// The cycles, counting this one, in which pairs that are not kept may well converge: the first, one that has met
    /// an invariant subspace, and the next, which is likely to meet another.
    risky_cycles: usize,
    /// The estimates for v_{j−1}, v_j and v_{j+1}.
    omega: [Vec<f64>; 3],
    /// The largest loss found in this cycle.
    pub loss: f64,
    /// The vectors treated in this cycle.
    pub vectors: usize,
}

impl Monitor {
    pub fn new<T: Real>(options: &Options, m: usize) -> Self {
        let scheme = options.reorthogonalization;
        let eigen_tolerance = options.eigen_tolerance.unwrap_or(f64::INFINITY);
        Self {
            scheme,
            epsilon: T::EPSILON,
            eigen_tolerance,
            threshold: f64::INFINITY,
            caution: 1.0,
            k: 0,
            risky_cycles: 0,
            omega: std::array::from_fn(|_| vec![0.0; m + 1]),
            loss: 0.0,
            vectors: 0,
        }
    }

    pub fn begin_cycle(&mut self, k: usize) {
        self.k = k;
        self.risky_cycles = if k == 0 { 1 } else { self.risky_cycles.saturating_sub(1) };
        self.loss = 0.0;
        self.vectors = 0;
        self.omega[2].fill(self.epsilon);
        self.omega[2][k] = 1.0;
    }

    pub fn saw(&mut self, vectors: usize, loss: f64) {
        self.vectors += vectors;
        self.loss = self.loss.max(loss);
        if matches!(self.scheme, Pro(_)) && loss > self.threshold {
            self.caution = (self.caution * loss / self.threshold).min(1e3);
        }
    }

    /// Whether orthogonality can be lost without the scheme's own inner products showing it.
    pub fn is_blind(&self) -> bool {
        !matches!(self.scheme, Full | Pro(_))
    }

    /// What step j, which has produced a vector of norm β, calls for.
    pub fn treatment(
        &mut self,
        t: MatRef<'_, f64>,
        j: usize,
        beta: f64,
        norm: f64,
        is_nearly_invariant: bool,
    ) -> Treatment {
        let k = self.k;
        self.omega.rotate_left(1);
        if is_nearly_invariant {
            self.risky_cycles = 2;
        }
        // Only PRO can then be trusted with less than full treatment.
        let scheme = if self.risky_cycles > 0 && self.is_blind() { Full } else { self.scheme };
        if j == k || is_nearly_invariant {
            self.omega[2].fill(self.epsilon);
            self.omega[2][j + 1] = 1.0;
            return Treatment::One { against: j + 1 };
        }
        let against = if matches!(scheme, KPeriodic(_) | KPro(_)) { k } else { j };
        let is_due = match scheme {
            Full => return Treatment::One { against: j + 1 },
            KSo => return Treatment::One { against: k },
            RestartOnly => false,
            Periodic(period) | KPeriodic(period) => (j - k).is_multiple_of(period),
            Pro(threshold) | KPro(threshold) => {
                self.estimate(t, j, beta, norm);
                self.threshold = threshold.unwrap_or(self.default_threshold(norm));
                self.omega[2][..against].iter().any(|omega| omega.abs() > self.threshold)
            }
        };
        if !is_due {
            return Treatment::Nothing;
        }
        self.omega[1..].iter_mut().for_each(|omega| omega[..against].fill(self.epsilon));
        Treatment::Two { against }
    }

    /// In single precision ε^0.75 is only 50 ε, which the estimates pass within a few steps. A loss of η puts a floor
    /// of about η ‖A‖ under the pairs' residuals, so a tight tolerance lowers the threshold.
    fn default_threshold(&self, norm: f64) -> f64 {
        self.epsilon.powf(if self.epsilon > 1e-10 { 0.5 } else { 0.75 }).min(0.5 * self.eigen_tolerance / norm)
    }

    fn estimate(&mut self, t: MatRef<'_, f64>, j: usize, beta: f64, norm: f64) {
        let k = self.k;
        let [before, now, next] = &mut self.omega;
        let rounding = self.caution * self.epsilon * norm;
        for i in 0..j {
            let row_times_omega = match i {
                _ if i < k => t[(i, i)] * now[i] + t[(k, i)] * now[k],
                _ => (if i == k { 0 } else { i - 1 }..=i + 1).map(|l| t[(l, i)] * now[l]).sum(),
            };
            let z = row_times_omega - t[(j, j)] * now[i] - t[(j, j - 1)] * before[i];
            next[i] = (z + rounding.copysign(z)) / beta;
        }
        next[j] = rounding / beta;
        next[j + 1] = 1.0;
    }
}
