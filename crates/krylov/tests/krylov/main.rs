//! The methods on matrices whose answers are known. The paper's own examples are tested with the `quarkprop` package.

mod bad_input;
mod eigen;
mod hard_systems;
mod interface;
mod matrix_market;
mod preconditioning;
mod traps;

use krylov::{Complex64, Operator, Options, Problem, Reorthogonalization, Solution};
use rand_distr::{Distribution, StandardNormal};
use rand_xoshiro::Xoshiro256PlusPlus;
use rand_xoshiro::rand_core::SeedableRng;

type Method<S> = fn(&dyn Operator<Scalar = S>, Problem<'_, S>, &Options) -> Result<Solution<S>, krylov::Error>;

/// The two restarted methods first.
fn methods<S: krylov::Scalar>() -> [(&'static str, Method<S>); 6] {
    [
        ("lan-dr", |a, problem, options| krylov::lan_dr(a, problem, options)),
        ("minres-dr", |a, problem, options| krylov::minres_dr(a, problem, options)),
        ("cg", |a, problem, options| krylov::cg(a, problem, options)),
        ("minres", |a, problem, options| krylov::minres(a, problem, options)),
        ("block-cg", |a, problem, options| krylov::block_cg(a, problem, options)),
        ("bicgstab", |a, problem, options| krylov::bicgstab(a, problem, options)),
    ]
}

fn restarted<S: krylov::Scalar>() -> impl Iterator<Item = (&'static str, Method<S>)> {
    methods().into_iter().take(2)
}

fn normal(n: usize, seed: u64) -> Vec<f64> {
    StandardNormal.sample_iter(Xoshiro256PlusPlus::seed_from_u64(seed)).take(n).collect()
}

fn complex_normal(n: usize, seed: u64) -> Vec<Complex64> {
    bytemuck::cast_slice(&normal(2 * n, seed)).to_vec()
}

fn diagonal(entries: &[f64]) -> impl Operator<Scalar = f64> + use<> {
    let entries = entries.to_vec();
    krylov::from_fn(entries.len(), move |x: &[f64], y: &mut [f64]| (0..x.len()).for_each(|i| y[i] = entries[i] * x[i]))
}

/// H D H with a complex Householder reflection H: dense and Hermitian, with the spectrum `entries`.
fn reflected(entries: &[f64]) -> impl Operator<Scalar = Complex64> + use<> {
    let (entries, u) = (entries.to_vec(), complex_normal(entries.len(), 99));
    let scale = 2.0 / u.iter().map(Complex64::norm_sqr).sum::<f64>();
    krylov::from_fn(entries.len(), move |x: &[Complex64], y: &mut [Complex64]| {
        let reflect = |y: &mut [Complex64]| {
            let along: Complex64 = u.iter().zip(&*y).map(|(u, y)| u.conj() * y).sum();
            y.iter_mut().zip(&u).for_each(|(y, u)| *y -= scale * along * u);
        };
        y.copy_from_slice(x);
        reflect(y);
        y.iter_mut().zip(&entries).for_each(|(y, entry)| *y *= entry);
        reflect(y);
    })
}

/// Ten small eigenvalues well apart from the rest, as in the paper's Example 3.
fn separated() -> Vec<f64> {
    (1..=10).chain(100..5090).map(f64::from).collect()
}

/// Indefinite, as in its Example 10.
fn indefinite(seed: u64) -> Vec<f64> {
    normal(1000, seed).iter().map(|x| x + 2.0).collect()
}

fn cycles(basis: usize, keep: usize, cycles: usize, scheme: Reorthogonalization) -> Options {
    Options::default().with_basis(basis, keep).with_cycles(cycles).with_reorthogonalization(scheme)
}

/// ‖b − D x‖/‖b‖, without the crate's help.
fn true_residual(entries: &[f64], x: &[f64], b: &[f64]) -> f64 {
    let square: f64 = (0..b.len()).map(|i| (b[i] - entries[i] * x[i]).powi(2)).sum();
    (square / b.iter().map(|b| b * b).sum::<f64>()).sqrt()
}

fn largest(values: &[f64]) -> f64 {
    values.iter().copied().max_by(f64::total_cmp).unwrap()
}
