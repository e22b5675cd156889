"""Results as one CSV table."""

import csv
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .._support.types import Statistics
from ..results.certified.intervals import Bounds
from ..results.estimation.integral import Estimate
from ..results.extrapolation.extrapolation import Extrapolation
from ..results.reconstruction.reconstruction import Reconstruction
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
    "resolution",
    "default_sdev",
)


Rows = Iterator[dict[str, Any]]


def write_csv(path: Path, tag: str, rows: Iterable[dict[str, Any]]) -> None:
    with replacing(path) as temporary, temporary.open("w", newline="", encoding="utf-8") as stream:
        writer = csv.DictWriter(stream, COLUMNS)
        writer.writeheader()
        writer.writerows({"tag": _plain(tag), **row} for row in rows)


def estimate_rows(estimate: Estimate, bounds: Bounds | None) -> Rows:
    flags = np.atleast_2d(estimate.flags)
    for at, value in np.ndenumerate(np.atleast_2d(estimate.value)):
        row = {
            "quantity": f"{estimate.statistics or ''} {estimate.shape}".strip(),
            "mean": value.mean,
            "sdev": value.sdev,
            "statistical": np.atleast_2d(estimate.statistical)[at],
            "wertevorrat_lower": np.atleast_2d(estimate.lower)[at],
            "wertevorrat_upper": np.atleast_2d(estimate.upper)[at],
            "damping_time": estimate.kernel.damping,
        }
        if estimate.omega is not None and estimate.epsilon is not None:
            row |= {"epsilon": estimate.epsilon[at[0]], "omega": estimate.omega[at[1]]}
        if estimate.assume is not None:
            row["default_sdev"] = np.atleast_2d(estimate.default_error)[at]
            row["flag"] = flags[at]
        if bounds is not None:
            row |= {"certified_lower": bounds.lower[at], "certified_upper": bounds.upper[at]}
        yield row


def density_rows(spec: Reconstruction, bounds: Mapping[Statistics, Bounds]) -> Rows:
    for statistics, density in spec.densities.items():
        flags = np.array(density.flags)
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
            if density.default_error is not None:
                row |= {"default_sdev": density.default_error[at], "flag": flags[at]}
            if statistics in bounds:
                row["certified_lower"] = bounds[statistics].lower[at]
                row["certified_upper"] = bounds[statistics].upper[at]
            yield row


def limit_rows(limit: Extrapolation) -> Rows:
    for i, rho in enumerate(limit.rho):
        yield {
            "quantity": "limit",
            "epsilon": 0,
            "omega": limit.omega[i],
            "mean": rho.mean,
            "sdev": rho.sdev,
            "flag": limit.flags[i],
            "resolution": limit.resolution[i],
        }


def _plain(tag: str) -> str:
    """Spreadsheets run a cell as a formula if it starts with one of these."""
    return "'" + tag if tag.lstrip().startswith(("=", "+", "-", "@")) or tag[:1] in "\t\r" else tag
