//! The quenched fields of the benchmarks. A large one repeats a field of half its extents, and then has 20 sweeps.

use std::path::{Path, PathBuf};
use std::process::Stdio;

use crate::support::Result;
use crate::support::commands::{command, programs, run};

#[derive(Clone, Copy)]
pub struct Field {
    pub dims: &'static str,
    pub beta: f64,
    seed: u64,
    start: Option<&'static Field>,
}

pub const TINY: Field = Field { dims: "8x8x8x16", beta: 6.0, seed: 4242, start: None };
pub const SMALL: Field = Field { dims: "12x12x12x24", ..TINY };
pub const MEDIUM: Field = Field { dims: "16x16x16x32", ..TINY };
pub const LARGE: Field = Field { dims: "24x24x24x48", beta: 6.0, seed: 991, start: Some(&SMALL) };
pub const HUGE: Field = Field { dims: "32x32x32x64", start: Some(&MEDIUM), ..LARGE };
pub const SMALL_AND_ROUGH: Field = Field { dims: "12x12x12x16", beta: 5.9, seed: 77, start: None };
pub const ROUGH: Field = Field { dims: "24x24x24x32", beta: 5.9, seed: 78, start: Some(&SMALL_AND_ROUGH) };

/// The folder that keeps them.
pub struct Fields(PathBuf);

impl Fields {
    pub fn in_folder(folder: &Path) -> Self {
        Self(folder.into())
    }

    /// The file of a field, which is made if it is not there.
    pub fn file(&self, field: Field) -> Result<PathBuf> {
        let Field { dims, beta, seed, start } = field;
        let path = self.0.join(dims);
        if !path.exists() {
            let mut generate =
                command(&programs()[0], &format!("generate --quiet --dims {dims} --beta {beta} --seed {seed}"));
            if let Some(&start) = start {
                generate.args(["--sweeps", "20", "--start"]).arg(self.file(start)?);
            }
            run(generate.arg("--out").arg(&path).stdout(Stdio::null()))?;
        }
        Ok(path)
    }
}
