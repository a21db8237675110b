"""Checks on a caller's arrays and numbers, and their conversion to what the native code takes."""

import operator
import os
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

Complexes = NDArray[np.complex128]
Reals = NDArray[np.float64]
Path = str | os.PathLike[str]
Size = str | Sequence[int]


def finite(values: ArrayLike, name: str, dtype: DTypeLike = np.complex128) -> NDArray[Any]:
    """`values` as an aligned array in C order."""
    array = np.asarray(values)
    if array.dtype.kind not in "biufc":
        raise TypeError(f"{name} must hold numbers, not {array.dtype}")
    array = np.require(array, dtype, ["C", "A", "E"])
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, but holds NaN or an infinity")
    return array


def field_shape(dims: Sequence[int]) -> tuple[int, ...]:
    return (*reversed(dims), 4, 3)


def quark_fields(values: ArrayLike, dims: Sequence[int], name: str) -> Complexes:
    """One field or several, each in its own shape or flat."""
    array = finite(values, name)
    shape = field_shape(dims)
    size = int(np.prod(shape))
    if not {shape, (size,)} & {array.shape, array.shape[:-1]}:
        raise ValueError(f"{name} must have the shape {shape} or ({size},), with columns last, not {array.shape}")
    return array


def count(value: int, name: str, least: int = 0) -> int:
    if operator.index(value) < least:
        raise ValueError(f"{name} must be at least {least}, not {value}")
    return operator.index(value)


def number(value: float, name: str) -> float:
    if not np.isfinite(value):
        raise ValueError(f"{name} must be finite, not {value}")
    return float(value)


def extents(dims: Size) -> list[int]:
    parts = [int(part) for part in dims.split("x")] if isinstance(dims, str) else dims
    if len(parts) != 4:
        raise ValueError(f"dims must be four extents, as in (8, 8, 8, 16) or '8x8x8x16', not {dims!r}")
    return [count(part, "an extent", 2) for part in parts]


def momenta(values: ArrayLike, name: str) -> NDArray[np.int64]:
    """One momentum, or a list of them."""
    array = finite(values, name, np.float64)
    if array.ndim not in (1, 2) or array.shape[-1] != 3 or (array % 1).any() or (abs(array) > 4096).any():
        raise ValueError(f"{name} must be three whole numbers up to 4096, in units of 2 pi/L, or a list of such")
    return array.astype(np.int64)
