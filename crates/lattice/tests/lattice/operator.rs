use lattice::{
    Action, Buffer, Dirac, Error, Gamma, GaugeField, Isa, Parity, Precision, ReferenceDirac, SpinorField, Su3,
};

use crate::{random_field, with_threads};

/// Every term at once.
fn general_action() -> Action {
    let mut action = Action::from_kappa(0.11);
    (action.csw_space, action.csw_time, action.xi0, action.nu) = (1.4, 0.9, 2.5, 1.1);
    action.boundary = [0.3, 1.0, -0.5, 0.7];
    action
}

fn gamma5(psi: &SpinorField) -> SpinorField {
    SpinorField::from_fn(psi.lattice(), |i| Gamma::new(15).apply(&psi.sites()[i]))
}

fn assert_close(a: &SpinorField, b: &SpinorField, tolerance: f64) {
    let error = a.distance(b) / b.norm();
    assert!(error < tolerance, "off by {error:e} on {}", a.lattice().dims());
}

fn applied<T: Precision>(
    dirac: &Dirac<T>,
    x: &[Buffer<T>],
    apply: impl Fn(&[&[T]], &mut [&mut [T]]),
) -> Vec<Buffer<T>> {
    let mut y = vec![dirac.zeros(); x.len()];
    apply(&x.iter().map(|x| &x[..]).collect::<Vec<_>>(), &mut y.iter_mut().map(|y| &mut y[..]).collect::<Vec<_>>());
    y
}

#[test]
fn every_simd_path_is_the_plain_operator() {
    for dims in ["2x2x2x2", "6x6x6x6", "2x6x4x10", "4x4x4x4", "8x4x2x12", "16x2x2x2", "2x2x2x32"] {
        let gauge = random_field(dims, 1);
        let psi = SpinorField::gaussian(gauge.lattice(), 2);
        for action in [Action::from_kappa(0.13), general_action()] {
            let expected = ReferenceDirac::new(&gauge, &action).apply(&psi);
            for isa in Isa::available() {
                assert_close(&Dirac::<f64>::with_isa(&gauge, &action, isa).unwrap().apply(&psi), &expected, 2e-15);
                assert_close(&Dirac::<f32>::with_isa(&gauge, &action, isa).unwrap().apply(&psi), &expected, 5e-7);
            }
        }
    }
}

#[test]
fn gamma5_hermiticity() {
    let gauge = random_field("4x6x4x8", 3);
    let dirac = Dirac::<f64>::new(&gauge, &general_action()).unwrap();
    let [phi, psi] = [4, 5].map(|seed| SpinorField::gaussian(gauge.lattice(), seed));
    let (left, right) = (phi.inner(&gamma5(&dirac.apply(&psi))), gamma5(&dirac.apply(&phi)).inner(&psi));
    assert!((left - right).norm() < 1e-13 * left.norm());

    let odd = [&phi, &psi].map(|field| dirac.pack(field, Parity::Odd));
    let q = applied(&dirac, &odd, |x, y| dirac.apply_even_odd(x, y));
    let field = |odd: &[f64]| dirac.unpack([&dirac.zeros(), odd]);
    let (left, right) = (field(&odd[0]).inner(&field(&q[1])), field(&q[0]).inner(&field(&odd[1])));
    assert!((left - right).norm() < 1e-13 * left.norm());
}

#[test]
fn gauge_covariance() {
    let gauge = random_field("4x4x6x4", 6);
    let (lattice, region) = (gauge.lattice(), gauge.lattice().region());
    let g: Vec<Su3> = random_field("4x4x6x4", 7).links().iter().map(|links| links[0]).collect();
    let transformed = GaugeField::from_fn(lattice, |i| {
        std::array::from_fn(|mu| {
            let mut x = region.coords(i);
            x[mu] = (x[mu] + 1) % region.extents()[mu];
            g[i] * gauge.links()[i][mu] * g[region.index(x).unwrap()].adjoint()
        })
    });
    let rotate =
        |psi: &SpinorField| SpinorField::from_fn(lattice, |i| psi.sites()[i].map(|colour| g[i].apply(&colour)));
    let psi = SpinorField::gaussian(lattice, 8);
    let [before, after] = [&gauge, &transformed].map(|links| Dirac::<f64>::new(links, &general_action()).unwrap());
    assert_close(&after.apply(&rotate(&psi)), &rotate(&before.apply(&psi)), 1e-14);
    assert!((gauge.plaquette() - transformed.plaquette()).abs() < 1e-15);
}

#[test]
fn even_odd_is_the_full_system() {
    let gauge = random_field("6x4x4x4", 9);
    let x = SpinorField::gaussian(gauge.lattice(), 10);
    let b = ReferenceDirac::new(&gauge, &general_action()).apply(&x);
    let dirac = Dirac::<f64>::new(&gauge, &general_action()).unwrap();
    let odd = [dirac.pack(&x, Parity::Odd)];
    let field = |odd: &[f64]| dirac.unpack([&dirac.zeros(), odd]);
    let qx = applied(&dirac, &odd, |x, y| dirac.apply_even_odd(x, y));
    assert_close(&field(&qx[0]), &field(&dirac.even_odd_source(&b)), 1e-14);
    assert_close(&dirac.full_solution(&b, &odd[0]), &x, 1e-14);

    // (1 + K + … + Kⁿ⁻¹)(1 − K) = 1 − Kⁿ, and 1 − K = ω A⁻¹ γ5 Q.
    let one_minus_k = applied(&dirac, &qx, |x, y| dirac.neumann_source(1.3, x, y));
    for n in 1..5 {
        let product = applied(&dirac, &one_minus_k, |x, y| dirac.sum_neumann(n, 1.3, x, y));
        assert_close(
            &field(&product[0]),
            &field(&applied(&dirac, &odd, |x, y| dirac.apply_neumann(n, 1.3, x, y))[0]),
            1e-14,
        );
    }
}

#[test]
fn a_block_gives_the_bits_of_its_single_vectors() {
    let gauge = random_field("4x4x6x8", 11);
    for isa in Isa::available() {
        let dirac = Dirac::<f32>::with_isa(&gauge, &general_action(), isa).unwrap();
        let x: Vec<_> =
            (0..16).map(|seed| dirac.pack(&SpinorField::gaussian(gauge.lattice(), seed), Parity::Odd)).collect();
        let apply = |x: &[Buffer<f32>]| applied(&dirac, x, |x, y| dirac.apply_even_odd(x, y));
        for size in [2, 5, 16] {
            apply(&x[..size]).iter().zip(x.chunks(1)).for_each(|(y, x)| assert_eq!(y[..], apply(x)[0][..]));
        }
    }
}

#[test]
fn a_block_too_large_for_the_cache_solves_the_plain_system() {
    // For one thread this size rebuilds the links' third rows, prefetches, and writes past the cache.
    with_threads(1, || {
        let gauge = random_field("8x8x8x16", 14);
        let x = SpinorField::gaussian(gauge.lattice(), 15);
        let b = ReferenceDirac::new(&gauge, &general_action()).apply(&x);
        for isa in Isa::available() {
            let dirac = Dirac::<f64>::with_isa(&gauge, &general_action(), isa).unwrap();
            let field = |odd: &[f64]| dirac.unpack([&dirac.zeros(), odd]);
            for qx in applied(&dirac, &vec![dirac.pack(&x, Parity::Odd); 8], |x, y| dirac.apply_even_odd(x, y)) {
                assert_close(&field(&qx), &field(&dirac.even_odd_source(&b)), 1e-14);
            }
        }
    });
}

#[test]
fn in_16_bits_the_operator_is_right_to_their_precision_at_any_scale() {
    // The second size is beyond one thread's cache.
    for (dims, mass, size) in [("6x4x2x6", 3e4, 1e-12), ("8x8x8x16", 0.2, 1e9)] {
        let gauge = random_field(dims, 16);
        let mut action = general_action();
        action.mass = mass;
        let mut x = SpinorField::gaussian(gauge.lattice(), 17);
        x.multiply(|_| size.into());
        let b = ReferenceDirac::new(&gauge, &action).apply(&x);
        for isa in Isa::available() {
            let dirac = Dirac::<f32>::with_isa(&gauge, &action, isa).unwrap();
            let compact = with_threads(1, || dirac.stored_as::<compute::f16>());
            let mut stored = compact.zero_block(1);
            let unit = compact.store(&[&dirac.pack(&x, Parity::Odd)], 8.0, &mut stored)[0];
            let mut product = compact.zero_block(1).remove(0);
            compact.add_even_odd(action.norm_bound().recip(), &[&stored[0]], 0.0, &mut [&mut product]);
            let mut qx = dirac.zeros();
            compact.add_stored(unit * action.norm_bound(), &product, 0.0, &mut qx);
            let field = |odd: &[f32]| dirac.unpack([&dirac.zeros(), odd]);
            assert_close(&field(&qx), &field(&dirac.even_odd_source(&b)), compute::f16::EPSILON.to_f64());
        }
    }
}

#[test]
fn the_same_bits_for_1_2_and_5_threads() {
    // At this size only one thread rebuilds the links' third rows.
    let run = || {
        let gauge = random_field("8x8x8x16", 12);
        let product =
            Dirac::<f32>::new(&gauge, &general_action()).unwrap().apply(&SpinorField::gaussian(gauge.lattice(), 13));
        (product.sites().to_vec(), product.norm(), gauge.plaquette())
    };
    let one = with_threads(1, run);
    assert!([2, 5].into_iter().all(|threads| with_threads(threads, run) == one));
}

#[test]
fn a_singular_clover_block_is_an_error() {
    // One link of diag(i, −i, 1) in a free field gives a neighbouring site the clover eigenvalues ±c/8.
    let lattice = *random_field("4x4x4x4", 1).lattice();
    let mut twisted = Su3::ONE;
    (twisted.0[0][0], twisted.0[1][1]) = (lattice::Complex64::I, -lattice::Complex64::I);
    let gauge =
        GaugeField::from_fn(&lattice, |i| [if i == 0 { twisted } else { Su3::ONE }, Su3::ONE, Su3::ONE, Su3::ONE]);
    let operator = |csw| Dirac::<f64>::new(&gauge, &Action::from_kappa(0.125).with_clover(csw));
    assert!(operator(31.0).is_ok());
    assert!(matches!(operator(32.0), Err(Error::SingularClover(_))));
}

#[test]
fn bad_operators_are_refused() {
    let gauge = random_field("2x2x2x2", 1);
    for kappa in [0.0, -0.1, f64::NAN, f64::INFINITY] {
        assert!(matches!(Dirac::<f32>::new(&gauge, &Action::from_kappa(kappa)), Err(Error::Parameter { .. })));
    }
    let scaled = GaugeField::from_fn(gauge.lattice(), |i| gauge.links()[i].map(|link| link * 1.001));
    assert!(matches!(Dirac::<f32>::new(&scaled, &Action::from_kappa(0.1)), Err(Error::NotProjected(_))));
}
