"""The limit under the physical densities, as GVars."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy import special

from ..._support.parallel import Runner
from ..._support.types import Floats, GVars
from ...data.inputs import input_of
from ...data.noise.budget import merge_sources
from ...engines.posterior.values import BESIDE
from ..estimation.integral import Estimate
from ..flags import NO_LIMIT, NOT_CONVERGED
from ..physical.assumed import assumed
from ..physical.assumption import Physical
from ..physical.drawn import ASSUMPTION, Drawn, shared_by_all
from ..physical.positive_prior import PositivePrior
from ..physical.sampled import setting_of
from . import positive_fits
from .extrapolation import Band, Extrapolation
from .smeared import Smeared, Source, first_of

_QUANTILES = special.ndtr(np.array([-2, -1, 0, 1, 2]))
_EXAMPLES = 6


def drawn_for(spec: Source, model: Physical, runner: Runner, *, shares_all: bool = False) -> Drawn:
    """With `shares_all`, all limits are taken to be of one spectrum."""
    result = first_of(spec)
    setting, shared = setting_of(result), result.shared_structure
    if shares_all:
        shared = shared_by_all(setting.data.measurement.units)
    drawn = Drawn.of(setting, model, shared, runner)
    # Values that an assumption gave are no further data for it.
    return drawn if result.assume is None else drawn.complete(runner)


def of_peaks(
    smeared: Smeared, spec: Source | None, drawn: Drawn, runner: Runner, tag: str
) -> tuple[Extrapolation, list[Floats]]:
    """And how it follows the data that were fitted at each energy. `tag` is its budget's line."""
    omega, prior = smeared.omega, drawn.at(smeared.omega)
    limits = positive_fits.limits(prior, smeared)
    if prior.further is None:
        fits = [*positive_fits.fits(prior, smeared, runner.counted(range(len(omega)), "limits"))]
        solved = [prior.solved(limits.row(i), fit) for i, fit in enumerate(fits)]
    else:
        fits, solved = (
            len(omega) * [drawn.prior.own_fit],
            [prior.solved(limits, drawn.prior.own_fit)],
        )
    grain = positive_fits.grain(prior, smeared) * prior.grain_units
    units = np.hstack([drawn.units, *drawn.grain_at(omega).values()])
    lines = drawn.lines(smeared.sources) if prior.further is None else _without_own(smeared, drawn)
    kernels = [x.rows(x.grid.interpolation(omega)) for x in prior.parts]
    no_limit = drawn.has_no_limit(omega, smeared.period or smeared.kernel.beta)
    limit = Extrapolation(
        omega=omega,
        rho=np.hstack([x.values for x in solved]) + grain,
        sources=merge_sources(lines, {tag: units}),
        chi2=np.array([x.chi2 for x in fits]),
        Q=np.array([x.Q for x in fits]),
        model=drawn.model,
        smeared=replace(smeared, near_narrow_peak=no_limit),
        spec=spec,
        resolution=_resolution(drawn, omega),
        priors=prior,
        states=drawn.states,
        unsettled=drawn.is_unsettled(kernels) | _were_unsettled(spec, omega),
        band=_band(smeared, drawn),
        assumption=drawn.words,
    )
    return limit, [weights for x in solved for weights in x.weights]


def of_any_kernel(spec: Estimate, drawn: Drawn) -> Extrapolation:
    """Of an estimate whose kernel need not tend to a delta function."""
    assert spec.omega is not None
    assert spec.epsilon is not None
    data, request = input_of(spec.data), spec.request(0.0)
    axis = data.measurement.model.within(spec.settings["emin"], spec.settings["emax"])
    (found,), sources = assumed(drawn, [request.asked(data, axis)], [request.is_limit])
    rho, fit = {str(spec.shape): spec.value}, drawn.prior.own_fit
    points, no_limit = (spec.omega, spec.epsilon), found.marks & NO_LIMIT > 0
    return Extrapolation(
        omega=spec.omega,
        rho=found.gvars,
        sources=sources,
        chi2=np.full(len(spec.omega), fit.chi2),
        Q=np.full(len(spec.omega), fit.Q),
        model=drawn.model,
        smeared=Smeared(
            *points, rho, spec.kernel, spec.sources, no_limit, quantity=str(spec.shape)
        ),
        spec=spec,
        resolution=_resolution(drawn, spec.omega),
        priors=drawn.prior,
        states=drawn.states,
        unsettled=(found.marks & NOT_CONVERGED > 0) | _were_unsettled(spec, spec.omega),
        assumption=drawn.words,
    )


def reach_of_states(limit: Extrapolation) -> float:
    """How near a known state there is no limit."""
    if isinstance(limit.priors, PositivePrior):
        return BESIDE * limit.priors.parts[0].grid.scale
    return float(limit.smeared.epsilon.min())


def _without_own(smeared: Smeared, drawn: Drawn) -> dict[str, GVars]:
    """The budget of an assumed result holds the lines of its points, and of any threshold."""
    lines = {tag: x for tag, x in smeared.sources.items() if tag not in (ASSUMPTION, "threshold")}
    return drawn.own_lines | lines


def _were_unsettled(spec: Source | None, omega: Floats) -> NDArray[np.bool_]:
    """Whether any value at each energy had that flag."""
    found = np.zeros(len(omega), dtype=bool)
    for each in spec if isinstance(spec, Sequence) else [spec] * (spec is not None):
        assert each is not None
        for values in [each] if isinstance(each, Estimate) else each.densities.values():
            found |= np.isin(omega, np.asarray(each.omega)[values.not_converged.any(axis=0)])
    return found


def _resolution(drawn: Drawn, omega: Floats) -> Floats:
    each = [np.interp(omega, x.gaussian.grid.energies, x.resolution) for x in drawn.averages]
    return np.max(each, axis=0)


def _band(smeared: Smeared, drawn: Drawn) -> Band:
    omega, averages = smeared.omega, drawn.averages
    nodes = np.clip(averages[0].gaussian.grid.energies, omega.min(), omega.max())
    energies = np.union1d([omega.min(), omega.max()], nodes)
    count = min(len(x.densities) for x in averages)
    draws = [x.densities[:count] @ x.gaussian.grid.interpolation(energies).T for x in averages]
    values = np.subtract.reduce(draws) * smeared.factor(energies)
    quantiles = np.quantile(values, _QUANTILES, axis=0)
    return Band(energies, quantiles, values[:: -(-count // _EXAMPLES)])
