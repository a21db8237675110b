//! The Dirac kernel.
//!
//! Gflop/s counts the customary 1320 flop for a site, although the kernel needs no arithmetic for its hops in time.
//! The least traffic is two rows of six links once for the block, and each spinor read and written once.

use compute::simd::Storage;
use compute::{readable, writable};
use lattice::internal::Compiled;
use lattice::{Action, Dirac, GaugeField, Parity, Precision, ReferenceDirac, SpinorField};
use serde_json::{Value, json};

use super::timing::median_seconds;
use super::{Bench, HALF_EPSILON, check};
use crate::exit::Result;

const FLOP_PER_SITE: f64 = 1320.0;

/// One row of each for a precision and a block.
#[derive(Default)]
pub struct Tables {
    pub hops: Vec<Value>,
    pub matvecs: Vec<Value>,
}

/// The Wilson and the clover operator, with a vector and its hop by the reference operator.
pub struct Operators<T> {
    pub wilson: Dirac<T>,
    pub clover: Dirac<T>,
    psi: SpinorField,
    hopped: SpinorField,
}

impl<T: Precision> Operators<T> {
    pub fn new(gauge: &GaugeField) -> Result<Self> {
        let action = Action::from_kappa(0.125);
        let wilson = Dirac::<T>::new(gauge, &action)?;
        let clover = Dirac::<T>::new(gauge, &action.with_clover(1.0))?;
        let psi = SpinorField::gaussian(gauge.lattice(), 2);
        let reference = ReferenceDirac::new(gauge, clover.action()).apply(&psi);
        check("the clover operator", &clover.apply(&psi), &reference, T::EPSILON)?;
        // On a field that is zero on even sites, the even part of M is −H/2.
        let zero = wilson.zeros();
        let psi = wilson.unpack([&zero, &wilson.pack(&psi, Parity::Odd)]);
        let mut even = wilson.pack(&ReferenceDirac::new(gauge, &action).apply(&psi), Parity::Even);
        even.iter_mut().for_each(|number| *number *= T::narrow(-2.0));
        Ok(Self { hopped: wilson.unpack([&even, &zero]), wilson, clover, psi })
    }

    /// Adds the rows for numbers that are stored as `S`.
    pub fn measure<S: Storage<T>>(&self, bench: &Bench, tables: &mut Tables) -> Result<()>
    where
        T: Compiled<S>,
    {
        let lattice = self.wilson.lattice();
        let bits = 8 * size_of::<S>();
        let [wilson, clover] = [&self.wilson, &self.clover].map(Dirac::stored_as::<S>);
        let odd = self.wilson.pack(&self.psi, Parity::Odd);
        let zero = self.wilson.zeros();
        let mut hopped = self.wilson.zeros();
        for &rhs in &bench.blocks {
            let [mut inputs, mut outputs] = [rhs; 2].map(|vectors| wilson.zero_block(vectors));
            let units = wilson.store(&vec![&odd[..]; rhs], 64.0, &mut inputs);
            let x = readable(&inputs);
            let mut y = writable(&mut outputs);
            let [hop] = median_seconds(lattice.world(), |_| wilson.hop(Parity::Even, &x, &mut y));
            for (y, unit) in y.iter().zip(units) {
                wilson.add_stored(unit, y, 0.0, &mut hopped);
                let epsilon = if S::IS_EXACT { T::EPSILON } else { HALF_EPSILON };
                check(&format!("the {bits}-bit kernel"), &self.wilson.unpack([&hopped, &zero]), &self.hopped, epsilon)?;
            }
            let [plain, improved] =
                median_seconds(lattice.world(), |which| [&wilson, &clover][which].apply_even_odd(&x, &mut y));

            let sites_per_nanosecond = lattice.dims().volume() as f64 / 2.0 / hop / 1e9;
            let gbytes = sites_per_nanosecond * (size_of::<S>() * (72 + 48 * rhs)) as f64;
            let gflops = sites_per_nanosecond * FLOP_PER_SITE * rhs as f64;
            tables.hops.push(json!({ "precision": bits, "rhs": rhs, "gflops": gflops, "gbytes": gbytes, "roofline": gbytes / bench.triad }));
            let [wilson_ms, clover_ms] = [plain, improved].map(|seconds| 1e3 * seconds / rhs as f64);
            tables.matvecs.push(json!({ "precision": bits, "rhs": rhs, "wilson_ms": wilson_ms, "clover_ms": clover_ms, "clover_ratio": improved / plain }));
        }
        Ok(())
    }
}
