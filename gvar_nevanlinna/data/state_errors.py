"""The errors of known states, as the fits take them. See docs/knowledge.md."""

from dataclasses import dataclass

import gvar as gv
import numpy as np
from scipy import linalg

from .._support.errors import DataError
from .._support.gvars import combine
from .._support.types import Floats, GVars
from ..problem.known_part import OFFSETS, ORDERS, Levels
from ..problem.problem import Problem
from .channel import Channel
from .knowledge import KnownStates
from .measurement import Measurement
from .noise.unit_gvars import keys_of

STATES = "known states"
"""The name of the known states' line in the budget."""
# In sigma: the bias that a fit of these very data may have. With less, its model would act as a
# constraint on all other weight.
_BIAS = 2.0
# Of the share of a variance that the data explain, in that allowance. Lower takes states that are
# only correlated with the data for such a fit.
_POWER = 4
# In sigma. A state that lies further outside what is assumed is a mistake.
_OUTSIDE = 3.0


@dataclass(frozen=True)
class StateErrors:
    levels: Levels
    """The states as they were given, each about its own energy and as wide as its error."""
    weights: GVars
    energies: GVars
    """Both are deviations, as the data see them."""
    further: GVars
    """Unit GVars [state, order] for what is not linear in them."""
    units: GVars
    """All that were added."""

    @classmethod
    def of(cls, channel: Channel, states: KnownStates) -> "StateErrors":
        whole, order = channel.measurement, np.argsort(gv.mean(states.energies))
        energies, weights = states.energies[order], states.weights[order]
        means = [np.asarray(gv.mean(x), dtype=float) for x in (energies, weights)]
        count = len(order)
        name = " ".join(
            f"{x:.7g}" for x in np.r_[means[0] / whole.model.axis.unit, means[1] / whole.mean[0]]
        )
        units = whole.units.keyed_units(STATES, keys_of(name, np.arange(count * (ORDERS + 1))))
        bias, further = units[: 2 * count], units[2 * count :].reshape(count, -1)
        factor = 1 if whole.normalisation is None else 1 + whole.normalisation
        # The last term makes GVars of exact numbers too.
        given = (
            np.r_[weights / factor - means[1], list(map(channel.on_lattice, energies))] + 0 * bias
        )
        weights, energies = np.split(given + combine(root_of(_allowance(given, whole)), bias), 2)
        return cls(
            Levels(means[0], means[1], means[0], gv.sdev(energies)),
            weights,
            energies,
            further,
            units,
        )

    def about(self, levels: Levels) -> GVars:
        """The errors of the states, as those levels count them."""
        sdev = gv.sdev(self.weights)
        higher = (
            self.further[:, 1:] * (np.hypot(levels.weights, sdev) * (levels.widths > 0))[:, None]
        )
        # The product of the two errors moves the state too.
        shifts = levels.rates * self.energies + sdev * self.further[:, 0]
        return np.c_[self.weights, shifts, higher].ravel()


def split(errors: GVars, whole: Measurement) -> tuple[Floats, Floats]:
    """Their covariance with the whitened data, and their own covariance beyond that."""
    count, covariance = len(errors), gv.evalcov(np.r_[errors, whole.deviations])
    explained = covariance[:count, count:] @ whole.noise.whitener.T
    return explained, covariance[:count, :count] - explained @ explained.T


def _allowance(errors: GVars, whole: Measurement) -> Floats:
    """The covariance of a bias, and of the noise in the covariance itself."""
    (explained, own), inflation = split(errors, whole), whole.noise.inflation
    total = own + (shared := explained @ explained.T)
    sdev = np.sqrt(np.maximum(np.diag(total), 0))
    scales = np.outer(*[np.where(sdev > 0, sdev, 1)] * 2)
    shared = inflation * shared / scales
    shares = shared @ np.linalg.pinv(total / scales, 1e-10, hermitian=True)
    bias = np.linalg.matrix_power(shares, _POWER - 1) @ shared * scales
    return _BIAS**2 * bias + (inflation - 1) * total


def root_of(covariance: Floats) -> Floats:
    """A symmetric one of the correlations, which ties each unit GVar to its own error."""
    sdev = np.sqrt(np.maximum(np.diag(covariance), 0))
    if not sdev.any():
        return 0 * covariance
    scales = np.where(sdev > 0, sdev, np.inf)
    values, vectors = linalg.eigh(covariance / scales / scales[:, None])
    return sdev[:, None] * vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T


def require_inside(problem: Problem, states: KnownStates) -> None:
    for energy, weight in zip(states.energies, states.weights, strict=True):
        if gv.mean(energy) + OFFSETS[0] * gv.sdev(energy) < problem.axis.lowest:
            raise DataError(
                f"The state at {energy} is not clearly above {problem.axis.lowest:g}, the lowest "
                "energy. Check its units; or leave it out, and lower `below`."
            )
        if gv.mean(energy) + _OUTSIDE * gv.sdev(energy) < problem.axis.emin:
            raise DataError(
                f"The state at {energy} lies below emin={problem.axis.emin:g}. Lower that."
            )
        if gv.mean(weight) < -_OUTSIDE * gv.sdev(weight) and not problem.signed:
            raise DataError(
                f"The state at {energy} has the negative weight {weight}. Give its squared "
                "amplitude, or declare the correlator signed."
            )
