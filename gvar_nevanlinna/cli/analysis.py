"""The two analyses of `gvar-nevanlinna run`: smeared densities, and any kernels."""

import argparse
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import plot
from .._support.types import STATISTICS, Floats
from ..data.correlator import Correlator
from ..data.data_fit import DataFit
from ..data.inputs import input_of
from ..data.matsubara import Matsubara
from ..data.times.time_slices import TimeSlices
from ..results.certified.bounds import bounds
from ..results.estimation.estimate import estimate
from ..results.extrapolation.extrapolate import extrapolate
from ..results.physical.assumption import Physical
from ..results.reconstruction.reconstruct import reconstruct
from ..storage.csv_table import density_rows, estimate_rows, limit_rows
from .knowledge import assumption_of, constraints_of


@dataclass(frozen=True)
class Analysis:
    stored: Any
    rows: list[dict[str, Any]]
    reports: list[str]
    draw: Callable[[Any], None]
    """Fills a figure."""


def of_densities(
    corr: Correlator | Matsubara, arguments: argparse.Namespace, executor: Executor | None
) -> Analysis:
    points, shared, most = _points(corr, arguments), _shared(arguments, executor), _most(arguments)
    own = {name: getattr(arguments, name) for name in ("nboot", "seed", "nodes", "method")}
    spec = reconstruct(corr, points[0], points[1], **shared, **own, assume=_assume(arguments))
    certified = {
        statistics: bounds(corr, *points, statistics=statistics, cl=_cl(arguments), **shared)
        for statistics in (spec.densities if arguments.bounds else ())
    }
    limit = _limit(spec, arguments, executor)

    def draw(figure: Any) -> None:
        upper, lower = figure.subfigures(2)
        axes = upper.subplots(1, 3 if limit else 2)
        for ax, statistics in zip(axes, STATISTICS, strict=False):
            if statistics in spec.densities:
                plot.density(spec, ax=ax, statistics=statistics, bounds=certified.get(statistics))
            else:
                ax.set_axis_off()
        if limit:
            plot.limit(limit, ax=axes[2])
        plot.diagnostics(spec, axes=lower.subplots(1, 3))

    extras = {name: x for name, x in (("limit", limit), ("bounds", certified)) if x}
    reports = [spec.format(most), *(x.format(most, beside=spec) for x in certified.values())]
    return Analysis(
        {"spec": spec, **extras} if extras else spec,
        [*density_rows(spec, certified), *(limit_rows(limit) if limit else ())],
        reports + ([limit.format(most)] if limit else []),
        draw,
    )


def of_kernels(
    corr: Correlator | Matsubara, arguments: argparse.Namespace, executor: Executor | None
) -> Analysis:
    shared = {**_shared(arguments, executor), "statistics": arguments.statistics}
    points: tuple[Any, Any] = arguments.omega, arguments.epsilon
    if any(getattr(kernel, "has_points", True) for kernel in arguments.kernel):
        points = _points(corr, arguments)
    kernels: list[Any] = arguments.kernel
    own = {"nboot": arguments.nboot, "seed": arguments.seed, "assume": _assume(arguments)}
    found = estimate(corr, points[0], points[1], kernel=kernels, **own, **shared)
    certified = [
        bounds(
            corr, *(() if x.omega is None else points), kernel=kernel, cl=_cl(arguments), **shared
        )
        if arguments.bounds
        else None
        for kernel, x in zip(kernels, found, strict=True)
    ]
    pairs = list(zip(found, certified, strict=True))
    limit = _limit(found, arguments, executor)

    def draw(figure: Any) -> None:
        figure.set_size_inches(4.4 * (len(found) + bool(limit)), 3.8)
        axes = figure.subplots(1, len(found) + bool(limit), squeeze=False)[0]
        for ax, (each, edges) in zip(axes, pairs, strict=False):
            plot.estimate(each, ax=ax, bounds=edges)
        if limit:
            plot.limit(limit, ax=axes[-1])

    extras = {"limit": limit, "bounds": arguments.bounds and certified}
    rows = [row for pair in pairs for row in estimate_rows(*pair)]
    shown: list[Any] = [*found, *certified, limit]
    return Analysis(
        {"estimates": found, **{name: x for name, x in extras.items() if x}},
        [*rows, *(limit_rows(limit) if limit else ())],
        [result.format(_most(arguments)) for result in shown if result],
        draw,
    )


def _shared(arguments: argparse.Namespace, executor: Executor | None) -> dict[str, Any]:
    named = {name: getattr(arguments, name) for name in ("emin", "emax", "damping")}
    return {**named, "constraints": constraints_of(arguments), "executor": executor}


def _limit(spec: Any, arguments: argparse.Namespace, executor: Executor | None) -> Any:
    if not arguments.extrapolate:
        return None
    if (model := assumption_of(arguments)).asymptotic is not None and not arguments.assume:
        return extrapolate(spec, executor=executor, assume=model)
    return extrapolate(spec, executor=executor, **({} if arguments.assume else model.given))


def _assume(arguments: argparse.Namespace) -> Physical | None:
    return assumption_of(arguments) if arguments.assume else None


def _cl(arguments: argparse.Namespace) -> float:
    return 0.95 if arguments.cl is None else arguments.cl


def _most(arguments: argparse.Namespace) -> int | None:
    return None if arguments.all_rows else 24


def _points(corr: Correlator | Matsubara, arguments: argparse.Namespace) -> tuple[Floats, Floats]:
    """By default: from below the ground state to one lattice unit above it, or about zero."""
    measurement = input_of(corr).measurement
    model, unit = measurement.model, measurement.model.axis.unit
    omega, epsilon = arguments.omega, arguments.epsilon
    if omega is None and model.axis.is_whole:
        omega = model.axis.centre + np.linspace(-1.5, 1.5, 61) * unit
    elif omega is None and isinstance(model, TimeSlices):
        mass = round(model.dominant_energy(DataFit.plain(measurement).fit) / unit, 1)
        omega = np.arange(max(mass - 0.3, 0.02), mass + 1.01, 0.02) * unit
    elif omega is None:
        omega = np.linspace(0.02, 1, 50) * unit
    return omega, np.geomspace(0.05, 0.4, 7) * unit if epsilon is None else epsilon
