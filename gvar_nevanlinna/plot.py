"""Plots of results. They need matplotlib, which the extra `plot` installs.

Each function draws on the axes it is given, or on a new figure, and returns the axes.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import gvar as gv
import numpy as np

from ._support.types import Floats, GVars, Statistics
from .advice.positivity_remedies import scan, slices_of
from .data.correlator import Correlator
from .data.data_fit import DataFit
from .data.input import Input
from .data.inputs import input_of
from .data.positivity import SIGNIFICANCE
from .data.times.folding import Window
from .problem.factors import Factors
from .results.certified.intervals import Bounds
from .results.estimation.integral import Estimate
from .results.extrapolation.extrapolation import Extrapolation
from .results.reconstruction.reconstruction import Reconstruction

__all__ = ["density", "diagnostics", "estimate", "extrapolation", "limit"]

# More bands hide each other.
_WIDTHS_DRAWN = 3
_MARKERS = {"fermion": "o", "boson": "s"}
_DEFAULT = "default's error"


def density(
    spec: Reconstruction,
    *,
    ax: Any = None,
    statistics: Statistics | None = None,
    epsilon: float | Sequence[float] | None = None,
    bounds: Bounds | None = None,
) -> Any:
    """The smeared density, with its statistical error, its Wertevorrat and any certified bounds.

    `epsilon` picks among the widths of `spec`; by default up to three are drawn. Under an
    assumption, its total error and the default's take the place of the Wertevorrat.
    """
    if bounds is not None and statistics not in (None, bounds.statistics or "fermion"):
        raise ValueError(f"The bounds are for the {bounds.statistics} density, not {statistics!r}.")
    shown = (
        bounds.matching(spec) if bounds else spec.density(statistics or next(iter(spec.densities)))
    )
    ax, order = _axes(ax), np.argsort(spec.omega)
    omega = spec.omega[order]
    for row in _rows(spec.epsilon, epsilon):
        band = None if spec.assume else np.array([shown.lower[row], shown.upper[row]])
        colour = _curve(ax, shown, shown.rho, row, band)
        for edge in () if bounds is None else (bounds.lower, bounds.upper):
            ax.plot(omega, edge[row, order], ":", color=colour, lw=1)
    _explain_bands(ax, shown, "total" if spec.assume else "Wertevorrat")
    if bounds is not None:
        ax.plot([], [], ":", color="0.3", lw=1, label=f"certified, cl = {bounds.cl:g}")
    ax.set_xlabel(r"$\omega$")
    ax.set_ylabel(rf"{shown.statistics} $\rho_\epsilon(\omega)$" + _damping(spec.kernel))
    ax.legend(fontsize="small")
    _title(ax, spec)
    return ax


def estimate(
    result: Estimate,
    *,
    ax: Any = None,
    epsilon: float | Sequence[float] | None = None,
    bounds: Bounds | None = None,
) -> Any:
    """An estimate with one sigma, its statistical part, and any certified bounds.

    `epsilon` picks among its widths; by default up to three are drawn.
    """
    if bounds is not None:
        bounds.require_twin(result)
    ax = _axes(ax)
    if result.omega is None or result.epsilon is None:
        _error_bars(ax, np.zeros(1), np.array([result.value]), fmt="o", label=str(result.value))
        if bounds is not None:
            ax.plot(
                [0, 0], [bounds.lower[0, 0], bounds.upper[0, 0]], "k_", ms=20, label="certified"
            )
        if result.default_error is not None and np.isfinite(result.default_error):
            style = {"fmt": "none", "color": "0.6", "capsize": 4, "zorder": 1, "label": _DEFAULT}
            ax.errorbar(0, result.value.mean, result.default_error, **style)
        ax.set_xticks([])
    else:
        order = np.argsort(result.omega)
        for row in _rows(result.epsilon, epsilon):
            colour = _curve(ax, result, result.value, row)
            for edge in () if bounds is None else (bounds.lower, bounds.upper):
                ax.plot(result.omega[order], edge[row, order], ":", color=colour, lw=1)
        _explain_bands(ax, result, "total")
        ax.set_xlabel(r"$\omega$")
    ax.set_ylabel(str(result.shape) + _damping(result.kernel))
    ax.legend(fontsize="small")
    _title(ax, result)
    return ax


def limit(result: Extrapolation, *, ax: Any = None) -> Any:
    """The limit, with the band of the densities that were drawn, and a few of them.

    The band holds 68% and 95% of them, so it stays positive where one sigma would not. Flagged
    energies are grey crosses, and isolated states are upright lines.
    """
    ax, flagged, band = _axes(ax), result.flagged, result.band
    if band is None or len(band.energies) == 1:
        _error_bars(ax, result.omega[~flagged], result.rho[~flagged], fmt=".", label="limit")
    else:
        order = np.argsort(result.omega)
        is_usable = np.interp(band.energies, result.omega[order], flagged[order]) < 0.5
        quantiles, examples = (np.where(is_usable, x, np.nan) for x in band[1:])
        (points,) = ax.plot(
            result.omega[~flagged], gv.mean(result.rho[~flagged]), ".", ms=4, label="limit"
        )
        for row, alpha, label in ((1, 0.35, "68%"), (0, 0.15, "95%")):
            edges, colour = quantiles[[row, -1 - row]], points.get_color()
            ax.fill_between(band.energies, *edges, color=colour, alpha=alpha, lw=0, label=label)
        ax.set_ylim(*ax.get_ylim())  # a narrow peak in an example must not set the scale
        lines = ax.plot(band.energies, examples.T, color="0.3", lw=0.5, alpha=0.7, zorder=1)
        lines[0].set_label("some densities")
    shown = [x for x in result.states if result.omega.min() <= x.energy.mean <= result.omega.max()]
    for state in shown:
        ax.axvline(
            state.energy.mean, color="C3", lw=1, label="state" if state is shown[0] else None
        )
    if flagged.any():
        heights = gv.mean(result.rho[flagged]) * (band is None)
        ax.plot(result.omega[flagged], heights, "x", color="0.6", label="flagged")
    ax.axhline(0, color="0.8", lw=0.8, zorder=0)
    ax.set(xlabel=r"$\omega$", ylabel=result.smeared.quantity + r" at $\epsilon \to 0$")
    ax.legend(fontsize="small")
    _title(ax, result.spec)
    return ax


def extrapolation(result: Extrapolation, omega: float, *, ax: Any = None) -> Any:
    """Both statistics against epsilon at one of the energies, with the fit and its limit."""
    smeared, index = result.smeared, _position("omega", result.omega, omega)
    ax, widths = _axes(ax), np.linspace(0, smeared.epsilon.max(), 60)
    for statistics, curve in result.curve(index, widths).items():
        bars = _error_bars(
            ax,
            smeared.epsilon,
            smeared.rho[statistics][:, index],
            fmt=_MARKERS.get(statistics, "o"),
            label=statistics,
        )
        mean, sdev, colour = gv.mean(curve), gv.sdev(curve), bars[0].get_color()
        ax.plot(widths, mean, color=colour, lw=1)
        ax.fill_between(widths, mean - sdev, mean + sdev, color=colour, alpha=0.18, lw=0)
    flag = f" ({result.flags[index]})" if result.flagged[index] else ""
    _error_bars(
        ax, np.zeros(1), result.rho[[index]], fmt="kD", label=f"limit {result.rho[index]}{flag}"
    )
    ax.set_xlabel(r"$\epsilon$")
    ax.set_ylabel(rf"$\rho_\epsilon(\omega = {omega:.4g})$" + _damping(smeared.kernel))
    ax.legend(fontsize="small")
    _title(ax, result.spec)
    return ax


def diagnostics(spec: Reconstruction, *, axes: Sequence[Any] | None = None) -> Any:
    """On three axes: residuals of the positive fit, chi^2 against tmin, and the nodes kept."""
    if axes is None:
        axes = _pyplot().subplots(1, 3, figsize=(12, 3.6), layout="constrained")[1]
    if len(axes) != 3:
        raise ValueError(f"The diagnostics need three axes, not {len(axes)}.")
    _residuals(axes[0], spec)
    _chi2_scan(axes[1], spec)
    _nodes(axes[2], spec)
    _title(axes[0], spec)
    return axes


def _curve(ax: Any, result: Any, gvars: GVars, row: int, band: Floats | None = None) -> Any:
    """One width, without its flagged values. The outer band is by default the total error.

    It gives their colour.
    """
    order, label = np.argsort(result.omega), rf"$\epsilon$ = {result.epsilon[row]:.3g}"
    omega, values, sides = result.omega[order], gvars[row, order], np.array([[-1], [1]])
    mean = np.where(result.flagged[row, order], np.nan, gv.mean(values))
    (line,) = ax.plot(omega, mean, "-" if len(omega) > 1 else "o", lw=1.2, label=label)
    outer = mean + sides * gv.sdev(values) if band is None else band[:, order]
    inner, colour = mean + sides * result.statistical[row, order], line.get_color()
    for edges, alpha in ((outer, 0.18), (inner, 0.45)):
        ax.fill_between(omega, *edges, alpha=alpha, color=colour, lw=0)
    if result.default_error is not None:
        edges = mean + sides * result.default_error[row, order]
        ax.plot(omega, edges.T, "--", color=colour, lw=0.7)
    if len(flagged := omega[np.isnan(mean)]):
        ax.plot(flagged, 0 * flagged, "x", color="0.6")
    return colour


def _explain_bands(ax: Any, result: Any, outer: str) -> None:
    ax.fill_between([], [], [], color="0.4", lw=0, alpha=0.45, label="statistical")
    ax.fill_between([], [], [], color="0.4", lw=0, alpha=0.18, label=outer)
    if result.default_error is not None and np.isfinite(result.default_error).any():
        ax.plot([], [], "--", color="0.4", lw=0.7, label=_DEFAULT)
    if result.flagged.any():
        ax.plot([], [], "x", color="0.6", label="flagged")


def _residuals(ax: Any, spec: Reconstruction) -> None:
    model = (measurement := input_of(spec.data).measurement).model
    fitted = DataFit.plain(measurement, model.within(spec.settings["emin"], spec.settings["emax"]))
    residuals, x = measurement.mean - fitted.fit.prediction(), np.repeat(model.places, model.pairs)
    ax.axhspan(-1, 1, color="0.9", lw=0)
    ax.plot(x, residuals / gv.sdev(measurement.values), "o", ms=3)
    ax.set(xlabel=f"${model.variable}$", ylabel="(data - positive fit) / error")


def _chi2_scan(ax: Any, spec: Reconstruction) -> None:
    if not isinstance(spec.data, Correlator):
        ax.text(0.5, 0.5, "These data have no tmin", ha="center", transform=ax.transAxes)
        ax.set_axis_off()
        return
    corr, measurement = spec.data, spec.data.measurement
    window = corr.checked.all_times if measurement.model.pairs == 1 else None
    window = window or Window(corr.times, measurement.mean, measurement.covariance)
    model = replace(slices_of(measurement), times=window.times)
    tests = [(x.model.times[0], x.positivity) for x in scan(window, measurement, model)]
    for passed, style, label in ((True, "o", "passes"), (False, "x", f"Q < {SIGNIFICANCE:g}")):
        points = [(t, max(x.chi2 / x.dof, 1e-3)) for t, x in tests if x.passed == passed]
        if points:
            ax.plot(*zip(*points, strict=True), style, ms=4, label=label)
    ax.axhline(1, color="0.8", lw=0.8, zorder=0)
    ax.axvline(corr.tmin, color="0.4", ls=":", label="in use")
    ax.set(xlabel="tmin", ylabel=r"$\chi^2$ / dof of the positive fit", yscale="log")
    ax.legend(fontsize="small")


def _nodes(ax: Any, spec: Reconstruction) -> None:
    model = input_of(spec.data).measurement.model
    for level, (statistics, shown) in enumerate(spec.densities.items()):
        offered = model.frequencies(statistics)
        ax.plot(offered, np.full(len(offered), level), "|", color="0.6")
        ax.plot(
            np.abs(shown.nodes - spec.kernel.zero),
            np.full(len(shown.nodes), level),
            _MARKERS[statistics],
            ms=4,
        )
    labels = [f"{name}\n{len(shown.nodes)} kept" for name, shown in spec.densities.items()]
    ax.set_yticks(range(len(labels)), labels)
    ax.set(xlabel="Matsubara frequency", ylim=(-0.7, len(labels) - 0.3))


def _pyplot() -> Any:
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError("Plots need matplotlib. Run: pip install matplotlib") from error
    return pyplot


def _axes(ax: Any) -> Any:
    return _pyplot().subplots(layout="constrained")[1] if ax is None else ax


def _error_bars(ax: Any, x: Floats, y: GVars, **style: Any) -> Any:
    mean, sdev = (np.asarray(f(y), dtype=float) for f in (gv.mean, gv.sdev))
    return ax.errorbar(x, mean, sdev, ms=4, lw=1, **style)


def _rows(widths: Floats, wanted: float | Sequence[float] | None) -> list[int]:
    if wanted is None:
        return sorted(set(np.linspace(0, len(widths) - 1, _WIDTHS_DRAWN).round().astype(int)))
    return [_position("epsilon", widths, x) for x in np.atleast_1d(wanted)]


def _position(name: str, values: Floats, wanted: float) -> int:
    index = int(np.argmin(np.abs(values - wanted)))
    if not np.isclose(values[index], wanted, rtol=1e-2, atol=0):
        raise ValueError(f"The result has no {name}={wanted:g}; the nearest is {values[index]:g}.")
    return index


def _damping(kernel: Factors) -> str:
    if kernel.whole_axis:
        return ", damped" if kernel.damping or kernel.backward else ""
    time = kernel.damping
    return rf", damped by $e^{{-{time:g}(E - \omega)}}$" if time else ""


def _title(ax: Any, spec: Any) -> None:
    spec = spec[0] if isinstance(spec, Sequence) else spec
    if spec is not None and isinstance(spec.data, Input) and not ax.get_title():
        # The tag is the user's text, never mathematics or TeX.
        ax.set_title(spec.data.checked.datatag, parse_math=False, usetex=False)
