//! The 30 lowest pairs of the paper's Example 1 to 1e-8, with a basis of 100 and one thread.

use std::time::Instant;

use krylov::{Options, Problem, SparseMatrix};

use crate::fields::Fields;
use crate::support::commands::run;
use crate::support::{self, Result};

pub fn print(_: &Fields) -> Result {
    rayon::ThreadPoolBuilder::new().num_threads(1).build()?.install(time_both_methods)?;
    let one_thread = [("OMP_NUM_THREADS", "1"), ("OPENBLAS_NUM_THREADS", "1")];
    crate::python("eigenpairs.py").map_or(Ok(()), |mut scipy| run(scipy.envs(one_thread)))
}

fn time_both_methods() -> std::result::Result<(), krylov::Error> {
    let diagonal = (1..=100).map(|i| f64::from(i) / 10.0).chain((11..=4910).map(f64::from));
    let a = SparseMatrix::new(5000, diagonal.enumerate().map(|(i, entry)| (i, i, entry)))?;
    for (name, method) in ["lan_dr", "eigenpairs"].into_iter().zip([krylov::lan_dr, krylov::eigenpairs]) {
        let mut seconds = Vec::new();
        let mut matvecs = Vec::new();
        for seed in 1..=5 {
            let start = Instant::now();
            let mut options = Options::default().with_eigenpairs(30, 1e-8);
            options.seed = seed;
            let solution = method(&a, Problem::none(), &options)?;
            seconds.push(start.elapsed().as_secs_f64());
            matvecs.push(solution.matvecs as f64);
            assert!(solution.converged() && (solution.deflation.values()[29] - 3.0).abs() < 1e-10);
        }
        println!("{name}: {:.3} s, {} products", support::median(seconds), support::median(matvecs));
    }
    Ok(())
}
