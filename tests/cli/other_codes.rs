//! Propagator files as other codes write and read them, made here from the layouts in their sources.

use lattice::Complex64;

use crate::{Sandbox, assert_close, expect, numbers, read_npy};

type Records = Vec<(String, Vec<u8>)>;

const SITES: usize = 2 * 4 * 2 * 4;

pub fn records(mut bytes: &[u8]) -> Records {
    let mut records = Vec::new();
    while !bytes.is_empty() {
        let len = u64::from_be_bytes(bytes[8..16].try_into().unwrap()) as usize;
        let kind = String::from_utf8_lossy(&bytes[16..144]).trim_end_matches('\0').to_string();
        records.push((kind, bytes[144..144 + len].to_vec()));
        bytes = &bytes[144 + len.next_multiple_of(8)..];
    }
    records
}

fn lime(records: &[(String, Vec<u8>)]) -> Vec<u8> {
    let mut bytes = Vec::new();
    for (kind, data) in records {
        let start = bytes.len();
        bytes
            .extend([&b"\x45\x67\x89\xab\0\x01\0\0"[..], &(data.len() as u64).to_be_bytes(), kind.as_bytes()].concat());
        bytes.resize(start + 144, 0);
        bytes.extend(data);
        bytes.resize(bytes.len().next_multiple_of(8), 0);
    }
    bytes
}

fn record(kind: &str, data: impl AsRef<[u8]>) -> (String, Vec<u8>) {
    (kind.into(), data.as_ref().to_vec())
}

fn big_endian(values: impl Iterator<Item = Complex64>) -> Vec<u8> {
    values.flat_map(|z| [z.re, z.im]).flat_map(f64::to_be_bytes).collect()
}

/// A field with a propagator in `first/g`, and the latter by site, row and column.
fn with_propagator() -> (Sandbox, Vec<Complex64>) {
    let sandbox = Sandbox::with_field("2x4x2x4");
    sandbox.ok("solve --gauge g --kappa 0.12 --boundary 0.3,0,0,1 --write npy,scidac-pairs,milc --out first");
    let entries = bytemuck::cast_slice(&read_npy(&sandbox.read("first/g/propagator-k0.12-s0.npy")).1).to_vec();
    (sandbox, entries)
}

#[track_caller]
fn assert_is_read_as_first(sandbox: &Sandbox, file: &[u8], tolerance: f64) {
    sandbox.write("source", file);
    let [found, expected] = ["source", "first/g/propagator-k0.12-s0.npy"].map(|source| {
        sandbox.ok(&format!("solve --gauge g --kappa 0.1 --source file:{source} --write npy --out o --overwrite"));
        read_npy(&sandbox.read("o/g/propagator-k0.1-s0.npy")).1
    });
    assert_close(&found, &expected, tolerance);
}

#[test]
fn columns_are_found_by_their_labels() {
    let (sandbox, _) = with_propagator();
    let all = records(&sandbox.read("first/g/propagator-k0.12-s0.pairs.lime"));
    let with_order = |order: [usize; 12]| lime(&[&all[..2], &order.map(|i| &all[2 + 8 * i..][..8]).concat()].concat());
    assert_is_read_as_first(&sandbox, &with_order([5, 0, 11, 3, 2, 9, 1, 4, 10, 6, 8, 7]), 1e-12);
    sandbox.write("twice", with_order([0, 1, 2, 3, 3, 5, 6, 7, 8, 9, 10, 11]));
    sandbox.fails("solve --gauge g --kappa 0.1 --source file:twice", 1, &["spin 1 and colour 1"]);
    assert_is_read_as_first(&sandbox, &sandbox.read("first/g/propagator-k0.12-s0.milc.lime"), 1e-9);
    sandbox.ok("verify first/g");
}

#[test]
fn tmlqcds_basis_is_converted() {
    // Its γ_μ are γy γ_μ γy, and γy reverses the spins with these signs.
    const SIGN: [f64; 4] = [-1.0, 1.0, 1.0, -1.0];
    let (sandbox, s) = with_propagator();
    let format = "<etmcFormat><precision>64</precision><flavours>1</flavours><lx>2</lx><ly>4</ly><lz>2</lz><lt>4</lt>";
    let mut file = vec![record("source-type", "DiracFermion_Source")];
    for column in 0..12 {
        let mirrored = |index: usize| 3 * (3 - index / 3) + index % 3;
        let entry = |n: usize| {
            SIGN[n % 12 / 3] * SIGN[column / 3] * s[(n / 12 * 12 + mirrored(n % 12)) * 12 + mirrored(column)]
        };
        file.extend([
            record("etmc-source-format", format),
            record("scidac-binary-data", big_endian((0..12 * SITES).map(entry))),
        ]);
    }
    assert_is_read_as_first(&sandbox, &lime(&file), 1e-9);
    sandbox.write("one", lime(&file[..3]));
    sandbox.fails("solve --gauge g --kappa 0.1 --source file:one", 1, &["1 Dirac field"]);
}

#[test]
fn grids_and_gpts_fields() {
    let (sandbox, s) = with_propagator();
    let matrix = || {
        (0..144 * SITES).map(|n| {
            let [site, sink_spin, source_spin, sink_colour, source_colour] =
                [n / 144, n / 36 % 4, n / 9 % 4, n / 3 % 3, n % 3];
            s[(site * 12 + 3 * sink_spin + sink_colour) * 12 + 3 * source_spin + source_colour]
        })
    };
    let grid = [
        record(
            "grid-format",
            "<FieldMetaData>\n<dimension>\n <elem>2</elem>\n <elem>4</elem><elem>2</elem><elem>4</elem>\n</dimension>",
        ),
        record(
            "scidac-private-record-xml",
            "<precision>D</precision><typesize>2304</typesize><datacount>1</datacount>",
        ),
        record("ildg-binary-data", big_endian(matrix())),
    ];
    assert_is_read_as_first(&sandbox, &lime(&grid), 1e-9);

    let gpt = |data: Vec<u8>, precision: &str, count: usize| {
        let format = format!("<gptFormat><grid>[2,4,2,4];{precision};full</grid><n>{count}</n></gptFormat>");
        lime(&[record("gpt-binary-data", data), record("gpt-format", format)])
    };
    let list = (0..144 * SITES).map(|n| s[(n / 144 * 12 + n % 12) * 12 + n / 12 % 12]);
    assert_is_read_as_first(&sandbox, &gpt(big_endian(list), "double", 12), 1e-9);
    // GPT reverses each eight bytes, whatever the precision.
    let single = matrix().flat_map(|z| [z.re as f32, z.im as f32].map(f32::to_le_bytes).concat().into_iter().rev());
    assert_is_read_as_first(&sandbox, &gpt(single.collect(), "single", 1), 1e-6);
}

#[test]
fn chromas_header_has_the_source_mass_and_boundary() {
    let sandbox = Sandbox::with_field("2x4x2x4");
    sandbox.ok(
        "solve --gauge g --mass 0.25 --csw 1 --source point:1,3,0,2 --smear 1,4 --write scidac,scidac-pairs --out o",
    );
    let name =
        |ending: &str| format!("o/g/{}", sandbox.list("o/g").into_iter().find(|name| name.ends_with(ending)).unwrap());
    for (ending, index, start) in [("s0.lime", 3, "?><Propagator>"), ("pairs.lime", 1, "}<Propagator>")] {
        let xml = String::from_utf8(records(&sandbox.read(&name(ending))).remove(index).1).unwrap();
        let needed = [
            start,
            "<ForwardProp><version>10</version><quarkSpinType>FULL</quarkSpinType><obsvP>",
            "<FermionAction><FermAct>CLOVER</FermAct><Mass>0.25</Mass>",
            "<FermionBC><FermBC>SIMPLE_FERMBC</FermBC><boundary>1 1 1 -1</boundary>",
            "<InvertParam><invType>",
            "<PropSource><version>6</version><Source>",
            "<SourceType>SHELL_SOURCE</SourceType><j_decay>3</j_decay><t_srce>1 3 0 2</t_srce>",
        ];
        assert!(needed.iter().all(|part| xml.contains(part)), "{xml}");
    }
}

#[test]
fn a_source_of_any_size_gives_that_multiple_of_the_propagator() {
    let (sandbox, s) = with_propagator();
    let original = sandbox.read("first/g/propagator-k0.12-s0.npy");
    let solve = |scale: f64| {
        let data = s.iter().flat_map(|z| [z.re, z.im]).flat_map(|x| (scale * x).to_le_bytes());
        sandbox
            .write("b.npy", original[..original.len() - 16 * s.len()].iter().copied().chain(data).collect::<Vec<_>>());
        sandbox.ok("solve --gauge g --kappa 0.1 --source file:b.npy --write npy --out o --overwrite");
        let residuals = numbers(&sandbox.ok_json("verify o/g --json")["files"][0]["residuals"]);
        assert!(residuals.iter().all(|&residual| residual > 1e-17), "{residuals:?}");
        read_npy(&sandbox.read("o/g/propagator-k0.1-s0.npy")).1.iter().map(|x| x / scale).collect::<Vec<_>>()
    };
    let expected = solve(1.0);
    for scale in [1e-280, 1e-170, 1e-30, 1e60] {
        assert_close(&solve(scale), &expected, 1e-9);
    }
}

#[test]
fn compressed_gauge_files_expand_to_what_their_headers_announce() {
    let sandbox = Sandbox::new();
    sandbox.ok("generate --dims 8x8x8x16 --beta 6 --sweeps 1 --out g");
    for format in ["nersc", "ildg", "milc", "openqcd"] {
        sandbox.ok(&format!("convert g {format} --format {format}"));
        let script = format!(
            "gzip -1k {format}; head -c 3000000 {format}.gz | head -c -9 > cut; (cat {format}; head -c 50M /dev/zero) | gzip -1 > long"
        );
        expect(0, &sandbox.shell(&script).output().unwrap());
        assert_eq!(
            sandbox.ok_json(&format!("info {format}.gz --json")),
            sandbox.ok_json(&format!("info {format} --json"))
        );
        sandbox.fails("info cut", 1, &["cut: ", "truncated"]);
        sandbox.fails("info long", 1, &[if format == "ildg" { "no magic number" } else { "more than its header" }]);
    }
    sandbox.write("huge", "BEGIN_HEADER\nDATATYPE = 4D_SU3_GAUGE\nDIMENSION_1 = 1024\nDIMENSION_2 = 1024\nDIMENSION_3 = 1024\nDIMENSION_4 = 64\nEND_HEADER\n");
    expect(
        0,
        &sandbox.shell("(cat huge; head -c 50M /dev/zero) | gzip -1 > huge.gz; tar cf g.tar g").output().unwrap(),
    );
    sandbox.fails("info huge.gz", 1, &["memory"]);
    sandbox.fails("info g.tar", 1, &["tar archive"]);
}
