"""GVars among the arguments of a call, and how values follow them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import gvar as gv
import numpy as np

from .._support.types import Complexes, Floats, GVars
from ..data import checks
from ..data.limits import Narrowed
from ..data.noise.budget import further_sources, merge_sources
from ..data.state_errors import STATES
from ..problem.kernel_rows import KernelRows
from ..problem.question import Question, Variation


class Asked(NamedTuple):
    """A question, with the GVars that its variations stand for."""

    question: Question[Any]
    units: Sequence[Any] = ()
    """For each variation a unit GVar, or one for every row."""
    lines: Sequence[tuple[str, Any]] = ()
    """The GVars as they were given, with their tags in the budget."""

    def at(self, rows: Any) -> "Asked":
        units = [x[rows] if np.ndim(x) else x for x in self.units]
        return Asked(self.question.at(rows), units, self.lines)


@dataclass(frozen=True)
class Points:
    """The energies and widths of a call."""

    omega: Floats
    epsilon: Floats
    gvars: dict[str, GVars]
    """The GVars of omega and epsilon, where they were given with errors."""

    @classmethod
    def checked(cls, omega: Any, epsilon: Any, *, allows_zero: bool = False) -> "Points":
        given = {"omega": omega, "epsilon": epsilon}
        arrays = {name: checks.number_vector(name, x) for name, x in given.items()}
        means = [np.asarray(gv.mean(x), dtype=float) for x in arrays.values()]
        widths = checks.smearing_widths(means[1], allows_zero=allows_zero)
        if np.any((sdev := gv.sdev(arrays["epsilon"])) >= np.where(sdev > 0, widths, np.inf)):
            raise ValueError(f"epsilon={epsilon} must be more than a sigma from zero.")
        return cls(means[0], widths, {name: x for name, x in arrays.items() if np.any(gv.sdev(x))})

    @property
    def z(self) -> Complexes:
        return (self.omega + 1j * self.epsilon[:, None]).ravel()

    def smeared(self, width: float) -> "Points":
        """Those that have a width; or if none has, the first energy with this one."""
        if not (is_wide := self.epsilon > 0).any():
            return Points(self.omega[:1], np.array([width]), {})
        gvars = {name: x[is_wide] if name == "epsilon" else x for name, x in self.gvars.items()}
        return Points(self.omega, self.epsilon[is_wide], gvars)

    def asked(self, rows: KernelRows, *, is_like_references: bool = False) -> Asked:
        """The question of those rows, with a variation for omega or epsilon if it has errors."""
        variations, units, shape = [], [], (len(self.epsilon), len(self.omega))
        for name, given in self.gvars.items():
            axis, step = (given, 1) if name == "omega" else (given[:, None], 1j)
            sdev = gv.sdev(axis)
            own = step * sdev + 0j, (axis - gv.mean(axis)) / np.where(sdev > 0, sdev, 1)
            steps, unit = (np.broadcast_to(x, shape).ravel() for x in own)
            variations.append(Variation(*(replace(rows, z=rows.z + x * steps) for x in (1, -1))))
            units.append(unit)
        return Asked(Question(rows, variations, is_like_references), units, [*self.gvars.items()])

    def fields(self, changes: Floats, units: GVars) -> dict[str, Any]:
        """A result's fields for these GVars, whose variations come first among the changes."""
        own = slice(len(self.gvars))
        moved = np.sum(changes[:, own] * units[:, own], axis=1) if self.gvars else None
        return {"omega_gvars": self.gvars.get("omega"), "of_points": moved}


@dataclass(frozen=True)
class Parameters:
    """The GVars that the changes of some values stand for."""

    units: GVars
    """Shape [value, change]."""
    lines: Sequence[tuple[str, Any]]

    @classmethod
    def of(cls, asked: Sequence[Asked], narrowed: Sequence[Narrowed]) -> "Parameters":
        count, found = max(len(x.units) for x in asked), []
        for each in asked:
            found.append(np.zeros((len(each.question.rows), count + len(narrowed)), dtype=object))
            for i, unit in [*enumerate(each.units), *enumerate((x.unit for x in narrowed), count)]:
                found[-1][:, i] = unit
        of_limits = [(STATES if x.name == "below" else x.name, x.given) for x in narrowed]
        return cls(np.vstack(found), [*(line for x in asked for line in x.lines), *of_limits])

    def sources(self, others: dict[str, GVars]) -> dict[str, GVars]:
        """Add a line for each to that budget, unless an earlier line holds it."""
        for tag, gvars in self.lines:
            if own := [x for x in np.ravel(gvars) if isinstance(x, gv.GVar)]:
                others = merge_sources(others, further_sources(tag, np.array(own), others))
        return others
