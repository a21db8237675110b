"""A job's results as arrays."""

import json
import pathlib
from typing import Any

import numpy as np

from . import _native
from ._arrays import Path

COMPLEX = {"mesons", "nucleon", "loops", "values", "two_points"}
REAL = {"pion", "axial", "mass", "eigenvalues", "residuals"}


def read_report(path: Path) -> dict[str, Any]:
    """A `report.json`, or the one in a folder, with its correlators as arrays.

    The keys are the file's. Each three-point function gains `values`, the array that its `file` holds.
    """
    file = pathlib.Path(path)
    if file.is_dir():
        file /= "report.json"
    report: dict[str, Any] = json.loads(_native.read_report(file), object_hook=_with_arrays)
    for entry in report["three_points"]:
        entry["values"] = np.load(file.parent / entry["file"])
    return report


def _with_arrays(entry: dict[str, Any]) -> dict[str, Any]:
    for key, value in entry.items():
        if isinstance(value, list) and key in COMPLEX:
            entry[key] = np.array(value, dtype=float).view(complex)[..., 0]
        elif isinstance(value, list) and key in REAL:
            entry[key] = np.array(value, dtype=float)
    return entry
