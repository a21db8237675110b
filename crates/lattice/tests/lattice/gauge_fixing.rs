use lattice::{Complex64, Gauge, GaugeField, HeatBath, Su3};

use crate::{random_transformation, transformed, with_threads};

fn trace(matrix: Su3) -> Complex64 {
    (0..3).map(|i| matrix.0[i][i]).sum()
}

/// The mean of tr ΔΔ†/3, by its definition.
fn theta(field: &GaugeField, directions: usize) -> f64 {
    let region = field.lattice().region();
    let at_site = |i: usize| {
        let divergence = (0..directions).fold(Su3::ZERO, |sum, mu| {
            let mut x = region.coords(i);
            x[mu] = (x[mu] + region.extents()[mu] - 1) % region.extents()[mu];
            sum + field.links()[i][mu] - field.links()[region.index(x).unwrap()][mu]
        });
        let mut delta = (divergence - divergence.adjoint()) * 0.5;
        let mean = trace(delta) / 3.0;
        (0..3).for_each(|i| delta.0[i][i] -= mean);
        trace(delta * delta.adjoint()).re / 3.0
    };
    (0..region.volume()).map(at_site).sum::<f64>() / region.volume() as f64
}

#[test]
fn the_divergence_vanishes_and_the_plaquette_stays_with_either_boundary() {
    let mut chain = HeatBath::new("6x4x4x6".parse().unwrap(), 6.0, 1).unwrap();
    (0..10).for_each(|_| chain.sweep());
    for field in [chain.field().clone(), chain.field().opened()] {
        for (gauge, directions) in [(Gauge::Coulomb, 3), (Gauge::Landau, 4)] {
            let (fixed, fixing) = field.fixed_to(gauge).unwrap();
            assert!(theta(&fixed, directions) < 1e-14 && theta(&field, directions) > 0.1);
            assert!((theta(&fixed, directions) / fixing.theta - 1.0).abs() < 1e-3);
            assert!((fixed.plaquette() - field.plaquette()).abs() < 1e-14);
            assert_eq!(fixed.has_open_boundary(), field.has_open_boundary());
            assert!(with_threads(3, || field.fixed_to(gauge).unwrap().0.links() == fixed.links()));
        }
    }
}

#[test]
fn a_transformed_free_field_is_brought_back() {
    let near_one = random_transformation("4x4x4x4", 3).into_iter().map(|g| [Su3::ONE + g * 0.5; 4]).collect::<Vec<_>>();
    let lattice = *crate::random_field("4x4x4x4", 1).lattice();
    let mut g = GaugeField::from_fn(&lattice, |i| near_one[i]);
    g.project();
    let field = transformed(&GaugeField::unit(&lattice), &g.links().iter().map(|g| g[0]).collect::<Vec<_>>());
    let (fixed, fixing) = field.fixed_to(Gauge::Landau).unwrap();
    assert!(field.link_trace() < 0.9 && fixed.link_trace() > 1.0 - 1e-13 && fixing.functional > 1.0 - 1e-13);
}
