"""The prior of the physical densities, fitted at one energy after the other: (20)."""

from collections.abc import Iterable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np

from ..._support.gvars import covariances_among
from ..._support.types import Floats, GVars
from ...engines.posterior.average import Gaussian
from ...engines.posterior.quadrature import hat_integrals
from ...problem.factors import Move
from ...problem.functional import FunctionRows
from ...problem.linear_result import LinearResult
from ..assembly import assembled
from ..physical.positive_prior import Fit, Further, Linear, PositivePrior
from .smeared import Smeared


def densities(prior: PositivePrior, smeared: Smeared, index: int, epsilon: Floats) -> Linear:
    """The smeared densities at one energy, for these widths."""
    omega = float(smeared.omega[index])
    z = np.tile(omega + 1j * epsilon, len(smeared.rho))

    def rows(part: Gaussian, move: Move) -> Floats:
        kernels = partial(smeared.kernels, omega, epsilon, move)
        places = (z - move.shift) / move.stretch
        integrals = hat_integrals(part.grid.energies, FunctionRows(kernels, places), part.sizes)
        return part.rows(integrals, part.grid.on_states(integrals))

    return prior.linear(rows)


def limits(prior: PositivePrior, smeared: Smeared) -> Linear:
    def rows(part: Gaussian, move: Move) -> Floats:
        factor = smeared.factor(smeared.omega, move)[:, None] / move.stretch
        before = (smeared.omega - move.shift) / move.stretch
        return part.rows(part.grid.interpolation(before) * factor)

    return prior.linear(rows)


def grain(prior: PositivePrior, smeared: Smeared) -> Floats:
    return prior.grain(smeared.omega) * smeared.factor(smeared.omega)


def further_at(prior: PositivePrior, smeared: Smeared, index: int) -> Further:
    """Densities that the prior itself gave are no data for it."""
    if prior.further is not None:
        return prior.further
    return Further(smeared.at(index), densities(prior, smeared, index, smeared.epsilon))


def fits(prior: PositivePrior, smeared: Smeared, indices: Iterable[int]) -> Iterator[Fit]:
    data = [*(x.ravel() for x in smeared.rho.values()), prior.correlator, prior.factor_gvars]
    covariance_of = covariances_among(np.hstack(data))
    return (prior.fit(further_at(prior, smeared, i), covariance_of) for i in indices)


def problem(prior: PositivePrior, smeared: Smeared, index: int) -> dict[str, Any]:
    """One such fit's data, prior and fcn for lsqfit. The parameter "a" is the limit."""
    limit, further = limits(prior, here := smeared.only(index)), further_at(prior, smeared, index)
    model = prior.with_correlator(further.model)
    # Only a few combinations of the modes and the grain show. The first is that of the limit.
    loadings = np.pad(np.r_[limit.modes, model.modes].T, [(0, 1), (0, 0)])
    loadings[-1, 0] = grain(prior, here)[0]
    axes, root = np.linalg.qr(loadings)
    slopes = {**prior.shares.split(axes[:-1].T), "grain": axes[-1:].T}
    sources = {**prior.sources, "grain": prior.grain_units[[index]]}
    shape = assembled(LinearResult(np.zeros(len(root)), slopes), sources)
    slope = root[0, 1:, None] / root[0, 0]
    priors = {"a": limit.mean + root[0, 0] * shape[0], "shape": shape[1:]}
    columns = {"a": slope, "shape": root[1:, 1:].T}
    for i, (name, factor) in enumerate(prior.factors.items()):
        priors["a"] = priors["a"] + limit.factors[:, i] * factor
        priors[name] = np.array([factor])
        columns[name] = (model.factors - slope * limit.factors)[:, [i]]
    return {
        "data": np.r_[further.gvars, prior.correlator],
        "prior": priors,
        "fcn": partial(_fit_function, model.mean - slope @ limit.mean, columns),
    }


def _fit_function(constant: Floats, columns: dict[str, Floats], p: Mapping[str, Any]) -> GVars:
    return constant + sum(x @ p[key] for key, x in columns.items())
