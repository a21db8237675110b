"""Times ARPACK, and PRIMME if it is installed, on the problem of eigenpairs.rs, and recomputes their residuals."""

import importlib
import importlib.util
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.sparse import diags
from scipy.sparse.linalg import eigsh

COUNT, BASIS, TOLERANCE = 30, 100, 1e-8
ENTRIES = np.concatenate([np.arange(1, 101) / 10, np.arange(11, 4911)])
MATRIX = diags(ENTRIES, format="csr")


def arpack(start: Any) -> Any:
    # Its tolerance is relative to each eigenvalue, of which the largest wanted is 3.
    return eigsh(MATRIX, COUNT, which="SA", ncv=BASIS, tol=TOLERANCE / 3, v0=start)


def with_primme(method: str) -> Callable[[Any], Any]:
    primme = importlib.import_module("primme")
    # Its tolerance is relative to the norm of the matrix.
    return lambda start: primme.eigsh(
        MATRIX, COUNT, which="SA", ncv=BASIS, tol=TOLERANCE / ENTRIES[-1], v0=start[:, None], method=method
    )


def report(name: str, solve: Callable[[Any], Any]) -> None:
    seconds, worst = [], 0.0
    for seed in range(3):
        start = np.random.default_rng(seed).standard_normal(len(ENTRIES))
        clock = time.perf_counter()
        values, vectors = solve(start)
        seconds.append(time.perf_counter() - clock)
        assert np.allclose(np.sort(values), ENTRIES[:COUNT])
        worst = max(worst, np.linalg.norm(MATRIX @ vectors - vectors * values, axis=0).max())
    print(f"{name}: {np.median(seconds):.3f} s, largest residual {worst:.1e}")


if __name__ == "__main__":
    report("ARPACK", arpack)
    if importlib.util.find_spec("primme"):
        for preset in ["PRIMME_DYNAMIC", "PRIMME_DEFAULT_MIN_TIME"]:
            report(preset, with_primme(preset))
