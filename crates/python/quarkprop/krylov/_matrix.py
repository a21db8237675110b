"""A caller's matrix as the native methods take it."""

import json
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import NDArray
from scipy.sparse.linalg import aslinearoperator

from .. import _native
from .._arrays import Reals, finite


def as_operator(A: Any, name: str) -> Any:
    """A square sparse matrix or `LinearOperator`."""
    if not scipy.sparse.issparse(A):
        if isinstance(A, np.ndarray) or not hasattr(A, "matvec"):
            A = np.atleast_2d(A)
            A = finite(A, name, np.result_type(A.dtype, np.float32) if A.dtype.kind in "fc" else np.float64)
            if A.ndim != 2:
                raise ValueError(f"{name} must be a square matrix, but has the shape {A.shape}")
        A = aslinearoperator(A)
    if len(A.shape) != 2 or A.shape[0] != A.shape[1]:
        raise ValueError(f"{name} must be a square matrix, but has the shape {A.shape}")
    return A


class Matrix:
    """An operator on vectors of float64 or complex128. A sparse one is copied, and multiplied natively."""

    def __init__(self, operator: Any, is_complex: bool, name: str = "A") -> None:
        self.order = int(operator.shape[0])
        self.dtype = np.dtype(np.complex128 if is_complex else np.float64)
        self.name = name
        self.operator = operator
        self.sparse = None
        if scipy.sparse.issparse(operator):
            entries = operator.tocoo()
            places = np.stack([entries.row, entries.col], axis=1).astype(np.uintp).ravel()
            self.sparse = _native.Sparse(self.order, places, self.reals(entries.data, name), is_complex)

    def reals(self, values: Any, name: str) -> Reals:
        return finite(values, name, self.dtype).ravel().view(np.float64)

    def product(self, x: Reals) -> Reals:
        y = np.asarray(self.operator.matvec(x.view(self.dtype)))
        if y.dtype.kind == "c" and self.dtype.kind != "c":
            raise TypeError(f"{self.name} has a real dtype, but gave a complex product")
        return self.reals(y, f"a product with {self.name}")

    def run(
        self,
        method: str,
        *,
        sides: Any = (),
        starts: Any = (),
        preconditioner: "Matrix | None" = None,
        space: _native.Space | None = None,
        callback: Callable[[NDArray[Any]], object] | None = None,
        **settings: float | None,
    ) -> SimpleNamespace:
        """`sides` and `starts` have one vector in each row, and so do the solutions and the vectors of the result."""
        described = {"method": method, "order": self.order, "is_complex": self.dtype.kind == "c", **settings}
        solutions, vectors, details, new_space = _native.run_krylov(
            json.dumps(described),
            self.sparse or self.product,
            None if preconditioner is None else preconditioner.sparse or preconditioner.product,
            space,
            self.reals(sides, "b"),
            self.reals(starts, "the starting vector"),
            None if callback is None else lambda x: callback(x.view(self.dtype)),
        )
        rows = [reals.view(self.dtype).reshape(-1, max(self.order, 1)) for reals in (solutions, vectors)]
        return SimpleNamespace(solutions=rows[0], vectors=rows[1], space=new_space, **json.loads(details))


def is_complex(*things: Any) -> bool:
    return any(np.dtype(thing.dtype).kind == "c" for thing in things if thing is not None)


def result_type(*things: Any) -> np.dtype[Any]:
    """As in SciPy, single precision stays single and whole numbers become double."""
    dtype: np.dtype[Any] = np.result_type(*(thing.dtype for thing in things))
    return dtype if dtype.char in "fdFD" else np.dtype(np.complex128 if dtype.kind == "c" else np.float64)
