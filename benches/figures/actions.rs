//! A step of each link smearing, and an even-odd matvec of each action in a block of four, beside that of the clover action.
//! All take turns.

use std::time::Instant;

use compute::{readable, writable};
use lattice::{Action, CloverKind, Dirac, GaugeField, LinkSmearing, Parity, SpinorField};

use crate::fields::{Fields, LARGE};
use crate::support::{Result, median};

const TURNS: usize = 15;
const BLOCK: usize = 4;

type Change = fn(&mut Action);

const ACTIONS: [(&str, Change); 6] = [
    ("Wilson", |action| *action = action.with_clover(0.0)),
    ("stout links", |action| action.links = LinkSmearing::Stout(0.125, 1)),
    ("exponential clover", |action| action.clover = CloverKind::Exponential),
    ("open boundaries", |action| action.open = true),
    ("twisted clover", |action| action.twist = 0.01),
    ("twisted Wilson", |action| {
        *action = action.with_clover(0.0);
        action.twist = 0.01;
    }),
];

fn seconds(work: impl FnOnce()) -> f64 {
    let start = Instant::now();
    work();
    start.elapsed().as_secs_f64()
}

pub fn print(fields: &Fields) -> Result {
    compute::threads::start_pool(None)?;
    let gauge = GaugeField::load(fields.file(LARGE)?)?;
    for smearing in [LinkSmearing::Stout(0.125, 1), LinkSmearing::Hex(1)] {
        let times = (0..3).map(|_| seconds(|| drop(gauge.smeared(smearing))));
        println!("{smearing}: {:.2} s", median(times.collect()));
    }
    let action = Action::from_kappa(0.13).with_clover(1.769);
    let clover = Dirac::<f32>::new(&gauge, &action)?;
    let x = vec![clover.pack(&SpinorField::gaussian(gauge.lattice(), 1), Parity::Odd); BLOCK];
    let mut y = x.clone();
    for (name, change) in ACTIONS {
        let mut changed = action;
        change(&mut changed);
        let other = Dirac::<f32>::new(&gauge, &changed)?;
        let mut time = |dirac: &Dirac<f32>| seconds(|| dirac.apply_even_odd(&readable(&x), &mut writable(&mut y)));
        let ratios = (0..TURNS).map(|_| time(&other) / time(&clover));
        println!("{name}: {:.2} times a clover matvec", median(ratios.collect()));
    }
    Ok(())
}
