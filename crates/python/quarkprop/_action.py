"""The parameters of the Dirac matrix."""

import dataclasses
import json
from collections.abc import Sequence
from typing import Any

from . import _native
from ._arrays import number


@dataclasses.dataclass(frozen=True, init=False)
class Action:
    """A Wilson-type action. Its arguments are the flags of `quarkprop solve`, and it needs `kappa` or `mass`."""

    mass: float
    csw_space: float
    csw_time: float
    xi0: float
    nu: float
    boundary: tuple[float, ...]
    links: str
    clover: str
    twist: float
    open: bool
    cf: float

    def __init__(
        self,
        kappa: float | None = None,
        *,
        mass: float | None = None,
        csw: float = 0.0,
        csw_space: float | None = None,
        csw_time: float | None = None,
        xi0: float = 1.0,
        nu: float = 1.0,
        boundary: Sequence[float] = (0, 0, 0, 1),
        links: str = "thin",
        clover: str = "standard",
        twist: float = 0.0,
        open: bool = False,
        cf: float = 1.0,
    ) -> None:
        if len(boundary) != 4:
            raise ValueError("boundary must be four phases, in units of pi")
        numbers = {
            "mass": _bare_mass(kappa, mass),
            "csw_space": csw if csw_space is None else csw_space,
            "csw_time": csw if csw_time is None else csw_time,
            "xi0": xi0,
            "nu": nu,
            "twist": twist,
            "cf": cf,
        }
        vars(self).update({name: number(value, name) for name, value in numbers.items()})
        phases = tuple(number(phase, "boundary") for phase in boundary)
        vars(self).update(boundary=phases, links=links, clover=clover, open=bool(open))
        _native.checked_action(to_json(self))

    @property
    def kappa(self) -> float:
        """The hopping parameter, 1/(2 mass + 8)."""
        return _native.checked_action(to_json(self))

    def replace(self, **changes: Any) -> "Action":
        """The same action with these arguments changed."""
        replaced = {"kappa": ["mass"], "csw": ["csw_space", "csw_time"]}
        dropped = [name for change in changes for name in replaced.get(change, [])]
        return Action(**{name: value for name, value in vars(self).items() if name not in dropped} | changes)


def _bare_mass(kappa: float | None, mass: float | None) -> float:
    if kappa is None and mass is not None:
        return mass
    if kappa is None or mass is not None:
        raise ValueError("an action needs either kappa or mass")
    if not number(kappa, "kappa") > 0:
        raise ValueError(f"kappa must be positive, not {kappa}")
    return 0.5 / float(kappa) - 4


def to_json(action: Action) -> str:
    if not isinstance(action, Action):
        raise TypeError(f"a quarkprop.Action is needed, not {type(action).__name__}")
    return json.dumps(vars(action))
