"""Results as one CSV table."""

import csv
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .._support.types import Statistics
from ..certified.intervals import Bounds
from ..extrapolation.limit import Extrapolation
from ..reconstruction.densities import Reconstruction
from .atomic import replacing

COLUMNS = (
    "tag",
    "quantity",
    "epsilon",
    "omega",
    "mean",
    "sdev",
    "statistical",
    "wertevorrat_lower",
    "wertevorrat_upper",
    "certified_lower",
    "certified_upper",
    "damping_time",
    "flag",
)


def write_csv(
    path: Path,
    tag: str,
    spec: Reconstruction,
    limit: Extrapolation | None,
    bounds: Mapping[Statistics, Bounds],
) -> None:
    with replacing(path) as temporary, temporary.open("w", newline="", encoding="utf-8") as stream:
        writer = csv.DictWriter(stream, COLUMNS)
        writer.writeheader()
        writer.writerows({"tag": _plain(tag), **row} for row in _rows(spec, limit, bounds))


def _rows(
    spec: Reconstruction, limit: Extrapolation | None, bounds: Mapping[Statistics, Bounds]
) -> Iterator[dict[str, Any]]:
    for statistics, density in spec.densities.items():
        for at, rho in np.ndenumerate(density.rho):
            row = {
                "quantity": statistics,
                "epsilon": spec.epsilon[at[0]],
                "omega": spec.omega[at[1]],
                "mean": rho.mean,
                "sdev": rho.sdev,
                "statistical": density.statistical[at],
                "wertevorrat_lower": density.lower[at],
                "wertevorrat_upper": density.upper[at],
                "damping_time": spec.kernel.damping,
            }
            if statistics in bounds:
                row["certified_lower"] = bounds[statistics].lower[at]
                row["certified_upper"] = bounds[statistics].upper[at]
            yield row
    if limit is not None:
        for omega, rho, flag in zip(limit.omega, limit.rho, limit.flags, strict=True):
            yield {
                "quantity": "limit",
                "epsilon": 0,
                "omega": omega,
                "mean": rho.mean,
                "sdev": rho.sdev,
                "flag": flag,
            }


def _plain(tag: str) -> str:
    """Spreadsheets run a cell as a formula if it starts with one of these."""
    return "'" + tag if tag.lstrip().startswith(("=", "+", "-", "@")) or tag[:1] in "\t\r" else tag
