"""The package as a guest in its process."""

import multiprocessing
import os
import pickle
import signal
import subprocess
import sys
import threading

import numpy as np
import pytest
import quarkprop as qp

ACTION = qp.Action(kappa=0.12)


def propagator_on(gauge):
    return qp.Solver(gauge, ACTION).propagator("wall:1")


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("start", ["fork", "spawn"])
def test_multiprocessing_after_a_solve(gauge, start):
    expected = np.asarray(propagator_on(gauge))
    with multiprocessing.get_context(start).Pool(2) as pool:
        results = pool.map_async(propagator_on, [gauge] * 2).get(120)
    assert all(np.array_equal(result, expected) and result.solves for result in results)
    with pytest.raises(TypeError, match="each process"):
        pickle.dumps(qp.Solver(gauge, ACTION))


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_no_thread_is_pinned_and_no_signal_is_caught():
    script = """
import glob, re, numpy
def state():
    texts = [open(name).read() for name in glob.glob('/proc/self/task/*/status')]
    # The C library catches real-time signals of its own once there are threads.
    return {(int(re.search(r'SigCgt:(.*)', t)[1], 16) % 2**31, re.search(r'Cpus_allowed:(.*)', t)[1]) for t in texts}
before = state()
import quarkprop as qp
qp.Solver(qp.GaugeField.generate('2x2x2x2', 6, sweeps=1), qp.Action(0.1)).propagator()
assert state() == before
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_ctrl_c_from_another_thread_ends_an_endless_call(request):
    # A background job starts with this signal ignored.
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, inherited))
    threading.Timer(0.2, os.kill, [os.getpid(), signal.SIGINT]).start()
    with pytest.raises(KeyboardInterrupt):
        qp.GaugeField.generate("4x4x4x4", 6, sweeps=10**12)


def test_progress_is_shown_and_may_stop_a_solver_that_then_goes_on(gauge, capsys):
    def stop(progress):
        raise StopIteration(progress.method)

    solver = qp.Solver(gauge, ACTION, method="cg", progress=stop)
    with pytest.raises(StopIteration, match="cg"):
        solver.propagator()
    solver.progress = True
    assert solver.propagator().solves[11]["converged"] and "12/12" in capsys.readouterr().err
