"""From a measurement and what is assumed to its problem, and the positive fit of that."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

from .._support.recent import Recent, Same
from ..problem.axis import Axis
from ..problem.positive_fit import PositiveFit
from ..problem.problem import Problem
from .channel import Channel
from .constraints import Constraint, Known, constrained, has_knowledge, of_kind
from .measurement import Measurement
from .positivity import Positivity
from .remainder import Remainder


@dataclass(frozen=True, eq=False)
class DataFit:
    """A problem, with the GVars that its mean stands for. Work on it is done once, and kept."""

    measurement: Measurement
    """The data with any constraints added, and any known part taken off."""
    problem: Problem
    kept: Recent = field(default_factory=lambda: Recent(2))

    @classmethod
    def of(
        cls, channel: Channel, axis: Axis, constraints: Sequence[Known] = (), below: float = 0.0
    ) -> "DataFit":
        """`below` is the energy under which any known states are all the weight."""

        def make() -> DataFit:
            whole = constrained(channel.measurement, of_kind(Constraint, constraints), axis)
            whole = whole.resolvable(axis, below)
            if not has_knowledge(constraints):
                return cls(whole, whole.problem(axis, below))
            rest = Remainder.of(replace(channel, measurement=whole), axis, constraints, below)
            return cls(rest, rest.problem(axis, below))

        key = axis.emin, axis.emax, below, Same(constraints)
        return channel.measurement.kept.get(cls, key, make)

    @classmethod
    def plain(cls, measurement: Measurement, axis: Axis | None = None) -> "DataFit":
        """The fit without constraints. By default the open ends of the energy are closed."""
        return cls.of(Channel.alone(measurement), axis or measurement.model.bounded())

    @cached_property
    def fit(self) -> PositiveFit:
        return PositiveFit.of(self.problem)

    @cached_property
    def positivity(self) -> Positivity:
        return Positivity.of(self.fit, self.measurement.noise)
