use crate::{Sandbox, assert_close, assert_same_results, expect, numbers, read_npy};

#[test]
fn convert_keeps_the_field_in_every_format() {
    let sandbox = Sandbox::with_field("2x4x6x8");
    let original = sandbox.ok_json("info g --json");
    for format in ["nersc", "ildg", "milc", "openqcd"] {
        sandbox.ok(&format!("convert g {format} --format {format}"));
        let info = sandbox.ok_json(&format!("info {format} --json"));
        assert_eq!((&info["format"], &info["dims"]), (&format.into(), &original["dims"]));
        assert_eq!(info["fingerprint"] == original["fingerprint"], format != "milc");
    }
}

#[test]
fn stored_propagators_verify_and_damage_is_found() {
    let sandbox = Sandbox::with_field("4x2x4x4");
    for bits in ["32", "64"] {
        let flags = "--kappa 0.13 --csw 1 --smear 1,4 --ape 2,1 --source z4:1 --write scidac,scidac-pairs,npy";
        sandbox.ok(&format!("solve --gauge g {flags} --write-precision {bits} --out {bits}"));
        assert_eq!(sandbox.ok_json(&format!("verify {bits}/g --json"))["files"].as_array().unwrap().len(), 3);
    }
    for (extension, status, cause) in [("lime", 1, "checksum"), ("pairs.lime", 1, "checksum"), ("npy", 3, "")] {
        let name = format!("64/g/propagator-k0.13-s0.{extension}");
        let mut bytes = sandbox.read(&name);
        bytes[8006] ^= 0x20;
        sandbox.write(&name, &bytes);
        sandbox.fails(&format!("verify {name}"), status, &[cause]);
        sandbox.write(&name, &bytes[..bytes.len() - 304]);
        sandbox.fails(&format!("verify {name}"), 1, &["truncated"]);
    }
    sandbox.ok("generate --dims 4x2x4x4 --beta 6 --out other");
    sandbox.fails("verify 32/g --gauge other", 1, &["another gauge field"]);
}

#[test]
fn a_source_file_in_any_format_gives_the_sequential_propagator() {
    let sandbox = Sandbox::with_field("4x2x2x4");
    sandbox.ok("solve --gauge g --kappa 0.12 --write scidac,scidac-pairs,npy --out first --tol 1e-13");
    let sources =
        ["npy", "lime", "pairs.lime"].map(|extension| format!("--source file:first/g/propagator-k0.12-s0.{extension}"));
    sandbox.ok(&format!("solve --gauge g --kappa 0.12 {} --write npy --out second", sources.join(" ")));
    // ∂S/∂m = −S².
    let mass = 0.5 / 0.12 - 4.0;
    let at = |mass: f64, out: &str| {
        sandbox.ok(&format!("solve --gauge g --mass {mass} --write npy --out {out} --tol 1e-13"));
        read_npy(&sandbox.read(&format!("{out}/g/{}", sandbox.list(&format!("{out}/g"))[1]))).1
    };
    let derivative: Vec<f64> = at(mass - 1e-4, "below")
        .iter()
        .zip(at(mass + 1e-4, "above"))
        .map(|(below, above)| (below - above) / 2e-4)
        .collect();
    (0..3).for_each(|i| {
        assert_close(&read_npy(&sandbox.read(&format!("second/g/propagator-k0.12-s{i}.npy"))).1, &derivative, 1e-6)
    });
}

#[test]
fn random_points_repeat_and_differ_between_fields() {
    let sandbox = Sandbox::new();
    sandbox.ok("generate --dims 4x4x4x4 --beta 6 --count 2 --sweeps 2 --out g");
    for out in ["a", "b"] {
        sandbox.ok(&format!("solve --gauge g.* --kappa 0.1 --source random-points:2,seed=7 --write none --out {out}"));
    }
    let [first, second, again] =
        ["a/g.0001", "a/g.0002", "b/g.0001"].map(|folder| sandbox.json(&format!("{folder}/report.json")));
    assert_same_results(&again, &first);
    assert_ne!(first["propagators"][0]["source"], second["propagators"][0]["source"]);
    assert_ne!(first["propagators"][0]["source"], first["propagators"][1]["source"]);
}

#[test]
fn eigen_gives_pairs_of_gamma5_m() {
    let sandbox = Sandbox::with_field("2x4x2x4");
    let found = sandbox.ok_json("eigen --gauge g --kappa 0.15 --csw 1.2 --count 4 --json --vectors v.npy");
    let (gauge, (shape, data)) =
        (lattice::GaugeField::load(sandbox.path("g")).unwrap(), read_npy(&sandbox.read("v.npy")));
    assert_eq!(shape, [4, 2, 4, 2, 4, 3, 4]);
    for (pair, value) in numbers(&found["eigenvalues"]).into_iter().enumerate() {
        let vector: Vec<f64> = data.chunks(8).flat_map(|entry| [entry[2 * pair], entry[2 * pair + 1]]).collect();
        let y = lattice::SpinorField::from_fn(gauge.lattice(), |site| bytemuck::cast_slice(&vector)[site]);
        let product =
            lattice::ReferenceDirac::new(&gauge, &lattice::Action::from_kappa(0.15).with_clover(1.2)).apply(&y);
        let product: Vec<_> = product.sites().iter().map(|site| lattice::Gamma::new(15).apply(site)).collect();
        assert_close(bytemuck::cast_slice(&product), &vector.iter().map(|x| value * x).collect::<Vec<_>>(), 1e-6);
    }
}

#[test]
fn matrix_solves_a_shifted_laplacian_and_finds_its_known_spectrum() {
    const N: usize = 400;
    let sandbox = Sandbox::new();
    // A phase on the links changes no eigenvalue.
    for (kind, diagonal, link) in [("real symmetric", "1.9", "-1"), ("complex hermitian", "1.9 0", "0.6 0.8")] {
        let entries: String = (1..=N)
            .map(|i| format!("{i} {i} {diagonal}\n"))
            .chain((1..N).map(|i| format!("{} {i} {link}\n", i + 1)))
            .collect();
        sandbox.write("a.mtx", format!("%%MatrixMarket matrix coordinate {kind}\n{N} {N} {}\n{entries}", 2 * N - 1));
        sandbox.write("b.mtx", format!("%%MatrixMarket matrix coordinate integer general\n{N} 3 2\n1 1 1\n7 3 2\n"));
        let found =
            sandbox.ok_json("matrix a.mtx --rhs b.mtx --count 5 --out x.mtx --vectors v.mtx --overwrite --json");
        let mut exact: Vec<f64> =
            (1..=N).map(|k| 1.9 - 2.0 * (k as f64 * std::f64::consts::PI / (N + 1) as f64).cos()).collect();
        exact.sort_by(|a, b| a.abs().total_cmp(&b.abs()));
        assert_close(&numbers(&found["eigenvalues"]), &exact[..5], 1e-10);
        assert_eq!(found["solves"].as_array().unwrap().len(), 3);

        let [a, x] = ["a.mtx", "x.mtx"]
            .map(|name| krylov::matrix_market::parse(&String::from_utf8(sandbox.read(name)).unwrap()).unwrap().entries);
        let last: Vec<_> = x.iter().filter(|entry| entry.1 == 2).map(|entry| entry.2).collect();
        let row = |i: usize| {
            a.iter().filter(|entry| entry.0 == i).map(|entry| entry.2 * last[entry.1]).sum::<lattice::Complex64>()
        };
        assert!((0..N).all(|i| (row(i) - if i == 6 { 2.0 } else { 0.0 }).norm() < 1e-9));
    }
    sandbox.write("a.mtx", "%%MatrixMarket matrix array real general\n2 2\n1\n2\n3\n4\n");
    sandbox.fails("matrix a.mtx", 1, &["a.mtx", "not Hermitian", "(1, 2)"]);
    sandbox.write("a.mtx", "%%MatrixMarket matrix coordinate real general\n4000000000 4000000000 0\n");
    sandbox.fails("matrix a.mtx", 1, &["memory"]);
}

#[test]
fn analyze_averages_escapes_and_refuses_a_mixture() {
    let (sandbox, out) = (Sandbox::new(), "<b>&\"x");
    sandbox.ok("generate --dims 4x4x4x8 --beta 5.9 --count 4 --sweeps 10 --separation 3 --out g");
    let flags = "--kappa 0.12,0.13 --source wall:0 --source z2:all --momentum 1,0,0 --write none --solver minres-dr";
    sandbox.ok(&format!("solve --gauge g.* {flags} --out {out}"));
    assert!(sandbox.ok(&format!("analyze {out} --fit 1:3")).contains("nucleon"));

    let pions: Vec<f64> = (1..=4)
        .map(|n| numbers(&sandbox.json(&format!("{out}/g.000{n}/report.json"))["propagators"][0]["mesons"][15][2])[0])
        .collect();
    let mean = pions.iter().sum::<f64>() / 4.0;
    let error = (pions.iter().map(|pion| (pion - mean).powi(2)).sum::<f64>() / 12.0).sqrt();
    let csv = String::from_utf8(sandbox.read(&format!("{out}/correlators.csv"))).unwrap();
    let row = csv.lines().find_map(|line| line.strip_prefix("0.12,\"wall\",pion,0,0,0,2,")).unwrap();
    assert_close(
        &row.split(',').take(2).map(|cell| cell.parse().unwrap()).collect::<Vec<f64>>(),
        &[mean, error],
        1e-12,
    );
    let page = String::from_utf8(sandbox.read(&format!("{out}/analysis.html"))).unwrap();
    assert!(page.contains("&lt;b&gt;&amp;") && !page.contains("<b>") && page.matches("<svg").count() >= 11);

    sandbox.fails(&format!("analyze {out} --fit 2:4"), 1, &["0:3"]);
    sandbox.ok(&format!("solve --gauge g.0002 {flags} --csw 1 --overwrite --out {out}"));
    sandbox.fails(&format!("analyze {out}"), 1, &["parameters differ", "actions"]);
}

#[test]
fn bench_lists_its_kernels() {
    let found = Sandbox::new().ok_json("bench --dims 4x6x4x4 --rhs 3 --json");
    let lengths = [&found["half_precision"]["kernels"], &found["multigrid"], &found["solves"]]
        .map(|rows| rows.as_array().unwrap().len());
    assert_eq!(lengths, [2, 6, 2]);
    let shapes: Vec<_> = found["kernels"]
        .as_array()
        .unwrap()
        .iter()
        .map(|kernel| [&kernel["precision"], &kernel["rhs"]].map(|n| n.as_u64().unwrap()))
        .collect();
    assert_eq!(shapes, [[32, 1], [32, 3], [64, 1], [64, 3]]);
}

#[test]
fn demo_gives_a_verified_propagator_and_a_plain_log() {
    let sandbox = Sandbox::new();
    let (out, log) = expect(0, &sandbox.command("demo --out d").output().unwrap());
    assert!(
        out.contains("pion")
            && log.contains("cycle 1:")
            && log.contains("column 11: d-minres")
            && !log.contains(['\x1b', '\r'])
    );
    sandbox.ok("verify d/demo.nersc");
}

#[test]
fn verify_judges_time_slices_as_the_solve_was_asked_to() {
    let sandbox = Sandbox::with_field("2x2x2x64");
    let line = "solve --gauge g --kappa 0.06 --write npy,scidac";
    sandbox.ok(&format!("{line} --out on"));
    sandbox.ok(&format!("{line} --slice-tol 0 --out off"));
    let worst = |out: &str| {
        sandbox.json(&format!("{out}/g/report.json"))["propagators"][0]["solves"][0]["slice_residual"].as_f64()
    };
    assert!(worst("on").unwrap() <= 1e-6 && worst("off").unwrap() > 0.1);
    sandbox.ok("verify on/g off/g");
    sandbox.write("on/g/propagator-k0.06-s0.npy", sandbox.read("off/g/propagator-k0.06-s0.npy"));
    sandbox.fails("verify on/g", 3, &[]);
    sandbox.fails(&format!("{line} --max-matvecs 40 --out short"), 3, &["of a time slice"]);

    sandbox.fails("solve --gauge g --kappa 0.02 --write-precision 32 --out single", 0, &["range of 32-bit"]);
    sandbox.ok("verify single/g");
}

#[test]
fn generate_goes_on_from_a_tiled_field() {
    let sandbox = Sandbox::with_field("4x2x4x2");
    let plaquette = |name: &str| sandbox.ok_json(&format!("info {name} --json"))["plaquette"].as_f64().unwrap();
    sandbox.ok("generate --start g --dims 4x4x8x6 --beta 6 --sweeps 0 --out tiled");
    assert!((plaquette("tiled") - plaquette("g")).abs() < 1e-13);
    sandbox.ok("generate --start tiled --beta 1 --sweeps 5 --seed 2 --out hot");
    assert!((plaquette("hot") - 0.06).abs() < 0.02);
    sandbox.fails("generate --start g --dims 6x2x4x2 --beta 6 --out x", 1, &["6x2x4x2", "multiple of 4x2x4x2"]);
    sandbox.fails("generate --start missing --beta 6 --out x", 1, &["missing"]);
}
