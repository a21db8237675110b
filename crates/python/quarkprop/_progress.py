"""The progress of a long call."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple


class Progress(NamedTuple):
    """What a function given as `progress` is told, up to twenty times a second. If it raises, the call ends."""

    method: str
    column: int
    """The columns of this call that are done."""
    matvecs: int
    residual: float
    set_up: float | None
    """The part of multigrid's set-up that is done, while it is made."""
    pairs: int | None
    """The eigenpairs that have converged, while they are sought."""


Show = bool | Callable[[Progress], object]


@contextlib.contextmanager
def shown(progress: Show, total: int, unit: str) -> Iterator[Callable[..., object] | None]:
    """A function for the native code to call. True draws a bar, which counts columns or pairs."""
    if callable(progress):
        yield lambda *state: progress(Progress(*state))
    elif not progress:
        yield None
    else:
        from tqdm.auto import tqdm

        with tqdm(total=total, unit=unit) as bar:

            def draw(*values: Any) -> None:
                state = Progress(*values)
                bar.n = state.column if unit == "column" else state.pairs or 0
                work = f"residual {state.residual:.1e}" if state.set_up is None else f"set-up {state.set_up:.0%}"
                bar.set_postfix_str(f"{state.method}, {work}")

            yield draw
            bar.n = total
