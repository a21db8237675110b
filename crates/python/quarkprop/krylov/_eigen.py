"""Eigenpairs."""

from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike, NDArray
from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, splu

from .._arrays import count, number
from .._errors import NotConverged
from ._matrix import Matrix, as_operator, is_complex, result_type
from ._systems import minres, shifted

PARTS = {"SA": "smallest", "LA": "largest", "SM": "nearest_zero", "LM": "farthest_from_zero"}


class NoConvergence(NotConverged, ArpackNoConvergence):  # type: ignore[misc]
    """From `eigsh`. As in SciPy, `eigenvalues` and `eigenvectors` are the pairs that did converge; `result` has all."""

    def __init__(self, message: str, result: Any = None, eigenvalues: Any = None, eigenvectors: Any = None) -> None:
        super().__init__(message, result)
        self.eigenvalues = eigenvalues
        self.eigenvectors = eigenvectors


def eigsh(
    A: Any,
    k: int = 6,
    M: Any = None,
    sigma: float | None = None,
    which: str = "LM",
    v0: ArrayLike | None = None,
    ncv: int | None = None,
    maxiter: int | None = None,
    tol: float = 0,
    return_eigenvectors: bool = True,
    Minv: Any = None,
    OPinv: Any = None,
    mode: str = "normal",
    rng: Any = None,
) -> Any:
    """`k` eigenvalues of a Hermitian A in rising order, and their vectors, with every copy of a degenerate one.

    `which` is 'SA', 'LA', 'SM', 'LM' or 'BE'. With `sigma` it refers to 1/(value - sigma), and the inverse of A - sigma
    is `OPinv`, a factorisation if A is sparse, or else Minres. Residuals reach `tol` times the smallest wanted |value|, or
    1e-5 `tol` |A| if that is more; 0 asks for rounding. `maxiter` counts restarts. There is no generalised problem.
    """
    if M is not None or Minv is not None or mode != "normal":
        raise NotImplementedError("eigsh solves the standard problem only: M, Minv and mode are not supported")
    if which not in (*PARTS, "BE"):
        raise ValueError(f"which must be one of {', '.join(PARTS)} or BE, not {which!r}")
    if sigma is None and OPinv is not None:
        raise ValueError("OPinv needs sigma")
    given = as_operator(A, "A")
    order = given.shape[0]
    k = count(k, "k", 1)
    if k > order:
        raise ValueError(f"k must be at most the order of A, {order}, not {k}")
    if v0 is not None and (np.shape(v0) != (order,) or not np.any(v0)):
        raise ValueError(f"v0 must have the shape ({order},) and not be zero")
    operator = given if sigma is None else _inverse(A, given, sigma) if OPinv is None else as_operator(OPinv, "OPinv")
    matrix = Matrix(operator, is_complex(given))
    # A function may round its products to its own precision, which the entries of a matrix never do.
    is_function = hasattr(A, "matvec") or OPinv is not None
    epsilon = float(np.finfo(result_type(operator) if is_function else np.float64).eps)
    floor = max((8 if epsilon > 1e-10 else 100) * epsilon, 1e-5 * number(tol, "tol"))
    basis = count(2 * k + 60 if ncv is None else ncv, "ncv", min(k + 1, order)) + int(ncv == k)
    keep = k + (basis - k) // 4

    wanted = {"SA": k // 2, "LA": k - k // 2} if which == "BE" else {which: k}
    results = [
        matrix.run(
            PARTS[part],
            starts=() if v0 is None else v0,
            tolerance=max(float(tol), 0.0),
            floor=floor,
            basis=basis,
            keep=keep,
            wanted=share,
            max_matvecs=max(20 * order, 100_000)
            if maxiter is None
            else keep + count(maxiter, "maxiter", 1) * (basis - keep),
            seed=None if rng is None else int(np.random.default_rng(rng).integers(2**31)),
        )
        for part, share in wanted.items()
        if share
    ]
    values, residuals, vectors = (
        np.concatenate([getattr(r, key) for r in results]) for key in ("values", "pair_residuals", "vectors")
    )
    vectors = vectors.T
    if len(results) > 1:
        # The two ends may share an eigenspace.
        vectors = np.linalg.qr(vectors)[0]
    # Rounding in many restarts may leave a little more than the floor.
    is_good = residuals <= np.maximum(tol * abs(values), 30 * max(r.pair_tolerance for r in results))
    if sigma is not None:
        values = sigma + 1 / values
    rising = np.argsort(values, kind="stable")
    dtype = result_type(given)
    pairs = values[rising].astype(np.finfo(dtype).dtype), vectors[:, rising].astype(dtype)
    result = pairs if return_eigenvectors else pairs[0]
    if not all(r.pair_outcome in ("converged", "stagnated") for r in results) or is_good.sum() < k:
        good = is_good[rising]
        message = f"{good.sum()} of {k} eigenpairs converged; raise maxiter, ncv or tol"
        raise NoConvergence(message, result, pairs[0][good], pairs[1][:, good])
    return result


def _inverse(A: Any, operator: Any, sigma: float) -> LinearOperator:
    dtype = np.result_type(operator.dtype, np.float64)
    if not hasattr(A, "matvec"):
        factors = splu(scipy.sparse.csc_matrix(shifted(scipy.sparse.csc_matrix(A, dtype=dtype), sigma)))
        return LinearOperator(operator.shape, factors.solve, dtype=dtype)

    def solve(b: NDArray[Any]) -> NDArray[Any]:
        return minres(operator, b, shift=sigma, rtol=1e-15)[0]

    return LinearOperator(operator.shape, solve, dtype=dtype)
