"""The Dirac matrix as an operator, and its eigenpairs."""

from typing import TYPE_CHECKING, Any

import numpy as np

from . import _arrays, _native
from ._action import Action, to_json
from ._arrays import Complexes, Reals, field_shape, quark_fields
from ._errors import NotConverged
from ._gauge import GaugeField, native_of
from ._progress import Show, shown

if TYPE_CHECKING:
    from scipy.sparse.linalg import LinearOperator


def dirac_operator(gauge: GaugeField, action: Action, *, gamma5: bool = False) -> "LinearOperator":
    """M, or gamma5 M, as a SciPy operator on flattened quark fields, with its adjoint.

    gamma5 M is Hermitian, unless the mass is twisted.
    """
    from scipy.sparse.linalg import LinearOperator

    dirac = _native.Dirac(native_of(gauge), to_json(action))
    # The adjoint of M is gamma5 M gamma5 with the opposite twist.
    opposite = _native.Dirac(native_of(gauge), to_json(action.replace(twist=-action.twist))) if action.twist else dirac

    def product(x: Any) -> Complexes:
        return dirac.apply(quark_fields(x, gauge.dims, "x").ravel(), gamma5, False).reshape(x.shape)

    def adjoint(x: Any) -> Complexes:
        return opposite.apply(quark_fields(x, gauge.dims, "x").ravel(), True, not gamma5).reshape(x.shape)

    order = 12 * int(np.prod(gauge.dims))
    return LinearOperator((order, order), product, rmatvec=adjoint, matmat=product, rmatmat=adjoint, dtype=complex)


def eigenpairs(
    gauge: GaugeField, action: Action, count: int = 10, *, tol: float = 1e-9, progress: Show = False
) -> tuple[Reals, Complexes]:
    """The eigenvalues of gamma5 M nearest zero, and their vectors with the shape (Lt, Lz, Ly, Lx, 4, 3, count).

    A twisted mass mu adds i mu to each value, which is left out.
    """
    count = _arrays.count(count, "count", 1)
    with shown(progress, count, "pair") as show:
        values, vectors, converged = _native.eigenpairs(native_of(gauge), to_json(action), count, tol, show)
    result = np.array(values), vectors.reshape(*field_shape(gauge.dims), len(values))
    if not converged:
        raise NotConverged(f"some eigenpairs missed the tolerance {tol}", result)
    return result
