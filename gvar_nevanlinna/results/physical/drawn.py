"""All that is drawn for one input under one assumption. It is made once, and kept."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import gvar as gv
import numpy as np
from numpy.typing import NDArray

from ..._support.errors import ContradictionError
from ..._support.gvars import each_index
from ..._support.parallel import Runner
from ..._support.recent import Recent, Same
from ..._support.types import Floats, GVars
from ...data.channel import Channel
from ...data.noise.budget import further_sources, merge_sources
from ...data.noise.unit_gvars import COMMON, UnitGVars, keys_of
from ...engines.ellipsoid.sharing import rotation_onto
from ...engines.posterior.average import Average, Gaussian
from ...engines.posterior.features import bell
from ...engines.posterior.grid_problem import ASYMPTOTIC
from ..smeared_result import STRUCTURE_UNITS
from .assumption import Physical
from .isolated import State, is_discrete, states_of
from .positive_prior import PositivePrior
from .references import with_references
from .sampled import Part, Setting, key_of

ASSUMPTION = "assumption"
"""Its line of the budget."""
OPEN_LINES = ("Wertevorrat", "bootstrap")
POOR_Q = 1e-3
"""Higher flags good fits by chance; lower lets poor ones pass."""
# Below this Q, or above these log odds against what was stated, the data contradict it.
_IMPOSSIBLE_Q, _DECISIVE = 1e-5, 8.0
# In log(E), between the rungs on which like correlators share their open modes. They wrap around.
_RUNG = 0.02
_RUNGS = keys_of("rungs of the limit", np.arange(STRUCTURE_UNITS))
# In u: the width with which a rung sees isolated states.
_OF_STATES = 0.15
# Of a value's variance, between populations. Lower flags more results that are sound.
_DISAGREEMENT = 0.4


@dataclass(frozen=True, eq=False)
class Drawn:
    model: Physical
    parts: list[Part]
    """One positive weight; or two, of which the weight is the difference."""
    prior: PositivePrior
    owner: UnitGVars
    """Of its unit GVars."""
    setting: Setting | None = None
    """None for exact data."""
    further_sources: dict[str, GVars] | None = None
    """The lines of any further data."""

    @classmethod
    def of(cls, setting: Setting, model: Physical, shared: GVars | None, runner: Runner) -> "Drawn":
        """`shared` are the unit GVars that the entries of one spectrum have in common."""
        measurement, channel = setting.data.measurement, setting.data.channel

        def make() -> Drawn:
            parts = [Part.of(x, _on_the_lattice(model, channel), runner) for x in setting.parts]
            factors = {error.name: x for error, x in channel.errors.items()}
            if measurement.normalisation is not None:
                factors["normalisation"] = measurement.normalisation
            prior = _prior(parts, factors, measurement.units, shared)
            return cls(model, parts, prior, measurement.units, setting)

        threshold = [model.threshold] * isinstance(model.threshold, gv.GVar)
        same = None if shared is None else each_index(shared[:1])
        key = *key_of(model, measurement.model.axis), *setting[2:], same
        return measurement.kept.get(cls, (*key, Same([*setting.constraints, *threshold])), make)

    @classmethod
    def of_exact_data(cls, part: Part, model: Physical) -> "Drawn":
        owner = UnitGVars(part.units[0])
        return cls(model, [part], _prior([part], {}, owner, None), owner)

    def complete(self, runner: Runner) -> "Drawn":
        """With the data that the draws could not use, in place of any smeared densities."""

        def make() -> Drawn:
            assert self.setting is not None
            further, lines = with_references(self.setting, self.parts, self.prior, runner)
            return replace(self, prior=replace(self.prior, further=further), further_sources=lines)

        return self if self.prior.further is not None else self._kept.get(Drawn, None, make)

    @cached_property
    def _kept(self) -> Recent:
        return Recent()

    @property
    def averages(self) -> list[Average]:
        return [x.average for x in self.parts]

    @cached_property
    def name(self) -> str:
        return " ".join(x.signature for x in self.averages)

    def at(self, omega: Floats) -> PositivePrior:
        """The prior with the grain of these energies."""
        return replace(self.prior, units=self.prior.units | self.grain_at(omega))

    def grain_at(self, omega: Floats) -> dict[str, GVars]:
        keys = keys_of("grain of the limit", omega.astype(np.float32).view(np.int32))
        tags = {"grain": "extrapolation", "common grain": COMMON}
        return {name: self.owner.keyed_units(tag, keys) for name, tag in tags.items()}

    @cached_property
    def units(self) -> GVars:
        """All unit GVars of the assumption, but for the grain of each value."""
        return np.hstack([*self.prior.units.values(), *(x.units for x in self.parts)])

    def lines(self, others: dict[str, GVars] | None = None) -> dict[str, GVars]:
        """The budget without the assumption's line. `others` are the lines of smeared data."""
        fits = [x.fitted.measurement for x in self.parts if x.fitted is not None]
        if (others := others or self.further_sources) is None:
            sources = fits[0].all_sources
        else:
            sources = merge_sources(others, *(x.corrections for x in fits))
        if not isinstance(threshold := self.model.threshold, gv.GVar):
            return sources
        # The open lines have a unit GVar for every point, and would make the search slow.
        closed = {tag: x for tag, x in sources.items() if tag not in OPEN_LINES}
        return merge_sources(
            sources,
            further_sources("threshold", np.array([threshold]), closed or {"": self.units[:1]}),
        )

    @cached_property
    def own_lines(self) -> dict[str, GVars]:
        return self.lines()

    @cached_property
    def states(self) -> tuple[State, ...]:
        return states_of(self.prior)

    @property
    def has_signal(self) -> bool:
        return any(x.has_signal for x in self.averages)

    def has_no_limit(self, omega: Floats, period: float | None) -> NDArray[np.bool_]:
        found = omega > min(x.gaussian.grid.energies[-1] for x in self.averages)
        for average in self.averages:
            found |= is_discrete(average, omega, self.model.knowledge.threshold, period)
        return found | (not self.has_signal)

    def is_unsettled(self, kernels: Sequence[Floats]) -> NDArray[np.bool_]:
        """Whether the populations disagree on these kernels of each part, or did not fit."""
        between, whole = np.zeros((2, len(kernels[0])))
        for rows, average in zip(kernels, self.averages, strict=True):
            between += np.var(rows @ average.populations.T, axis=1)
            whole += np.sum((rows @ average.gaussian.factor) ** 2, axis=1)
        return (between > _DISAGREEMENT * whole) | (not all(x.is_solved for x in self.averages))

    @cached_property
    def contradiction(self) -> str | None:
        """Why the data contradict the assumption, if they do."""
        stated = [x for x in self.model.given if x not in ("ndraw", "seed")]
        remedy = "Smeared values without `assume` allow any positive spectrum."
        if stated:
            remedy = f"Check {' and '.join(stated)}, and that energies are in the units of omega."
        fit = self.prior.fit(self.prior.nothing)
        if fit.Q < _IMPOSSIBLE_Q:
            return (
                f"The data contradict {self.model}: its densities fit them with chi2/dof = "
                f"{fit.chi2:.3g}/{len(fit.residual)}, although a positive spectrum fits. {remedy}"
            )
        # Isolated states can stand in for a continuum, and the process can undo a shape.
        threshold = self.model.knowledge.threshold or 0
        if self.model.asymptotic is not None or any(x.energy < threshold for x in self.states):
            odds = max(x.sampled.log_odds_against for x in self.parts)
            if odds > _DECISIVE:
                return (
                    f"The data contradict {self.model}: they are about 1e{odds / np.log(10):.0f} "
                    f"times as likely without what it states. {remedy}"
                )
        return None

    def require_consistent(self) -> None:
        if self.contradiction is not None:
            raise ContradictionError(self.contradiction)

    @cached_property
    def words(self) -> tuple[str, ...]:
        """What a report says was assumed."""
        model, grid = self.model, self.averages[0].gaussian.grid
        sharp = "no resonances, dips or inner edges"
        if model.narrowest is not None:
            sharp = f"edges, and resonances or dips at least {100 * model.narrowest:g}% wide"
        found = [
            f"a physical spectrum: a few isolated levels, or a smooth continuum with {sharp}, or "
            f"both ({model.ndraw} draws, seed {model.seed})"
        ]
        if model.threshold is not None:
            found.append(f"only isolated states below the threshold {model.threshold}")
        if model.threshold_power is not None:
            found.append(f"the continuum rises as (E - threshold)^{model.threshold_power:g}")
        if model.asymptotic is not None:
            highest = self.parts[0].sampled.likelihood.highest
            found.append(
                f"w tends to the asymptotic shape, times a free factor, from about "
                f"E={grid.onset + ASYMPTOTIC * highest:.2g} to near {grid.onset + highest:.2g}"
            )
        return tuple(found)


def _on_the_lattice(model: Physical, channel: Channel) -> Physical:
    """The data know the threshold in lattice units, with the errors of the scale and offset too."""
    if model.threshold is None or not channel.errors:
        return model
    return replace(model, threshold=gv.mean(model.threshold) + channel.on_lattice(model.threshold))


def _prior(
    parts: list[Part], factors: dict[str, Any], owner: UnitGVars, same: GVars | None
) -> PositivePrior:
    """Its unit GVars are found by what they stand for, so that a further call gets the same."""
    gaussians = tuple(x.average.gaussian for x in parts)
    name, modes = (
        " ".join(x.average.signature for x in parts),
        sum(len(x.factor.T) for x in gaussians),
    )
    units = {
        "own": owner.keyed_units("extrapolation", keys_of(name, np.arange(modes))),
        "common": owner.keyed_units(COMMON, _RUNGS),
        "same": owner.keyed_units("extrapolation", _RUNGS) if same is None else same,
    }
    deviations = np.hstack([x.deviations for x in parts])
    return PositivePrior(gaussians, deviations, factors, _rotation(gaussians), units)


def shared_by_all(owner: UnitGVars) -> GVars:
    """For limits that are all taken to be of one spectrum."""
    return owner.keyed_units(COMMON, keys_of("one spectrum", _RUNGS))


def _rotation(parts: Sequence[Gaussian]) -> Floats:
    """Rotate the modes onto rungs at fixed energies, so that like spectra get like errors."""
    seen = []
    for sign, part in zip((1, -1), parts, strict=False):
        grid = part.grid
        # Up to half the highest energy that the data locate. Beyond it, lattices are not alike.
        low = max(grid.energies[0], grid.scale / 4)
        high = max(low, grid.onset + (grid.energies[-1] - grid.onset) / 8)
        numbers = np.arange(np.ceil(np.log(low) / _RUNG), np.log(high * 1.1) / _RUNG)
        energies = np.exp(_RUNG * numbers)
        near = bell((np.arcsinh(grid.x(energies))[:, None] - grid.u) / _OF_STATES)
        modes = (
            part.rows(grid.interpolation(energies), near / (near @ grid.cells)[:, None])
            @ part.factor
        )
        sizes = np.hypot.reduce(modes, axis=1)
        weights = 1 / (sizes + sizes.mean() + 1e-300)
        wrapped = np.arange(STRUCTURE_UNITS)[:, None] == numbers % STRUCTURE_UNITS
        seen.append(sign * wrapped * weights @ modes)
    return rotation_onto(np.hstack(seen))
