"""The one way from an input and what the user assumes to a problem. Every public call takes it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from .._support.errors import DataError
from ..problem.axis import Axis
from ..problem.positive_fit import ALLOWED_RISE
from ..problem.problem import Problem
from .channel import Channel
from .constraints import Known, has_knowledge, of_kind
from .data_fit import DataFit
from .input import Input
from .knowledge import KnownStates
from .limits import Narrowed, limits_of


@dataclass(frozen=True)
class Preparation:
    """An input, with its constraints and limits, and the problem that they make together."""

    data: Input
    constraints: tuple[Known, ...]
    below: float
    axis: Axis
    """The axis of the data as they are asked about, within the energies that are assumed."""
    channel: Channel
    """The weight that is asked about, in the measurement that is fitted; without constraints."""
    fitted: DataFit
    notes: tuple[str, ...]
    narrowed: Sequence[tuple[Narrowed, "Preparation"]] = ()
    """For each limit that has an error, the preparation with that limit at its mean."""

    @classmethod
    def of(
        cls,
        data: Input,
        constraints: tuple[Known, ...] = (),
        emin: Any = None,
        emax: Any = None,
        *,
        close_ends: bool = False,
        alone: bool = False,
        every_mode: bool = False,
    ) -> "Preparation":
        """By default, end times at which two towers can cancel are left out.

        Args:
            close_ends: Keep those times, and assume a limit of the energy in their place.
            alone: Fit the data's own measurement, not one that they share with others.
            every_mode: Raise the modes that a negative svdcut would drop.
        """
        limits, narrowed = limits_of(data.channel, constraints, emin, emax)
        of_matrix: tuple[str, ...] = ()
        if has_knowledge(constraints) and data.alone is not data:
            data, of_matrix = _without_matrix(data), (_OF_MATRIX,)

        def prepared(emin: float | None, emax: float | None, below: float) -> Preparation:
            own, channel, notes = data.measurement, data.channel, list[str]()
            if not close_ends:
                own, notes = own.usable(emin, emax)
                channel = replace(channel, measurement=channel.measurement.usable(emin, emax)[0])
            if every_mode and own.svdcut is not None and own.svdcut < 0:
                own, notes = replace(own, svdcut=-own.svdcut), [*notes, _RAISED]
            if alone or constraints:  # they are on this weight alone
                channel = Channel.alone(own, channel.ainv, channel.offset)
            axis = (own.model.bounded if close_ends else own.model.within)(emin, emax)
            fitted = DataFit.of(channel, channel.within(axis), constraints, below)
            return cls(data, constraints, below, axis, channel, fitted, (*notes, *of_matrix))

        return replace(prepared(*limits), narrowed=[(x, prepared(*x.limits)) for x in narrowed])

    @cached_property
    def own_problem(self) -> Problem:
        """The problem in which the weight that is asked about comes first. It needs no fit."""
        if self.constraints:
            return self.fitted.problem
        return self.data.measurement.usable(self.axis.emin, self.axis.emax)[0].problem(self.axis)

    def knowing(self, constraints: Sequence[Known]) -> DataFit:
        """The fit with only some of its constraints."""
        below = self.below if of_kind(KnownStates, constraints) else 0.0
        return DataFit.of(self.channel, self.channel.within(self.axis), constraints, below)

    def allows(self, narrowed: "Preparation") -> bool:
        """Whether some allowed spectrum lies within those narrower limits."""
        return narrowed.fitted.fit.chi2 < self.fitted.fit.chi2 + ALLOWED_RISE


_OF_MATRIX = "the other operators are unused: what is known is of this element alone"
_RAISED = "the proof needs every mode, so those below the negative svdcut are raised to it"


def _without_matrix(data: Input) -> Input:
    """States and ranges are of one weight, and cannot be taken off a matrix."""
    if not data.measurement.model.projection.is_positive:
        raise DataError(
            "Known states and ranges need a single weight, and this element is bounded only by its "
            "matrix. Its `alone` is a Correlator with signed=True."
        )
    return data.alone
