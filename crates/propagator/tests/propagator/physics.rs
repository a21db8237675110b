use std::f64::consts::{PI, TAU};

use lattice::{Action, Complex64, Coords, Gamma, GaugeField, ReferenceDirac, Su3};
use propagator::report::PropagatorReport;
use propagator::{EigenOptions, Eigenpairs, Parameters, Solver, SolverOptions, Source, Steps};

use crate::{lattice, run_job, thermal_field};

/// The momenta that the boundary allows.
fn momenta(gauge: &GaugeField, action: &Action) -> Vec<[f64; 4]> {
    let region = gauge.lattice().region();
    let momentum = |n: Coords| {
        std::array::from_fn(|mu| (TAU * n[mu] as f64 + PI * action.boundary[mu]) / region.extents()[mu] as f64)
    };
    (0..region.volume()).map(|index| momentum(region.coords(index))).collect()
}

/// a and b in M(p) = a + i Σ b_μ γ_μ.
fn free_operator(action: &Action, p: [f64; 4]) -> (f64, [f64; 4]) {
    let weight = |mu: usize| if mu < 3 { action.nu / action.xi0 } else { 1.0 };
    (
        action.mass + (0..4).map(|mu| weight(mu) * (1.0 - p[mu].cos())).sum::<f64>(),
        std::array::from_fn(|mu| weight(mu) * p[mu].sin()),
    )
}

fn parameters(action: Action, sources: &[&str]) -> Parameters {
    let mut parameters = Parameters::default();
    (parameters.actions, parameters.sources) =
        (vec![action], sources.iter().map(|text| text.parse().unwrap()).collect());
    (parameters.write, parameters.solver.tolerance) = (Vec::new(), 1e-12);
    parameters
}

#[test]
fn the_free_propagator_is_its_momentum_space_formula() {
    let (gauge, origin) = (GaugeField::unit(&lattice("4x6x2x8")), [1, 5, 0, 3]);
    let mut action = Action::from_mass(0.15).with_clover(1.3);
    (action.boundary, action.xi0, action.nu) = ([0.0, 0.4, 1.0, 1.0], 1.5, 1.2);
    let propagator =
        Solver::new(&gauge, &action, &SolverOptions::default()).unwrap().propagator(&Source::Point(origin)).unwrap();
    let (region, momenta) = (gauge.lattice().region(), momenta(&gauge, &action));
    for index in 0..region.volume() {
        let (x, mut exact) = (region.coords(index), [[Complex64::ZERO; 4]; 4]);
        for &p in &momenta {
            let (a, b) = free_operator(&action, p);
            let wave = Complex64::cis((0..4).map(|mu| p[mu] * (x[mu] as f64 - origin[mu] as f64)).sum());
            let factor = wave / (a * a + b.iter().map(|b| b * b).sum::<f64>()) / momenta.len() as f64;
            for spin in 0..4 {
                exact[spin][spin] += factor * a;
                for (mu, (other, entry)) in (0..4).map(|mu| (mu, Gamma::new(1 << mu).entry(spin))) {
                    exact[spin][other] -= factor * Complex64::I * b[mu] * entry;
                }
            }
        }
        for (column, row) in (0..144).map(|n| (n / 12, n % 12)) {
            let expected = if row % 3 == column % 3 { exact[row / 3][column / 3] } else { Complex64::ZERO };
            assert!((propagator.columns()[column].sites()[index][row / 3][row % 3] - expected).norm() < 1e-9);
        }
    }
}

#[test]
fn eigen_finds_every_copy_of_the_free_levels() {
    let (gauge, action) = (GaugeField::unit(&lattice("4x2x4x6")), Action::from_mass(0.1));
    let level = |p| {
        let (a, b) = free_operator(&action, p);
        // Three colours, two spins, both signs.
        [(a * a + b.iter().map(|b| b * b).sum::<f64>()).sqrt(); 12]
    };
    let mut exact: Vec<f64> = momenta(&gauge, &action).into_iter().flat_map(level).collect();
    exact.sort_by(f64::total_cmp);
    let mut options = EigenOptions::default();
    options.count = 30;
    let pairs = Eigenpairs::find(&gauge, &action, &options, |_| ()).unwrap();
    assert!(pairs.converged && pairs.values.len() == 30);
    assert!(
        pairs.values.iter().zip(exact).all(|(value, exact)| (value.abs() - exact).abs() < 1e-10),
        "{:?}",
        pairs.values
    );
    assert_eq!(pairs.values[..24].iter().filter(|&&value| value > 0.0).count(), 12);
    assert!(
        (0..30).all(|i| (0..=i).all(|j| (pairs.vectors[i].inner(&pairs.vectors[j]) - f64::from(i == j)).norm() < 1e-8))
    );
}

/// Clover, all smearing, and momenta.
fn smeared(source: &str) -> Parameters {
    let mut parameters = parameters(Action::from_kappa(0.125).with_clover(1.2), &[source]);
    (parameters.smear, parameters.ape, parameters.smear_sink) = (Some(Steps(1.2, 5)), Some(Steps(2.5, 2)), true);
    parameters.momenta = vec![[1, 0, 0], [0, -1, 2]];
    parameters
}

#[track_caller]
fn assert_close(a: &[Complex64], b: &[Complex64]) {
    let scale = a.iter().fold(0.0, |largest, z| z.norm().max(largest));
    assert!(scale > 0.0 && a.iter().zip(b).all(|(a, b)| (a - b).norm() < 1e-9 * scale), "{a:?}\n{b:?}");
}

fn assert_same_correlators(a: &PropagatorReport, b: &PropagatorReport) {
    for (a, b) in a.momenta.iter().zip(&b.momenta).chain([(&a.at_rest, &b.at_rest)]) {
        (0..16).for_each(|n| assert_close(&a.mesons[n], &b.mesons[n]));
        assert_close(&a.nucleon, &b.nucleon);
    }
    assert!(a.pcac.mass.iter().zip(&b.pcac.mass).all(|(a, b)| (a - b).abs() < 1e-8));
}

fn moved(gauge: &GaugeField, index: usize, by: Coords) -> usize {
    let region = gauge.lattice().region();
    region.index(std::array::from_fn(|mu| (region.coords(index)[mu] + by[mu]) % region.extents()[mu])).unwrap()
}

#[test]
fn correlators_are_gauge_invariant() {
    let gauge = thermal_field("4x4x6x8");
    let g: Vec<Su3> = GaugeField::random(gauge.lattice(), 2).links().iter().map(|links| links[0]).collect();
    let ahead = |i, mu: usize| moved(&gauge, i, std::array::from_fn(|nu| usize::from(nu == mu)));
    let rotated = GaugeField::from_fn(gauge.lattice(), |i| {
        std::array::from_fn(|mu| g[i] * gauge.links()[i][mu] * g[ahead(i, mu)].adjoint())
    });
    let [before, after] = [&gauge, &rotated].map(|field| run_job(field, &smeared("point:1,0,2,3")));
    assert_same_correlators(&before.propagators[0], &after.propagators[0]);
}

/// Phases at every boundary, and each kind of smearing.
fn twisted(source: &str) -> impl Iterator<Item = Parameters> {
    let mut all = smeared(source);
    all.actions[0].boundary = [0.5, 1.0, -0.3, 0.3];
    let mut without_sink = all.clone();
    without_sink.smear_sink = false;
    without_sink.ape = None;
    let mut plain = without_sink.clone();
    plain.smear = None;
    [all, without_sink, plain].into_iter()
}

#[test]
fn correlators_follow_a_translation_of_field_and_source() {
    let gauge = thermal_field("4x4x6x8");
    // A wall has no site to count phases from, so it moves by whole wavelengths of the momenta.
    let cases = [
        ([1, 2, 3, 5], "point:1,2,3,5", "point:0,0,0,0"),
        ([2, 2, 3, 5], "wall:5", "wall:0"),
        ([2, 2, 3, 5], "momentum:6,1,1,2", "momentum:1,1,1,2"),
    ];
    for (shift, source, moved_source) in cases {
        let shifted = GaugeField::from_fn(gauge.lattice(), |i| gauge.links()[moved(&gauge, i, shift)]);
        for (mut before, mut after) in twisted(source).zip(twisted(moved_source)) {
            before.momenta = vec![[1, -1, 2]];
            after.momenta = before.momenta.clone();
            assert_same_correlators(
                &run_job(&gauge, &before).propagators[0],
                &run_job(&shifted, &after).propagators[0],
            );
        }
    }
}

/// Noise is drawn anew for a moved field, so it is moved as a file, which holds ψ.
#[test]
fn noise_and_file_sources_follow_a_translation_too() {
    const SHIFT: Coords = [1, 2, 3, 0];
    let gauge = thermal_field("4x4x6x8");
    let shifted = GaugeField::from_fn(gauge.lattice(), |i| gauge.links()[moved(&gauge, i, SHIFT)]);
    let region = gauge.lattice().region();
    let plain = twisted("z4:0").last().unwrap();
    let action = plain.actions[0];
    let s = Solver::new(&gauge, &action, &plain.solver).unwrap().propagator(&plain.sources[0]).unwrap();
    let eta: Vec<_> = s.columns().iter().map(|x| ReferenceDirac::new(&gauge, &action).apply(x)).collect();
    let angle = |i: usize| {
        (0..3).map(|k| PI * action.boundary[k] * region.coords(i)[k] as f64 / region.extents()[k] as f64).sum::<f64>()
    };
    assert!((0..96).all(|i| ((eta[0].sites()[i][0][0] * Complex64::cis(-angle(i))).powu(4) - 1.0).norm() < 1e-9));

    let header = format!("{:117}\n", "{'descr': '<c16', 'fortran_order': False, 'shape': (8, 6, 4, 4, 4, 3, 12), }");
    let entry = |n: usize| {
        let from = moved(&gauge, n / 144, SHIFT);
        eta[n % 12].sites()[from][n / 36 % 4][n / 12 % 3] * Complex64::cis(angle(n / 144) - angle(from))
    };
    let entries: Vec<Complex64> = (0..144 * region.volume()).map(entry).collect();
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, [b"\x93NUMPY\x01\x00\x76\x00", header.as_bytes(), bytemuck::cast_slice(&entries)].concat())
        .unwrap();
    for (mut before, mut after) in twisted("z4:0").zip(twisted(&format!("file:{}", file.path().display()))) {
        before.momenta.clear();
        after.momenta.clear();
        assert_same_correlators(&run_job(&gauge, &before).propagators[0], &run_job(&shifted, &after).propagators[0]);
    }
}

#[test]
fn noise_estimates_agree_with_exact_sums_over_all_points() {
    const SEEDS: usize = 60;
    let (gauge, action) = (thermal_field("2x2x2x4"), Action::from_kappa(0.13));
    let (region, mut solver) =
        (gauge.lattice().region(), Solver::new(&gauge, &action, &SolverOptions::default()).unwrap());
    let (mut loops, mut pion) = ([[Complex64::ZERO; 4]; 16], [0.0; 4]);
    for (index, x) in (0..region.volume()).map(|index| (index, region.coords(index))) {
        let s = solver.propagator(&Source::Point(x)).unwrap();
        for (n, column) in (0..16 * 12).map(|i| (i / 12, i % 12)) {
            loops[n][x[3]] += Gamma::new(n).apply(&s.columns()[column].sites()[index])[column / 3][column % 3];
        }
        pion.iter_mut().zip(s.correlators([0; 3]).pion()).filter(|_| x[3] == 1).for_each(|(sum, term)| *sum += term);
    }
    // Within five standard errors, and with errors small enough for that to mean something.
    let agrees = |samples: Vec<f64>, exact: f64, scale: f64| {
        let mean = samples.iter().sum::<f64>() / SEEDS as f64;
        let error = (samples.iter().map(|x| (x - mean).powi(2)).sum::<f64>() / (SEEDS * (SEEDS - 1)) as f64).sqrt();
        assert!((mean - exact).abs() < 5.0 * error + 1e-8 && error < 0.05 * scale, "{mean} ± {error} for {exact}");
    };
    let run = |form: &str| {
        let sources: Vec<String> = (0..SEEDS).map(|seed| format!("{form},seed={seed}")).collect();
        run_job(&gauge, &parameters(action, &sources.iter().map(String::as_str).collect::<Vec<_>>()))
    };
    for form in ["z2:all,hits=6,dilute=none", "z4:all,dilute=spin+time", "z4:all,dilute=colour,hits=2"] {
        let report = run(form);
        for (n, t) in (0..64).map(|i| (i / 4, i % 4)) {
            agrees(report.noise.iter().map(|entry| entry.loops[n][t].re).collect(), loops[n][t].re, loops[0][t].re);
            agrees(report.noise.iter().map(|entry| entry.loops[n][t].im).collect(), loops[n][t].im, loops[0][t].re);
        }
    }
    let (walls, cheap) = (run("z4:1"), run("z2:1,dilute=spin,hits=2"));
    for t in 0..4 {
        agrees(walls.propagators.iter().map(|entry| entry.at_rest.pion()[t]).collect(), pion[t], pion[t]);
        agrees(cheap.noise.iter().map(|entry| entry.pion[t]).collect(), pion[t], pion[t]);
    }
}

#[test]
fn walls_are_sums_of_points() {
    let (gauge, action) = (thermal_field("4x2x2x4"), Action::from_kappa(0.12));
    let (region, mut solver) =
        (gauge.lattice().region(), Solver::new(&gauge, &action, &SolverOptions::default()).unwrap());
    let mut entries = |source: &Source| -> Vec<Complex64> {
        solver.propagator(source).unwrap().columns()[7].sites().concat().concat()
    };
    let points: Vec<_> = (32..48).map(|index| region.coords(index)).map(|x| (x, entries(&Source::Point(x)))).collect();
    for (source, p) in [("wall:2", 0.0), ("momentum:2,1,0,0", TAU / 4.0)] {
        let sum: Vec<Complex64> =
            (0..12 * 64).map(|i| points.iter().map(|(x, s)| Complex64::cis(p * x[0] as f64) * s[i]).sum()).collect();
        assert_close(&entries(&source.parse().unwrap()), &sum);
    }
}

#[test]
fn the_free_pcac_mass_and_a_sink_momentum_follow_their_formulas() {
    // A free quark at rest falls off as exp(−E t) with E = ln(1 + m), and so the PCAC mass is sinh(2 E)/2.
    let (gauge, action) = (GaugeField::unit(&lattice("4x2x2x48")), Action::from_mass(0.5));
    let wall = run_job(&gauge, &parameters(action, &["wall:3"]));
    assert!((wall.propagators[0].pcac.mass[4] - (2.0 * 1.5f64.ln()).sinh() / 2.0).abs() < 1e-8);

    let s = Solver::new(&thermal_field("4x2x2x4"), &action, &SolverOptions::default())
        .unwrap()
        .propagator(&Source::Point([1, 0, 0, 0]))
        .unwrap();
    let square = |index: usize| {
        s.columns().iter().flat_map(|column| column.sites()[index].concat()).map(|z| z.norm_sqr()).sum::<f64>()
    };
    let by_hand: Vec<Complex64> = (0..4)
        .map(|t| (0..16).map(|i| Complex64::cis(-TAU / 4.0 * ((i % 4) as f64 - 1.0)) * square(16 * t + i)).sum())
        .collect();
    assert_close(&s.correlators([1, 0, 0]).mesons[15], &by_hand);
}
