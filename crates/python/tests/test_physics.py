import json
import os
import pathlib
import re
import subprocess
import sys

import numpy as np
import pytest
import quarkprop as qp

ACTION = qp.Action(kappa=0.12, csw=1.2)
SHAPE = (8, 6, 2, 4, 4, 3)
GAMMA = np.array(
    [
        [[0, 0, 0, 1j], [0, 0, 1j, 0], [0, -1j, 0, 0], [-1j, 0, 0, 0]],
        [[0, 0, 0, -1], [0, 0, 1, 0], [0, 1, 0, 0], [-1, 0, 0, 0]],
        [[0, 0, 1j, 0], [0, 0, 0, -1j], [-1j, 0, 0, 0], [0, 1j, 0, 0]],
        [[0, 0, 1, 0], [0, 0, 0, 1], [1, 0, 0, 0], [0, 1, 0, 0]],
    ]
)


def command(*words, cwd):
    return subprocess.run([sys.executable, "-m", "quarkprop", *words], cwd=cwd, capture_output=True, check=False)


def close(found, expected, tolerance=1e-8):
    assert np.shape(found) == np.shape(expected)
    assert abs(found - expected).max() <= tolerance * abs(expected).max()


def test_the_operator_is_wilsons_formula_on_the_arrays_and_has_its_adjoint(gauge, rng):
    psi = rng.normal(size=SHAPE) + 1j * rng.normal(size=SHAPE)
    U = np.asarray(gauge)
    expected = 4.1 * psi + 0.2j * np.array([1, 1, -1, -1])[:, None] * psi
    for mu, axis in enumerate([3, 2, 1, 0]):
        ahead = np.einsum("...ab,...ib->...ia", U[..., mu, :, :], np.roll(psi, -1, axis))
        behind = np.roll(np.einsum("...ba,...ib->...ia", U[..., mu, :, :].conj(), psi), 1, axis)
        expected -= ((np.eye(4) - GAMMA[mu]) @ ahead + (np.eye(4) + GAMMA[mu]) @ behind) / 2
    action = qp.Action(mass=0.1, twist=0.2, boundary=(0, 0, 0, 0))
    close(qp.dirac_operator(gauge, action) @ psi.ravel(), expected.ravel(), 1e-14)
    for gamma5 in (False, True):
        M = qp.dirac_operator(gauge, action, gamma5=gamma5)
        x = rng.normal(size=(psi.size, 2))
        close(psi.ravel().conj() @ (M @ x), (M.H @ psi.ravel()).conj() @ x, 1e-13)


def test_arrays_of_any_order_and_precision_and_the_set_up_is_kept(gauge, rng):
    close(qp.GaugeField(np.asfortranarray(gauge, np.complex64)).links, gauge.links, 1e-6)
    solver = qp.Solver(gauge, ACTION, method="minres-dr")
    M = qp.dirac_operator(gauge, ACTION)
    b = rng.normal(size=(*SHAPE, 10))
    for given in [b[..., 0], np.asfortranarray(b, ">f4"), b[..., ::-2], b.reshape(-1, 10), (9 * b).astype(int)]:
        x = solver.solve(given)
        assert x.shape == given.shape
        close(M @ x.reshape(M.shape[0], -1), given.reshape(M.shape[0], -1))
    assert {solve["method"] for solve in solver.solves} == {"d-minres"}
    solver.solve(given, guess=x)
    assert solver.solves[0]["matvecs"] < 10 and solver.solve(b[..., :0]).size == 0


@pytest.mark.parametrize(
    ("call", "error", "cause"),
    [
        (lambda g: qp.GaugeField(np.ones((2, 2, 2, 2, 3, 3))), ValueError, "Lx, 4, 3, 3"),
        (lambda g: qp.GaugeField(2 * g.links), ValueError, "not SU"),
        (lambda g: qp.GaugeField(g.links[:3]), ValueError, "odd"),
        (lambda g: qp.GaugeField.load("no such file"), FileNotFoundError, "no such file"),
        (lambda g: qp.GaugeField.generate("128x128x128x128", 6), MemoryError, "memory"),
        (lambda g: qp.Action(), ValueError, "kappa or mass"),
        (lambda g: qp.Action(0.1, csw=np.nan), ValueError, "csw"),
        (lambda g: qp.Action(0.1, links="ape"), ValueError, "stout:RHO"),
        (lambda g: qp.Solver(g.links, ACTION), TypeError, "GaugeField"),
        (lambda g: qp.Solver(g, ACTION, method="qmr"), ValueError, "multigrid"),
        (lambda g: qp.Solver(g, ACTION, memory="1M"), MemoryError, "allowed"),
        (lambda g: qp.Solver(g, ACTION).solve(np.ones((4, 2, 6, 8, 4, 3))), ValueError, "8, 6, 2, 4, 4, 3"),
        (lambda g: qp.Solver(g, ACTION).solve(np.full(SHAPE, np.nan)), ValueError, "NaN"),
        (lambda g: qp.Solver(g, ACTION).propagator("point:0,2,0,0"), ValueError, "outside"),
        (lambda g: qp.source(g, ACTION, "wall:0", columns=[12]), ValueError, "12 columns"),
    ],
)
def test_bad_input_says_what_was_wanted(gauge, call, error, cause):
    with pytest.raises(error, match=cause):
        call(gauge)


def test_a_miss_raises_with_its_result(gauge):
    with pytest.raises(qp.NotConverged) as raised:
        qp.Solver(gauge, ACTION, max_matvecs=20).propagator()
    close(np.asarray(raised.value.result), np.asarray(qp.Solver(gauge, ACTION).propagator()), 1e-2)


def test_eigenpairs(gauge):
    values, vectors = qp.eigenpairs(gauge, ACTION, 3)
    vectors = vectors.reshape(-1, 3)
    close(qp.dirac_operator(gauge, ACTION, gamma5=True) @ vectors, vectors * values, 1e-7)


def test_the_steps_of_a_job_give_its_report_and_files_that_it_verifies(gauge, tmp_path):
    gauge.save(tmp_path / "g")
    flags = """solve --gauge g --csw 1.2 --quark l:kappa=0.12 --quark s:kappa=0.11 --hadron lambda:l,s --momentum 1,0,0
               --three-point nucleon:l,sink=3,projector=mixed --transfer 0,0,1 --smear 1,3 --ape 2.5,2 --smear-sink
               --source random-points:1 --out o"""
    assert command(*flags.split(), cwd=tmp_path).returncode == 0
    report = qp.read_report(tmp_path / "o/g")

    gauge = qp.GaugeField.load(tmp_path / "g")
    [point] = qp.random_points(gauge, 1)
    smearing = qp.Smearing(gauge, 1, 3, ape=(2.5, 2))
    solver = qp.Solver(gauge, ACTION)
    light = solver.propagator(point, smearing)
    close(solver.solve(smearing(qp.source(gauge, ACTION, point))), np.asarray(light))
    light.save(tmp_path / "light")
    assert command("verify", "light", cwd=tmp_path).returncode == 0
    assert command("verify", cwd=tmp_path).returncode == 2

    strange = qp.Propagator.load(tmp_path / "o/g" / report["propagators"][1]["files"]["scidac"], gauge)
    assert strange.action == ACTION.replace(kappa=0.11) and strange.source == point
    light, strange = light.smeared(smearing), strange.smeared(smearing)
    close(light.hadron("meson"), report["propagators"][0]["mesons"])
    close(light.hadron("lambda", strange, momentum=[(0, 0, 0), (1, 0, 0)])[1], report["hadrons"][1]["values"])
    entry = report["three_points"][1]
    sequential = solver.sequential(light, "nucleon", 3, line="d", projector="mixed")
    close(light.three_point(sequential, transfer=entry["transfers"]), entry["values"])


@pytest.mark.skipif("QUARKPROP_TEST_DATA" not in os.environ, reason="needs QUARKPROP_TEST_DATA")
def test_a_reference_kaon():
    data = pathlib.Path(os.environ["QUARKPROP_TEST_DATA"])
    gauge = qp.GaugeField.load(data / "gauge/nersc_4x4x4x8_two_row_f64_le.nersc")
    light, strange = (qp.Solver(gauge, ACTION.replace(kappa=kappa)).propagator() for kappa in (0.12, 0.11))
    expected = json.loads((data / "reference/physics.json").read_text())["hadrons"]["meson:l,s"]
    close(light.hadron("meson", strange), np.array(expected) @ [1, 1j], 1e-7)


def test_the_examples_of_the_manual_run(tmp_path, monkeypatch):
    page = (pathlib.Path(__file__).parents[3] / "docs/python.md").read_text()
    examples = re.findall(r"```python\n(.*?)```", page, re.DOTALL)
    monkeypatch.chdir(tmp_path)
    assert len(examples) >= 3
    exec("\n".join(examples), {})  # noqa: S102
