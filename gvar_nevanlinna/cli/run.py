"""`gvar-nevanlinna run`: from a file to a table, saved results and a figure."""

import argparse
from collections.abc import Mapping
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import ExitStack
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np

from .. import plot
from .._support.types import STATISTICS, Floats, Statistics
from ..certified.bounds import bounds
from ..certified.intervals import Bounds
from ..data.correlator import Correlator
from ..data.positivity import fit_positive
from ..extrapolation.extrapolate import extrapolate
from ..extrapolation.limit import Extrapolation
from ..io.read import read_table
from ..reconstruction.densities import Reconstruction
from ..reconstruction.reconstruct import reconstruct
from ..storage.archive import save
from ..storage.atomic import replacing, require_writable
from ..storage.csv_table import write_csv
from .arguments import reading_options
from .loading import correlator_of


def main(arguments: argparse.Namespace) -> None:
    _check(arguments)
    key, table = read_table(arguments.file, arguments.key, reading_options(arguments))
    if not hasattr(arguments, "tp"):
        raise ValueError("--tp is required. `gvar-nevanlinna inspect FILE` proposes it.")
    settings = {name: getattr(arguments, name) for name in ("tp", "tmin", "s", "ainv")}
    corr = correlator_of(key, table, arguments, **settings)
    with ExitStack() as stack:
        executor = None
        if arguments.workers is not None:
            executor = stack.enter_context(
                ProcessPoolExecutor(arguments.workers, get_context("spawn"))
            )
        spec, certified = _analyse(corr, arguments, executor)
    limit = extrapolate(spec) if arguments.extrapolate else None

    # Files first: a closed pager must not cost them.
    if arguments.output:
        extras: dict[str, Any] = {"limit": limit, "bounds": certified}
        extras = {name: result for name, result in extras.items() if result}
        save(arguments.output, {"spec": spec, **extras} if extras else spec)
    if arguments.csv:
        write_csv(arguments.csv, key, spec, limit, certified)
    if arguments.figure:
        _write_figure(arguments.figure, spec, limit, certified)
    rows = None if arguments.all_rows else 24
    reports = [spec.format(rows), *(x.format(rows, beside=spec) for x in certified.values())]
    reports += [limit.format(rows)] if limit else []
    print("\n\n".join(reports).replace(".format(None)", "--all-rows"))


def _check(arguments: argparse.Namespace) -> None:
    """Everything that can fail without the analysis fails before it."""
    if arguments.cl is not None and not arguments.bounds:
        raise ValueError("--cl is the confidence level of --bounds. Add that.")
    if arguments.workers is not None and arguments.workers < 1:
        raise ValueError("--workers must be at least 1.")
    taken = [arguments.file.resolve()]
    for path in filter(None, (arguments.output, arguments.csv, arguments.figure)):
        require_writable(path)
        if path.resolve() in taken:
            raise ValueError(f"{path} is the input or another output. Choose another name.")
        taken.append(path.resolve())
    if arguments.figure:
        formats = _new_figure(1).canvas.get_supported_filetypes()
        if arguments.figure.suffix[1:].lower() not in formats:
            raise ValueError(
                f"Cannot write the figure {arguments.figure}. End it in .png, .pdf or .svg."
            )


def _analyse(
    corr: Correlator, arguments: argparse.Namespace, executor: Executor | None
) -> tuple[Reconstruction, dict[Statistics, Bounds]]:
    omega, epsilon = _points(corr, arguments)
    shared = {"emin": arguments.emin, "emax": arguments.emax, "executor": executor}
    own = {name: getattr(arguments, name) for name in ("nboot", "seed", "nodes", "method")}
    spec = reconstruct(corr, omega, epsilon, **shared, **own)
    cl = 0.95 if arguments.cl is None else arguments.cl
    return spec, {
        statistics: bounds(corr, omega, epsilon, statistics=statistics, cl=cl, **shared)
        for statistics in (STATISTICS if arguments.bounds else ())
    }


def _points(corr: Correlator, arguments: argparse.Namespace) -> tuple[Floats, Floats]:
    """By default: from below the ground state to one lattice unit above it."""
    basis = corr.measurement.basis
    omega, epsilon = arguments.omega, arguments.epsilon
    if omega is None:
        fit, _ = fit_positive(corr.measurement, basis.bounded(None, None))
        mass = round(fit.dominant_energy() * basis.spacing, 1)
        omega = np.arange(max(mass - 0.3, 0.02), mass + 1.01, 0.02) / basis.spacing
    return omega, np.geomspace(0.05, 0.4, 7) / basis.spacing if epsilon is None else epsilon


def _new_figure(rows: int) -> Any:
    try:
        from matplotlib.figure import Figure
    except ImportError as error:
        raise ImportError("--figure needs matplotlib. Run: pip install matplotlib") from error
    return Figure(figsize=(13, 3.8 * rows), layout="constrained")


def _write_figure(
    path: Path,
    spec: Reconstruction,
    limit: Extrapolation | None,
    certified: Mapping[Statistics, Bounds],
) -> None:
    figure = _new_figure(2)
    upper, lower = figure.subfigures(2)
    axes = upper.subplots(1, 3 if limit else 2)
    for ax, statistics in zip(axes, STATISTICS, strict=False):
        plot.density(spec, ax=ax, statistics=statistics, bounds=certified.get(statistics))
    if limit:
        plot.limit(limit, ax=axes[2])
    plot.diagnostics(spec, axes=lower.subplots(1, 3))
    with replacing(path) as temporary:
        figure.savefig(temporary, dpi=110)
