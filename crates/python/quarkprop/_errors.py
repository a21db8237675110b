"""The exception of a missed tolerance."""

from typing import Any


class NotConverged(RuntimeError):
    """A solve or an eigenpair missed its tolerance. `result` is what the call would have returned."""

    def __init__(self, message: str, result: Any = None) -> None:
        RuntimeError.__init__(self, message)
        self.result = result


def check_solves(solves: list[dict[str, Any]], result: object) -> None:
    missed = [column for column, solve in enumerate(solves) if not solve["converged"]]
    if missed:
        worst = max(solves[column]["residual"] for column in missed)
        raise NotConverged(f"columns {missed} missed the tolerance, with residuals of up to {worst:.1e}", result)
