//! `quarkprop bench`: the kernels' throughput on random links, each checked against the reference operator.
//!
//! Gflop/s counts the customary 1320 flop for a site, although the kernel needs no arithmetic for its hops in time.
//! GB/s counts the least traffic possible: two rows of six links once for the block, and each spinor read and written
//! once. Its share of the triad's bandwidth is the share of the roofline, and can pass 100% where caches help.

use std::time::Instant;

use compute::threads;
use lattice::{
    Action, Buffer, Coords, Dirac, GaugeField, Lattice, Parity, Precision, ReferenceDirac, SpinorField, World,
};
use serde_json::{Value, json};

use crate::arguments::{Size, check_memory, numbers};
use crate::exit::{Exit, Failure, Result};
use crate::terminal::Terminal;

const FLOP_PER_SITE: f64 = 1320.0;
const SAMPLES: usize = 7;
const SECONDS_PER_SAMPLE: f64 = 0.08;

#[derive(clap::Args)]
pub struct Args {
    /// The lattice size
    #[arg(long, value_name = "XxYxZxT", default_value = "16x16x16x32")]
    dims: Size,
    /// The vectors in a block; one vector is always measured too
    #[arg(long, value_name = "N,...", default_value = "4,8", value_delimiter = ',', value_parser = clap::value_parser!(u8).range(2..=16))]
    rhs: Vec<u8>,
    /// MPI ranks along each direction [default: the split with the least halo]
    #[arg(long, value_name = "XxYxZxT", value_parser = numbers::<usize, 4>)]
    ranks: Option<Coords>,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub fn run(args: &Args, world: World, terminal: &Terminal) -> Result<Exit> {
    let dims = args.dims.dims()?;
    let blocks: Vec<usize> = [1].into_iter().chain(args.rhs.iter().map(|&rhs| rhs.into())).collect();
    check_memory(dims.volume(), 4500 + 288 * blocks.iter().fold(0, |most, &rhs| rhs.max(most)), world)?;
    let gauge = GaugeField::random(&Lattice::split(dims, world, args.ranks)?, 1);
    terminal.status(|| "measuring".into());
    let triad = triad(world);
    let mut bench = Bench { gauge: &gauge, blocks: &blocks, triad, isa: "", kernels: Vec::new(), even_odd: Vec::new() };
    bench.measure::<f32>()?;
    bench.measure::<f64>()?;

    let Bench { isa, kernels, even_odd, .. } = bench;
    let threads = threads::count();
    let ranks = world.size();
    if args.json {
        let json = json!({ "dims": dims, "isa": isa, "threads": threads, "ranks": ranks, "triad_gbytes": triad, "kernels": kernels, "even_odd": even_odd });
        terminal.print(format_args!("{json:#}"))?;
        return Ok(Exit::Done);
    }
    terminal.print(format_args!("{dims}, {isa}, {threads} thread(s), {ranks} rank(s), triad {triad:.1} GB/s"))?;
    let table = |title: &str, rows: &[Value], keys: [(&str, f64, usize); 3]| {
        terminal.print(title)?;
        rows.iter().try_for_each(|row| {
            let cells = keys
                .map(|(key, scale, digits)| format!("{:11.digits$}", scale * row[key].as_f64().unwrap_or(f64::NAN)));
            terminal.print(format_args!("  f{} {:>7}{}", row["precision"], row["rhs"].to_string(), cells.concat()))
        })
    };
    table(
        "\nHopping term\n      vectors    Gflop/s       GB/s % roofline",
        &kernels,
        [("gflops", 1.0, 1), ("gbytes", 1.0, 1), ("roofline", 100.0, 0)],
    )?;
    table(
        "\nEven-odd matvec\n      vectors  Wilson ms  clover ms      ratio",
        &even_odd,
        [("wilson_ms", 1.0, 3), ("clover_ms", 1.0, 3), ("clover_ratio", 1.0, 2)],
    )?;
    terminal.print("\nEvery kernel agrees with the reference operator.")?;
    Ok(Exit::Done)
}

struct Bench<'a> {
    gauge: &'a GaugeField,
    blocks: &'a [usize],
    triad: f64,
    isa: &'static str,
    kernels: Vec<Value>,
    even_odd: Vec<Value>,
}

impl Bench<'_> {
    fn measure<T: Precision>(&mut self) -> Result<()> {
        let lattice = self.gauge.lattice();
        let bits = 8 * size_of::<T>();
        let actions = [Action::from_kappa(0.125), Action::from_kappa(0.125).with_clover(1.0)];
        let [wilson, clover] = actions.each_ref().map(|action| Dirac::<T>::new(self.gauge, action));
        let wilson = wilson?;
        let clover = clover?;
        let psi = SpinorField::gaussian(lattice, 2);
        self.isa = wilson.isa().name();
        check::<T>(&clover.apply(&psi), &ReferenceDirac::new(self.gauge, &actions[1]).apply(&psi))?;
        // On a field that is zero on even sites, the even part of M is −H/2.
        let odd = wilson.pack(&psi, Parity::Odd);
        let zero = wilson.zeros();
        let reference = ReferenceDirac::new(self.gauge, &actions[0]).apply(&wilson.unpack([&zero, &odd]));
        let mut expected = wilson.pack(&reference, Parity::Even);
        expected.iter_mut().for_each(|number| *number *= T::narrow(-2.0));

        for &rhs in self.blocks {
            let inputs = vec![odd.clone(); rhs];
            let mut outputs = vec![zero.clone(); rhs];
            let x: Vec<&[T]> = inputs.iter().map(|vector| &vector[..]).collect();
            let mut y: Vec<&mut [T]> = outputs.iter_mut().map(|vector| &mut vector[..]).collect();
            let [hop] = median_seconds(lattice.world(), |_| wilson.hop(Parity::Even, &x, &mut y));
            y.iter().try_for_each(|y| check::<T>(&wilson.unpack([y, &zero]), &wilson.unpack([&expected, &zero])))?;
            let [plain, improved] =
                median_seconds(lattice.world(), |which| [&wilson, &clover][which].apply_even_odd(&x, &mut y));

            let sites_per_nanosecond = lattice.dims().volume() as f64 / 2.0 / hop / 1e9;
            let gbytes = sites_per_nanosecond * (size_of::<T>() * (72 + 48 * rhs)) as f64;
            let gflops = sites_per_nanosecond * FLOP_PER_SITE * rhs as f64;
            self.kernels.push(json!({ "precision": bits, "rhs": rhs, "gflops": gflops, "gbytes": gbytes, "roofline": gbytes / self.triad }));
            let [wilson_ms, clover_ms] = [plain, improved].map(|seconds| 1e3 * seconds / rhs as f64);
            self.even_odd.push(json!({ "precision": bits, "rhs": rhs, "wilson_ms": wilson_ms, "clover_ms": clover_ms, "clover_ratio": improved / plain }));
        }
        Ok(())
    }
}

fn check<T: Precision>(fast: &SpinorField, reference: &SpinorField) -> Result<()> {
    match fast.distance(reference) / reference.norm() {
        error if error < 20.0 * T::EPSILON => Ok(()),
        error => Err(Failure::input(format!(
            "the {}-bit kernel differs from the reference operator by {error:.1e}",
            8 * size_of::<T>()
        ))),
    }
}

/// The median time of each `work(i)`. Their samples alternate, so that the machine's noise leaves their ratio alone.
fn median_seconds<const N: usize>(world: World, mut work: impl FnMut(usize)) -> [f64; N] {
    let mut time = |which: usize, repeats: usize| {
        world.any(false);
        let start = Instant::now();
        (0..repeats).for_each(|_| work(which));
        world.gather_values(start.elapsed().as_secs_f64() / repeats as f64).into_iter().fold(0.0, f64::max)
    };
    let repeats: [usize; N] =
        std::array::from_fn(|which| (SECONDS_PER_SAMPLE / time(which, 2).min(time(which, 2))).ceil().min(1e5) as usize);
    let samples: [[f64; N]; SAMPLES] =
        std::array::from_fn(|_| std::array::from_fn(|which| time(which, repeats[which])));
    std::array::from_fn(|which| {
        let mut times = samples.map(|sample| sample[which]);
        times.sort_by(f64::total_cmp);
        times[SAMPLES / 2]
    })
}

/// GB/s of a = b + s c over arrays far larger than any cache, counted as STREAM does, for all ranks together.
fn triad(world: World) -> f64 {
    const CHUNK: usize = 1 << 15;
    let len = ((8 << 20) * threads::count()).min(propagator::Bytes::available(world).0 / 100);
    let mut a = Buffer::<f64>::zeros(len);
    let b = Buffer::<f64>::zeros(len);
    let c = Buffer::<f64>::zeros(len);
    let [seconds] = median_seconds(world, |_| {
        threads::for_each_chunk(&mut a, CHUNK, |i, a| {
            a.iter_mut().zip(b[i * CHUNK..].iter().zip(&c[i * CHUNK..])).for_each(|(a, (b, c))| *a = b + 3.0 * c);
        });
    });
    (24 * len * world.size()) as f64 / seconds / 1e9
}
