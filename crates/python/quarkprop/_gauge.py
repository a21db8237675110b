"""Gauge fields."""

import os
import warnings
from typing import Any

from numpy.typing import ArrayLike, DTypeLike, NDArray

from . import _native
from ._arrays import Complexes, Path, Size, count, extents, finite


class GaugeField:
    """SU(3) links, which never change. `numpy.asarray` gives a copy of them."""

    def __init__(self, links: ArrayLike) -> None:
        """Copy links of the shape (Lt, Lz, Ly, Lx, 4, 3, 3), with the directions x, y, z, t.

        Rounding is projected away. If the time links of the last slice are zero, the boundaries are open.
        """
        array = finite(links, "links")
        if array.shape[4:] != (4, 3, 3):
            raise ValueError(f"links must have the shape (Lt, Lz, Ly, Lx, 4, 3, 3), not {array.shape}")
        self._native = _native.Gauge(array.ravel(), array.shape[3::-1])

    @classmethod
    def _of(cls, native: _native.Gauge) -> "GaugeField":
        field = cls.__new__(cls)
        field._native = native
        return field

    @classmethod
    def load(cls, path: Path, *, dims: Size | None = None, format: str | None = None) -> "GaugeField":
        """Read and verify a file of any format. `dims` and `format` are for one that does not tell them."""
        native = _native.Gauge.load(path, None if dims is None else extents(dims), format)
        for warning in native.warnings():
            warnings.warn(f"{os.fspath(path)}: {warning}", stacklevel=2)
        return cls._of(native)

    @classmethod
    def generate(cls, dims: Size, beta: float, *, seed: int = 1, sweeps: int = 100) -> "GaugeField":
        """A quenched field, as `quarkprop generate` makes it. With no sweeps it is the free field."""
        return cls._of(_native.Gauge.generate(extents(dims), beta, count(seed, "seed"), count(sweeps, "sweeps")))

    def save(self, path: Path, format: str = "ildg") -> None:
        """Write the field as nersc, ildg, milc or openqcd, in place of any file of that name."""
        self._native.save(path, format)

    @property
    def dims(self) -> tuple[int, ...]:
        """(Lx, Ly, Lz, Lt)."""
        return tuple(self._native.extents())

    @property
    def links(self) -> Complexes:
        """A copy of the links."""
        return self._native.links().reshape(*reversed(self.dims), 4, 3, 3)

    def plaquette(self) -> float:
        """The mean of Re tr U_p / 3."""
        return self._native.plaquette()

    def smeared(self, links: str) -> "GaugeField":
        """The field after a smearing such as 'stout:0.125,1' or 'hex:2'."""
        return self._of(self._native.smeared(links))

    def fixed(self, gauge: str) -> "GaugeField":
        """The field in 'coulomb' or 'landau' gauge."""
        return self._of(self._native.fixed(gauge))

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray[Any]:
        return as_array(self.links, dtype, copy)

    def __reduce__(self) -> tuple[Any, ...]:
        return GaugeField, (self.links,)

    def __repr__(self) -> str:
        return f"<GaugeField {'x'.join(map(str, self.dims))}>"


def as_array(values: Complexes, dtype: DTypeLike | None, copy: bool | None) -> NDArray[Any]:
    if copy is False:
        raise ValueError("quarkprop's fields can only be copied into an array")
    return values.astype(dtype or values.dtype, copy=False)


def native_of(gauge: GaugeField) -> _native.Gauge:
    if not isinstance(gauge, GaugeField):
        raise TypeError(f"a quarkprop.GaugeField is needed, not {type(gauge).__name__}")
    return gauge._native
