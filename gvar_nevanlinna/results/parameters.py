"""GVars among the arguments of a call, and how values follow them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import gvar as gv
import numpy as np

from .._support.types import Complexes, Floats, GVars
from ..data import checks
from ..data.limits import Narrowed
from ..data.noise.budget import further_sources, merge_sources
from ..data.state_errors import STATES


class Variation(NamedTuple):
    """Kernels and their points, a sigma up and down. It is on floats alone."""

    up: Any
    down: Any
    steps: Complexes
    """Of each point."""

    def change(self, energies: Floats, weights: Floats, z: Complexes) -> Floats:
        """With a sigma, for a spectrum of those damped weights."""
        up, down = (
            self.up.values(energies, z + self.steps),
            self.down.values(energies, z - self.steps),
        )
        return (up - down) @ weights / 2

    def at(self, points: Any) -> "Variation":
        return self._replace(steps=self.steps[points])


@dataclass(frozen=True)
class Points:
    """The energies and widths of a call."""

    omega: Floats
    epsilon: Floats
    gvars: dict[str, GVars]
    """Those of the two that were given with errors."""

    @classmethod
    def checked(cls, omega: Any, epsilon: Any) -> "Points":
        given = {"omega": omega, "epsilon": epsilon}
        arrays = {name: checks.number_vector(name, x) for name, x in given.items()}
        means = [np.asarray(gv.mean(x), dtype=float) for x in arrays.values()]
        widths = checks.smearing_widths(means[1])
        if np.any(gv.sdev(arrays["epsilon"]) >= widths):
            raise ValueError(f"epsilon={epsilon} must be more than a sigma from zero.")
        return cls(means[0], widths, {name: x for name, x in arrays.items() if np.any(gv.sdev(x))})

    @property
    def z(self) -> Complexes:
        return (self.omega + 1j * self.epsilon[:, None]).ravel()

    def variations(self, kernels: Any) -> list[tuple[Variation, GVars]]:
        """Each with the unit GVar of every point."""
        found, shape = [], (len(self.epsilon), len(self.omega))
        for name, given in self.gvars.items():
            axis, step = (given, 1) if name == "omega" else (given[:, None], 1j)
            sdev = gv.sdev(axis)
            units = (axis - gv.mean(axis)) / np.where(sdev > 0, sdev, 1)
            steps, units = (np.broadcast_to(x, shape).ravel() for x in (step * sdev + 0j, units))
            found.append((Variation(kernels, kernels, steps), units))
        return found

    def fields(self, changes: Floats, units: GVars) -> dict[str, Any]:
        """Of a result, from its values' changes and their units. These variations come first."""
        own = slice(len(self.gvars))
        moved = np.sum(changes[:, own] * units[:, own], axis=1) if self.gvars else None
        return {"omega_gvars": self.gvars.get("omega"), "of_points": moved}


@dataclass(frozen=True)
class Parameters:
    """The GVars that the changes of some values stand for."""

    units: GVars = field(default_factory=lambda: np.zeros((1, 0), dtype=object))
    """Shape [value, change]."""
    lines: Sequence[tuple[str, Any]] = ()
    """As they were given, with their tags."""

    @classmethod
    def of(
        cls,
        quantities: Sequence[tuple[int, Sequence[Any]]],
        narrowed: Sequence[Narrowed],
        lines: Sequence[tuple[str, Any]],
    ) -> "Parameters":
        """From each quantity's number of points, and the units of each of its variations."""
        count = max(len(x) for _, x in quantities)
        found = [np.zeros((size, count + len(narrowed)), dtype=object) for size, _ in quantities]
        for units, (_, own) in zip(found, quantities, strict=True):
            for i, unit in [*enumerate(own), *enumerate((x.unit for x in narrowed), count)]:
                units[:, i] = unit
        of_limits = [(STATES if x.name == "below" else x.name, x.given) for x in narrowed]
        return cls(np.vstack(found), [*lines, *of_limits])

    def sources(self, others: dict[str, GVars]) -> dict[str, GVars]:
        """That budget with a line for each, unless an earlier line holds it."""
        for tag, gvars in self.lines:
            if own := [x for x in np.ravel(gvars) if isinstance(x, gv.GVar)]:
                others = merge_sources(others, further_sources(tag, np.array(own), others))
        return others
