//! Clocks that all ranks agree on.

use std::time::Instant;

use compute::threads;
use lattice::{Buffer, World};

const SAMPLES: usize = 7;
const SECONDS_PER_SAMPLE: f64 = 0.08;
/// So many average out the clock's own error, however short each is.
const MOST_REPEATS: f64 = 64.0;

/// Collective: the result of `work`, and the time of the slowest rank.
pub fn timed<R>(world: World, work: impl FnOnce() -> R) -> (R, f64) {
    world.any(false);
    let start = Instant::now();
    let result = work();
    (result, world.gather_values(start.elapsed().as_secs_f64()).into_iter().fold(0.0, f64::max))
}

/// The median time of each `work(i)`. Their samples alternate, so that the machine's noise leaves their ratio alone.
pub fn median_seconds<const N: usize>(world: World, mut work: impl FnMut(usize)) -> [f64; N] {
    let mut time =
        |which: usize, repeats: usize| timed(world, || (0..repeats).for_each(|_| work(which))).1 / repeats as f64;
    let repeats: [usize; N] = std::array::from_fn(|which| {
        (SECONDS_PER_SAMPLE / time(which, 2).min(time(which, 2))).ceil().min(MOST_REPEATS) as usize
    });
    let samples: [[f64; N]; SAMPLES] =
        std::array::from_fn(|_| std::array::from_fn(|which| time(which, repeats[which])));
    std::array::from_fn(|which| {
        let mut times = samples.map(|sample| sample[which]);
        times.sort_by(f64::total_cmp);
        times[SAMPLES / 2]
    })
}

/// GB/s of a = b + s c over arrays far larger than any cache, counted as STREAM does, for all ranks together.
pub fn triad(world: World) -> f64 {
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
