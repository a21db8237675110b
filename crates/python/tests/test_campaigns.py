"""A job's results in Python, and its exports as h5py and pyerrors read them."""

import gzip
import json
from pathlib import Path

import h5py
import numpy as np
import pyerrors as pe
import pytest
import quarkprop as qp
from conftest import run

PHYSICS = (
    "--quark l:kappa=0.12 --quark s:kappa=0.11 --hadron meson:l,s --smearing w:1,3,boost=0,0,0.3 --ape 2.5,1 "
    "--source-smearing point,w --sink-smearing point --momentum 0,0,1 --gamma-pairs 7/15 --conserved "
    "--three-point pion:l,sink=2 --current derivative --source wall:1"
)
PION = "two-point hadron=meson:l,l sink_smearing=point source=point source_smearing=point"
STREAMS = {"a": range(10, 16), "b": range(1, 6)}


@pytest.fixture(scope="module")
def campaign(tmp_path_factory):
    """Two streams, of which the second has one source more."""
    folder = tmp_path_factory.mktemp("campaign")
    for seed, (stream, numbers) in enumerate(STREAMS.items()):
        chain = f"--seed {seed} --sweeps 5 --separation 2 --count {len(numbers)} --first {numbers[0]}"
        run(folder, f"generate --dims 2x2x2x6 --beta 5.9 {chain} --out {stream}/conf")
        run(folder, f"solve --gauge {stream}/conf.* {PHYSICS} --source random-points:{seed + 1} --out results")
    return folder


def pions(campaign, stream):
    """By configuration, source and time, straight from the reports."""
    reports = [qp.read_report(campaign / f"results/conf.{number:04}") for number in STREAMS[stream]]
    is_pion = lambda entry: entry["kappa"] == 0.12 and entry["source"].startswith("point")
    return np.array([[entry["mesons"][15] for entry in filter(is_pion, report["propagators"])] for report in reports])


def test_h5py_reads_every_source_of_every_configuration(campaign):
    run(campaign, "export results --format hdf5 --out all.h5")
    with h5py.File(campaign / "all.h5") as file:
        assert list(file["replicas"].asstr()) == ["a/conf.*", "b/conf.*"]
        assert list(file["configurations/number"]) == [*STREAMS["a"], *STREAMS["b"]]
        assert set(file["results"]) == {
            "conserved",
            "gamma-pairs",
            "pcac",
            "three-point",
            "two-point",
            "two-point-at-source",
        }
        group = file["results/" + PION.replace(" ", "/", 1)]
        assert list(group.attrs["axes"]) == ["sample", "momentum", "gamma", "time"]
        assert group["momentum"][:].tolist() == [[0, 0, 0], [0, 0, 1]]
        for replica, stream in enumerate(STREAMS):
            rows = group["replica"][:] == replica
            expected = pions(campaign, stream)
            assert np.allclose(group["values"][:][rows, 0, 15], expected.reshape(-1, 6), rtol=1e-13, atol=0)
            assert list(group["configuration"][:][rows]) == list(np.repeat(STREAMS[stream], expected.shape[1]))
        first = qp.read_report(campaign / "results/conf.0010")
        assert first["placed_sources"][1] == "point:" + ",".join(map(str, group["origin"][0]))
        assert file["configurations/plaquette"][0] == first["gauge"]["plaquette"]
    assert "already exists" in run(campaign, "export results --format hdf5 --out all.h5", 1)


def test_pyerrors_reads_means_and_single_sources_with_streams_as_replicas(campaign):
    run(campaign, ["export", "results", "--format=pyerrors", "--out=pion.json.gz", "--ensemble=b5.9", "--only", PION])
    found = pe.input.json.load_json_dict(str(campaign / "pion"), verbose=False)
    name = f"{PION} momentum=0,0,0 gamma=15"
    assert found[name].tag == name
    samples = [pions(campaign, stream) for stream in STREAMS]
    expected = pe.Obs([x.real.mean(axis=1)[:, 2] for x in samples], ["b5.9|r1", "b5.9|r2"], idl=list(STREAMS.values()))
    assert (found[name][2] - expected).is_zero(atol=1e-15)
    found[name].gamma_method()
    expected.gamma_method()
    assert np.isclose(found[name][2].dvalue, expected.dvalue)
    second = pe.Obs([samples[1][:, 1, 2].real], ["b5.9|r2"], idl=[STREAMS["b"]])
    assert (found[f"{name} only_source=1"][2] - second).is_zero(atol=1e-15)
    assert 0.3 < found["plaquette"].value < 0.8
    assert len(json.loads(gzip.decompress((campaign / "pion.json.gz").read_bytes()))["obsdata"]) == 1 + 2 * 16 * 2 * 3
    assert "selects no result" in run(campaign, "export results --format pyerrors --out x.json --only pions", 1)


def test_pyerrors_reads_the_meson_files_of_hadrons(campaign):
    run(campaign, "export results --format hadrons --out mesons --only source=wall")
    read = lambda gammas: pe.input.hadrons.read_meson_hd5(
        str(campaign / "mesons/r1"), "meson_l_s_wall_point_point_s0_p0_0_0", "b5.9", gammas=gammas
    )
    labels = {"hadron": "meson:l,s", "source": "wall:1", "source_smearing": "point"}
    folders = [campaign / f"results/conf.{number:04}" for number in STREAMS["a"]]
    mean = lambda kind: np.mean([qp.read_results(f, kind, **labels)[0].values[0].real for f in folders], axis=0)
    # Time is absolute there, the source's matrix is daggered, and GammaTGamma5 is minus Gamma(7).
    cases = [("Gamma5", "Gamma5", mean("two-point")[15]), ("SigmaXT", "SigmaXT", -mean("two-point")[9])]
    for sink, source, expected in [*cases, ("GammaTGamma5", "Gamma5", -mean("gamma-pairs")[0])]:
        assert np.allclose([obs[0].value for obs in read((sink, source)).content], np.roll(expected, 1))
    assert np.allclose(qp.gamma("t") @ qp.gamma("5"), -qp.gamma(7))


def test_analyze_averages_shells_over_unequal_numbers_of_sources(campaign):
    run(campaign, "analyze results --out analysis --fit 1:2")
    table = np.genfromtxt(campaign / "analysis/correlators.csv", dtype=str, delimiter="\n")
    row = next(line for line in table if line.startswith('0.12,"point",pion,0,0,0,2,'))
    by_configuration = np.concatenate([pions(campaign, stream).real.mean(axis=1)[:, 2] for stream in STREAMS])
    assert np.isclose(float(row.split(",")[7]), by_configuration.mean())
    page = (campaign / "analysis/analysis.html").read_text()
    assert page.index("<svg") < page.index("Dispersion relation") < page.index("<table")


def test_stored_propagators_give_the_jobs_results_again(campaign):
    folder = campaign / "results/conf.0001"
    stored = [file for file in qp.stored_propagators(folder) if file.source == "wall:1"]
    boost = lambda file: file.smearing and file.smearing["boost"][2]
    quark, antiquark = (
        next(f.load() for f in stored if (f.quarks, boost(f)) == key) for key in [(["l"], 0.3), (["s"], -0.3)]
    )
    (pairs,) = qp.read_results(folder, "gamma-pairs", hadron="meson:l,s", source="wall:1", source_smearing="w")
    again = quark.hadron("meson", antiquark, momentum=(0, 0, 1), gamma_pairs=[(7, 15)])[0]
    assert np.allclose(again, pairs.at(momentum=(0, 0, 1), gamma_pair=(7, 15)))
    plain = next(file.load() for file in stored if (file.quarks, file.smearing) == (["l"], None))
    (conserved,) = qp.read_results(folder, "conserved", quark="l", source="wall:1", source_smearing="point")
    assert np.allclose(plain.conserved_local(), conserved.at(momentum=(0, 0, 0)))
    sequential = qp.Solver(plain.gauge, plain.action).sequential(plain, "pion", 2)
    (derivative,) = qp.read_results(
        folder, "three-point", current="derivative", source="wall:1", source_smearing="point"
    )
    assert np.allclose(plain.three_point(sequential, current="derivative"), derivative.values[0])
    with pytest.raises(ValueError, match="not among"):
        pairs.at(momentum=(1, 1, 1))


def test_the_wilson_matrix_is_made_of_gamma_matrices_and_shifts(gauge, rng):
    action = qp.Action(mass=0.3, boundary=(0.4, 0, 1, 1))
    psi = rng.normal(size=(*gauge.dims[::-1], 4, 3)) + 0j
    spin = lambda matrix, field: np.einsum("ij,...ja->...ia", matrix, field)
    hops = sum(
        spin(np.eye(4) - sign * qp.gamma(mu), qp.shift(gauge, psi, mu, sign, action=action))
        for mu in "xyzt"
        for sign in (1, -1)
    )
    assert np.allclose((4.3 * psi - hops / 2).ravel(), qp.dirac_operator(gauge, action) @ psi.ravel())
    assert np.allclose(psi + qp.laplacian(gauge, psi) / 16, qp.Smearing(gauge, 0.5, 1)(psi))
    assert np.allclose(qp.shift(gauge, qp.shift(gauge, psi, 2, 3), 2, -3), psi)


def test_a_propagator_from_an_array_counts_from_its_origin(gauge, tmp_path):
    solver = qp.Solver(gauge, qp.Action(kappa=0.12))
    own = solver.propagator(qp.source(gauge, solver.action, "point:1,0,2,5"), origin=(1, 0, 2, 5))
    named = solver.propagator("point:1,0,2,5")
    assert np.allclose(own.hadron("nucleon", momentum=(1, 0, 0)), named.hadron("nucleon", momentum=(1, 0, 0)))
    with pytest.raises(ValueError, match="only be saved as npy"):
        own.save(tmp_path / "own.lime")
    with pytest.raises(ValueError, match="twelve"):
        solver.propagator(np.asarray(own)[..., :3])


def test_an_hdf5_export_has_all_that_the_stored_sample_has(tmp_path):
    sample = Path(__file__).parents[3] / "tests/samples/format-4"
    run(tmp_path, ["export", str(sample / "finished"), "--format", "hdf5", "--out", "new.h5"])
    with h5py.File(sample / "export.h5") as stored, h5py.File(tmp_path / "new.h5") as new:
        names = []
        stored.visit(names.append)
        assert any(name.endswith("/values") for name in names)
        for name in names:
            np.testing.assert_equal(dict(new[name].attrs), dict(stored[name].attrs))
            if isinstance(stored[name], h5py.Dataset):
                np.testing.assert_array_equal(new[name][()], stored[name][()])
