"""The positive densities as a Gaussian prior, and its fit to the data: (19), (20)."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import gvar as gv
import numpy as np
from scipy import special

from ..._support.gvars import Deviations
from ..._support.types import Floats, GVars
from ...engines.ellipsoid.sharing import Shares, unit_shares
from ...engines.linear.linear_fit import whitener_of
from ...engines.posterior.average import Gaussian
from ...problem.factors import EnergyError, Move
from ...problem.linear_result import LinearResult
from ..assembly import assembled

# Of a typical density: the error where there is none, since lsqfit takes no exact prior.
_NOTHING = 1e-12
# The inverse lattice spacing over the finest scale of energy, typically. It sets a step's size.
_SCALES_PER_UNIT = 10


class Linear(NamedTuple):
    """Values as mean + modes @ u + factors @ (scale, offset, normalisation), under the prior."""

    mean: Floats
    modes: Floats
    factors: Floats

    def row(self, index: int) -> "Linear":
        return Linear(*(x[[index]] for x in self))


class Further(NamedTuple):
    """Data beyond those that the draws fitted, and how the prior describes them."""

    gvars: GVars
    model: Linear


class Fit(NamedTuple):
    """What (20) needs of the data, whatever is asked."""

    model: Linear
    given: Deviations
    """The further data, those of the draws, and then the factors."""
    covariance: Floats
    whitener: Floats
    residual: Floats

    @property
    def chi2(self) -> float:
        return float(np.sum((self.whitener @ self.residual) ** 2))

    @property
    def Q(self) -> float:
        return float(special.chdtrc(len(self.residual), self.chi2))


class Solved(NamedTuple):
    values: GVars
    weights: Floats
    """How they follow the fit's `given`."""
    open: Floats
    """How they follow the modes that the prior leaves open; [value, mode]."""


@dataclass(frozen=True, repr=False, eq=False)
class PositivePrior:
    """Fitted to the correlator alone, it gives the mean and the covariance of the draws."""

    parts: tuple[Gaussian, ...]
    """The Gaussian of a positive weight; or of two, of which the weight is the difference."""
    deviations: GVars
    """The deviations of the data that the draws fitted, along the axes of the parts."""
    factors: dict[str, Any]
    """The errors of any "offset", "scale" and "normalisation", the last two relative, as GVars."""
    rotation: Floats
    """It takes the shared units to the modes."""
    units: dict[str, GVars]
    """The modes' "own", "common" and "same" units; each energy's "grain" and "common grain"."""
    further: Further | None = None
    """If it is not fitted to smeared densities: what else it is fitted to, which may be nothing."""

    @cached_property
    def _kept(self) -> Floats:
        """The share of its datum's variance that each mode keeps. Modes without one get 0."""
        return np.hstack([np.pad(x.kept, (0, len(x.factor.T) - len(x.kept))) for x in self.parts])

    @cached_property
    def _is_seen(self) -> Any:
        return np.hstack([np.arange(len(x.factor.T)) < len(x.kept) for x in self.parts])

    @cached_property
    def _misfit(self) -> Floats:
        return np.hstack([x.misfit for x in self.parts])

    @cached_property
    def shares(self) -> Shares:
        return Shares.along(self.rotation)

    @cached_property
    def sources(self) -> dict[str, Deviations]:
        return {name: Deviations.of(self.units[name]) for name in ("own", "common", "same")}

    @cached_property
    def correlator(self) -> GVars:
        """The data along those axes, minus what the prior's mean gives."""
        return self.deviations - self._misfit / (1 - self._kept[self._is_seen])

    def linear(self, rows: Callable[[Gaussian, Move], Floats]) -> Linear:
        """`rows(part, move)` are kernels on a part, if its energies have moved so."""
        own = [(sign * rows(x, Move()), x) for sign, x in zip((1, -1), self.parts, strict=False)]
        mean, modes = sum(k @ x.mean for k, x in own), np.hstack([k @ x.factor for k, x in own])

        def moved(move: Move) -> Floats:
            return np.subtract.reduce([rows(x, move) @ x.mean for x in self.parts])

        slopes, unit = {"normalisation": mean}, _SCALES_PER_UNIT * self.parts[0].grid.scale
        for name in self.factors.keys() - slopes.keys():
            slopes[name] = EnergyError.of(name, self.factors[name].sdev, unit).slope(moved)
        factors = np.reshape(
            [slopes[name] for name in self.factors], (len(self.factors), len(modes))
        )
        kept = self._kept[self._is_seen]
        shift = modes[:, self._is_seen] @ (self._misfit * np.sqrt(kept) / (1 - kept))
        return Linear(mean + shift, modes / np.sqrt(1 - self._kept), factors.T)

    def grain(self, omega: Floats) -> Floats:
        """The error of w from structure between the nodes, at each energy."""
        variance = np.zeros(len(omega))
        for part in self.parts:
            count, between = len(part.grid.energies), part.grid.interpolation(omega)
            bends = np.diff(np.c_[part.mean, part.factor][:count], 2, axis=0)
            squares = np.pad(np.sum(bends**2, axis=1), 1, mode="edge")
            variance += (1 - np.sum(between**2, axis=1)) / 4 * (between @ squares)
            variance += (_NOTHING * np.median(part.mean[:count][part.grid.is_above])) ** 2
        return np.sqrt(variance)

    @cached_property
    def grain_units(self) -> GVars:
        """Like correlators have like structure between their nodes too."""
        shares = unit_shares()
        return shares["own"] * self.units["grain"] + shares["common"] * self.units["common grain"]

    @property
    def factor_gvars(self) -> GVars:
        return np.array(list(self.factors.values()), dtype=object)

    def fit(
        self, further: Further, covariance_of: Callable[[Deviations], Floats] | None = None
    ) -> Fit:
        """To the data of the draws, and those further ones."""
        data, model = np.r_[further.gvars, self.correlator], self.with_correlator(further.model)
        # The scale and the normalisation are in the data as well as in the prior.
        both = np.c_[np.eye(len(data)), -model.factors]
        given = Deviations.of(np.r_[data, self.factor_gvars])
        covariance = covariance_of(given) if covariance_of else gv.evalcov(given.gvars)
        whitener = whitener_of(both @ covariance @ both.T + model.modes @ model.modes.T)
        return Fit(model, given, covariance, whitener, gv.mean(data) - model.mean)

    @property
    def nothing(self) -> Further:
        model = Linear(
            np.zeros(0), np.zeros((0, len(self._kept))), np.zeros((0, len(self.factors)))
        )
        return Further(np.zeros(0, dtype=object), model)

    @cached_property
    def own_fit(self) -> Fit:
        """Without any smeared densities."""
        return self.fit(self.further or self.nothing)

    def solved(self, values: Linear, fit: Fit) -> Solved:
        """(20)."""
        model, count = fit.model, len(fit.residual)
        both = np.c_[np.eye(count), -model.factors]
        cross = values.modes @ model.modes.T - values.factors @ fit.covariance[count:] @ both.T
        weights = cross @ fit.whitener.T @ fit.whitener
        modes = values.modes - weights @ model.modes
        given = np.c_[weights, values.factors - weights @ model.factors]
        result = LinearResult(values.mean + weights @ fit.residual, {"data": given})
        result.slopes.update(self.shares.split(modes))
        found = assembled(result, {**self.sources, "data": fit.given})
        return Solved(found, given, modes)

    def with_correlator(self, model: Linear) -> Linear:
        seen = np.diag(np.sqrt(self._kept / (1 - self._kept)))[self._is_seen]
        return Linear(
            np.r_[model.mean, np.zeros(len(seen))],
            np.r_[model.modes, seen],
            np.pad(model.factors, [(0, len(seen)), (0, 0)]),
        )
