"""The positive densities as a Gaussian prior, and its fit to the data at one energy: (19), (20)."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import gvar as gv
import numpy as np

from ..._support.gvars import Deviations, covariances_among
from ..._support.types import Floats, GVars
from ...engines.ellipsoid.sharing import Shares, unit_shares
from ...engines.linear.linear_fit import whitener_of
from ...engines.posterior.average import Gaussian
from ...problem.factors import EnergyError, Move
from ...problem.linear_result import LinearResult
from ..assembly import assembled
from .smeared import Smeared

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


class Solved(NamedTuple):
    values: GVars
    chi2: float
    weights: Floats
    """How they follow the smeared densities."""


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
    def _shares(self) -> Shares:
        return Shares.along(self.rotation)

    @cached_property
    def _sources(self) -> dict[str, Deviations]:
        given = {**self.units, "factors": self._factors}
        return {name: Deviations.of(given[name]) for name in ("own", "common", "same", "factors")}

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

    def smeared(self, smeared: Smeared, index: int, epsilon: Floats) -> Linear:
        omega, finest = float(smeared.omega[index]), float(epsilon.min())

        def rows(part: Gaussian, move: Move) -> Floats:
            kernels = partial(smeared.kernels, omega, epsilon, move)
            integrals = part.grid.integrals(kernels, part.grid.parts_for(omega, finest))
            return part.rows(integrals, kernels(part.grid.energies))

        return self.linear(rows)

    def limits(self, smeared: Smeared) -> Linear:
        def rows(part: Gaussian, move: Move) -> Floats:
            factor = smeared.factor(smeared.omega, move)[:, None] / move.stretch
            before = (smeared.omega - move.shift) / move.stretch
            return part.rows(part.grid.interpolation(before) * factor)

        return self.linear(rows)

    def grain(self, smeared: Smeared) -> Floats:
        """The error from structure between the nodes, at each energy."""
        variance = np.zeros(len(smeared.omega))
        for part in self.parts:
            count, between = len(part.grid.energies), part.grid.interpolation(smeared.omega)
            bends = np.diff(np.c_[part.mean, part.factor][:count], 2, axis=0)
            squares = np.pad(np.sum(bends**2, axis=1), 1, mode="edge")
            variance += (1 - np.sum(between**2, axis=1)) / 4 * (between @ squares)
            variance += (_NOTHING * np.median(part.mean[:count][part.grid.is_above])) ** 2
        return np.sqrt(variance) * smeared.factor(smeared.omega)

    @cached_property
    def grain_units(self) -> GVars:
        """Like correlators have like structure between their nodes too."""
        shares = unit_shares()
        return shares["own"] * self.units["grain"] + shares["common"] * self.units["common grain"]

    @property
    def _factors(self) -> GVars:
        return np.array(list(self.factors.values()), dtype=object)

    def solved(
        self,
        values: Linear,
        densities: GVars,
        model: Linear,
        covariance_of: Callable[[Deviations], Floats] | None = None,
    ) -> Solved:
        """Fitted to the correlator, and to densities that the prior describes by `model`."""
        data, model = np.r_[densities, self.correlator], self._with_correlator(model)
        # The scale and the normalisation are in the data as well as in the prior.
        both = np.c_[np.eye(len(data)), -model.factors]
        given = Deviations.of(np.r_[data, self._factors])
        covariance = covariance_of(given) if covariance_of else gv.evalcov(given.gvars)
        cross = values.modes @ model.modes.T - values.factors @ covariance[len(data) :] @ both.T
        whitener = whitener_of(both @ covariance @ both.T + model.modes @ model.modes.T)
        residual, weights = gv.mean(data) - model.mean, cross @ whitener.T @ whitener
        slopes = self._shares.split(values.modes - weights @ model.modes)
        slopes["factors"] = values.factors - weights @ model.factors
        slopes["data"] = np.pad(weights, [(0, 0), (0, len(self.factors))])
        result = LinearResult(values.mean + weights @ residual, slopes)
        found = assembled(result, {**self._sources, "data": given})
        return Solved(
            found, float(np.sum((whitener @ residual) ** 2)), weights[:, : len(densities)]
        )

    def _with_correlator(self, model: Linear) -> Linear:
        seen = np.diag(np.sqrt(self._kept / (1 - self._kept)))[self._is_seen]
        return Linear(
            np.r_[model.mean, np.zeros(len(seen))],
            np.r_[model.modes, seen],
            np.pad(model.factors, [(0, len(seen)), (0, 0)]),
        )

    def fitted(self, smeared: Smeared, indices: Iterable[int]) -> Iterator[Solved]:
        """The limit at each of these energies."""
        limits, densities = self.limits(smeared), (x.ravel() for x in smeared.rho.values())
        covariance_of = covariances_among(np.hstack([*densities, self.correlator, self._factors]))
        for i in indices:
            model = self.smeared(smeared, i, smeared.epsilon)
            yield self.solved(limits.row(i), smeared.at(i), model, covariance_of)

    def problem(self, smeared: Smeared, index: int) -> dict[str, Any]:
        """One such fit's data, prior and fcn for lsqfit. The parameter "a" is the limit."""
        limit = self.limits(here := smeared.only(index))
        model = self._with_correlator(self.smeared(smeared, index, smeared.epsilon))
        # Only a few combinations of the modes and the grain show. The first is that of the limit.
        loadings = np.pad(np.r_[limit.modes, model.modes].T, [(0, 1), (0, 0)])
        loadings[-1, 0] = self.grain(here)[0]
        axes, root = np.linalg.qr(loadings)
        result = LinearResult(
            np.zeros(len(root)), {**self._shares.split(axes[:-1].T), "grain": axes[-1:].T}
        )
        shape = assembled(result, {**self._sources, "grain": self.grain_units[[index]]})
        slope = root[0, 1:, None] / root[0, 0]
        prior = {"a": limit.mean + root[0, 0] * shape[0], "shape": shape[1:]}
        columns = {"a": slope, "shape": root[1:, 1:].T}
        for i, (name, factor) in enumerate(self.factors.items()):
            prior["a"] = prior["a"] + limit.factors[:, i] * factor
            prior[name] = np.array([factor])
            columns[name] = (model.factors - slope * limit.factors)[:, [i]]
        return {
            "data": np.r_[smeared.at(index), self.correlator],
            "prior": prior,
            "fcn": partial(_fit_function, model.mean - slope @ limit.mean, columns),
        }


def _fit_function(constant: Floats, columns: dict[str, Floats], p: Mapping[str, Any]) -> GVars:
    return constant + sum(x @ p[key] for key, x in columns.items())
