"""The one way from data to GVars, which `reconstruct`, `estimate` and `fourier` all take.

    a channel -> its positive fit -> its Gaussian spectrum -> values -> GVars

Workers get the two middle steps, which are on floats alone.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._support.compiled import warn_if_missing
from .._support.parallel import Runner
from ..data.channel import Channel
from ..data.measurement import VARIANTS, Measurement
from ..engines.ellipsoid.gaussian_spectrum import GaussianSpectrum
from ..engines.ellipsoid.sharing import Rungs, Shares, ensemble_shares
from ..engines.ellipsoid.values import Quantity, Values
from ..problem.operators import Weight
from ..problem.positive_fit import PositiveFit
from .assembly import Assembled, assembled
from .parameters import Parameters

Amendment = Callable[[GaussianSpectrum, Weight, Values, Runner], tuple[Values, Any]]
"""Further work on floats: it gives the final values, and whatever its caller wants back."""


@dataclass(frozen=True)
class Question:
    channel: Channel
    fit: PositiveFit
    quantities: list[Quantity]
    amendment: Amendment | None = None
    parameters: Parameters = field(default_factory=Parameters)
    narrowed: Sequence["Question"] = ()
    """For each limit that has an error, with that at its mean."""


@dataclass(frozen=True)
class Answer:
    gaussian: GaussianSpectrum
    values: Values
    amended: Any
    gvars: Assembled
    leader: Channel | None
    """Of ensembles of one spectrum."""


def answers(
    questions: Sequence[Question],
    runner: Runner,
    *,
    same_spectrum: bool = False,
    open_tag: str = "Wertevorrat",
) -> list[Answer]:
    warn_if_missing()
    gaussians, channels = _gaussians(questions, runner), [x.channel for x in questions]
    tasks = [
        (
            gaussian,
            x.channel.weight,
            x.quantities,
            [*x.channel.errors],
            _gaussians(x.narrowed, runner),
            x.amendment,
        )
        for x, gaussian in zip(questions, gaussians, strict=True)
    ]
    evaluated, leader = runner.each_or_split(_evaluate, tasks, "correlators"), None
    members = [(x, list(y.shared.values())) for x, y in zip(gaussians, channels, strict=True)]
    if same_spectrum:
        # The most precise, so that the order of the entries does not matter.
        first = int(np.argmax([np.linalg.norm(x.fit.target) for x in gaussians]))
        leader, rungs = channels[first], Rungs.of(*members[first])
        more = ensemble_shares(members, rungs)
        shares = [Shares.of(*x, rungs, y) for x, y in zip(members, more, strict=True)]
    else:
        shares = [_common_shares(x, *y) for x, y in zip(channels, members, strict=True)]
    origin = None if leader is None else leader.measurement.origin
    return [
        Answer(
            y,
            values,
            amended,
            assembled(x.channel, y, values, x.parameters, own, origin, open_tag),
            leader,
        )
        for x, y, (values, amended), own in zip(
            questions, gaussians, evaluated, shares, strict=True
        )
    ]


def gaussian_of(measurement: Measurement, fit: PositiveFit, runner: Runner) -> GaussianSpectrum:
    return _gaussians([Question(Channel.alone(measurement), fit, [])], runner)[0]


def _gaussians(questions: Sequence[Question], runner: Runner) -> list[GaussianSpectrum]:
    """Each is made once, and kept with its data."""
    if not questions:
        return []
    kept = [x.channel.measurement.recall("gaussian", x.fit.limits) for x in questions]
    missing = {id(x.fit): x.fit for x, y in zip(questions, kept, strict=True) if y is None}
    made = runner.each_or_split(GaussianSpectrum.of, list(missing.values()), "allowed spectra")
    by_fit = dict(zip(missing, made, strict=True))
    gaussians = [y or by_fit[id(x.fit)] for x, y in zip(questions, kept, strict=True)]
    for question, gaussian in zip(questions, gaussians, strict=True):
        question.channel.measurement.keep("gaussian", question.fit.limits, gaussian, VARIANTS)
    return gaussians


def _evaluate(task: tuple[Any, ...], runner: Runner) -> tuple[Values, Any]:
    gaussian, weight, quantities, errors, narrowed, amendment = task
    values = Values.of(gaussian, weight, quantities, errors, narrowed, runner)
    return (values, None) if amendment is None else amendment(gaussian, weight, values, runner)


def _common_shares(channel: Channel, gaussian: GaussianSpectrum, weights: list[Weight]) -> Shares:
    if (shares := channel.measurement.recall("shares", gaussian.fit.limits)) is None:
        shares = Shares.of(gaussian, weights, Rungs.of(gaussian, weights))
        channel.measurement.keep("shares", gaussian.fit.limits, shares)
    return shares
