use std::f64::consts::TAU;

use lattice::{Complex64, GaugeField, LinkSmearing, Su3};

use crate::{random_field, with_threads};

/// To first order a step multiplies a transverse wave by 1 − ρ q̂², where HEX has ρ = α/6 for a wave along an axis.
#[test]
fn a_weak_wave_is_damped_as_perturbation_theory_says() {
    let lattice = *random_field("2x2x8x2", 1).lattice();
    let amplitude = 1e-6;
    let wave = GaugeField::from_fn(&lattice, |i| {
        let angle = amplitude * (TAU * lattice.region().coords(i)[2] as f64 / 8.0).cos();
        let mut link = Su3::ONE;
        (link.0[0][0], link.0[1][1]) = (Complex64::cis(angle), Complex64::cis(-angle));
        [link, Su3::ONE, Su3::ONE, link]
    });
    let q_squared = 2.0 - 2.0 * (TAU / 8.0).cos();
    let stout = (1.0 - 0.1 * q_squared).powi(2);
    let hex = 1.0 - 0.95 / 6.0 * (1.0 + 0.76 * (1.0 + 0.38)) * q_squared;
    let cases = [
        (LinkSmearing::Stout(0.1, 2), [stout, stout]),
        (LinkSmearing::SpatialStout(0.1, 2), [stout, 1.0]),
        (LinkSmearing::Hex(1), [hex, hex]),
    ];
    for (smearing, factors) in cases {
        let links = wave.smeared(smearing).unwrap().links()[0];
        for (mu, factor) in [0, 3].into_iter().zip(factors) {
            assert!((links[mu].0[0][0].arg() / amplitude - factor).abs() < 1e-8, "{smearing}: {:?}", links[mu]);
        }
    }
}

#[test]
fn the_same_bits_for_any_threads_and_an_open_boundary_stays() {
    let field = random_field("4x2x6x4", 2).opened();
    for smearing in ["stout:0.9,2", "hex:1"].map(|text| text.parse().unwrap()) {
        let [one, three] = [1, 3].map(|threads| with_threads(threads, || field.smeared(smearing).unwrap()));
        assert!(one.links() == three.links() && one.has_open_boundary() && one.links() != field.links());
    }
}
