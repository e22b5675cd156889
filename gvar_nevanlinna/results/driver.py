"""The way from questions to GVars that `reconstruct`, `estimate` and `fourier` all take.

    a problem -> its positive fit -> its Gaussian spectrum -> a linear result -> GVars

Workers get the middle steps, which are on floats alone.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from .._support.compiled import warn_if_missing
from .._support.gvars import Deviations, primaries_at
from .._support.parallel import Runner
from .._support.types import Floats, GVars
from ..data.data_fit import DataFit
from ..data.limits import Narrowed
from ..data.noise.budget import merge_sources
from ..data.noise.unit_gvars import UnitGVars
from ..data.preparation import Preparation
from ..engines.ellipsoid.gaussian_spectrum import GaussianSpectrum
from ..engines.ellipsoid.sharing import Rungs, Shares, ensemble_shares
from ..engines.ellipsoid.values import Values
from ..problem.operators import Weight
from .assembly import assembled, sources_of
from .open_units import OpenUnits
from .parameters import Asked, Parameters

Amendment = Callable[[GaussianSpectrum, Weight, Values, Runner], tuple[Values, Any]]
"""Further work on floats: it gives the final values, and whatever its caller wants back."""


@dataclass(frozen=True)
class Job:
    prepared: Preparation
    asked: list[Asked]
    amendment: Amendment | None = None

    @cached_property
    def narrowed(self) -> list[tuple[Narrowed, Preparation]]:
        """The limits with an error that the data allow at their mean."""
        return [x for x in self.prepared.narrowed if self.prepared.allows(x[1])]


@dataclass(frozen=True)
class Answer:
    gaussian: GaussianSpectrum
    values: Values
    amended: Any
    leader: UnitGVars | None
    """With `same_spectrum`: the owner of the unit GVars that the ensembles share."""
    parameters: Parameters
    gvars: GVars
    sources: dict[str, GVars]
    statistical: Floats
    """The error without what the data leave open."""


def answers(
    jobs: Sequence[Job],
    runner: Runner,
    *,
    same_spectrum: bool = False,
    open_tag: str = "Wertevorrat",
) -> list[Answer]:
    warn_if_missing()
    fits, channels = [x.prepared.fitted for x in jobs], [x.prepared.channel for x in jobs]
    gaussians = gaussians_of(fits, runner)
    tasks = [
        (
            gaussian,
            channel.weight,
            [x.question for x in job.asked],
            [*channel.errors],
            gaussians_of([x.fitted for _, x in job.narrowed], runner),
            job.amendment,
        )
        for job, channel, gaussian in zip(jobs, channels, gaussians, strict=True)
    ]
    evaluated, leader = runner.each_or_split(_evaluate, tasks, "correlators"), None
    members = [(x, list(y.shared.values())) for x, y in zip(gaussians, channels, strict=True)]
    if same_spectrum:
        first = leading(gaussians)
        leader, rungs = fits[first].measurement.units, Rungs.of(*members[first])
        more = ensemble_shares(members, rungs)
        shares = [Shares.of(*x, rungs, y) for x, y in zip(members, more, strict=True)]
    else:
        shares = [_common_shares(x, *y) for x, y in zip(fits, members, strict=True)]
    found = zip(jobs, gaussians, evaluated, shares, strict=True)
    return [_answer(job, x, *done, own, leader, open_tag) for job, x, done, own in found]


def leading(gaussians: Sequence[GaussianSpectrum]) -> int:
    """Of one spectrum's entries: the most precise, so that their order does not matter."""
    return int(np.argmax([np.linalg.norm(x.fit.target) for x in gaussians]))


def gaussians_of(fits: Sequence[DataFit], runner: Runner) -> list[GaussianSpectrum]:
    """The Gaussian spectrum of each fit. It is made once, and kept with that fit."""
    missing = [x for x in dict.fromkeys(fits) if x.kept.find(GaussianSpectrum) is None]
    made = runner.each_or_split(GaussianSpectrum.of, [x.fit for x in missing], "allowed spectra")
    found = dict(zip(missing, made, strict=True))
    return [x.kept.get(GaussianSpectrum, None, partial(found.__getitem__, x)) for x in fits]


def _evaluate(task: tuple[Any, ...], runner: Runner) -> tuple[Values, Any]:
    gaussian, weight, questions, errors, narrowed, amendment = task
    values = Values.of(gaussian, weight, questions, errors, narrowed, runner)
    return (values, None) if amendment is None else amendment(gaussian, weight, values, runner)


def _common_shares(fitted: DataFit, gaussian: GaussianSpectrum, weights: list[Weight]) -> Shares:
    return fitted.kept.get(
        Shares, None, lambda: Shares.of(gaussian, weights, Rungs.of(gaussian, weights))
    )


def _answer(
    job: Job,
    gaussian: GaussianSpectrum,
    values: Values,
    amended: Any,
    shares: Shares,
    leader: UnitGVars | None,
    open_tag: str,
) -> Answer:
    channel, fitted = job.prepared.channel, job.prepared.fitted
    parameters = Parameters.of(job.asked, [x for x, _ in job.narrowed])
    units, like = OpenUnits(fitted.measurement, leader, gaussian), fitted.measurement.values[:1]
    given = {**sources_of(channel, fitted.measurement), "parameters": parameters.units}
    modes, own = units.of_modes(channel, shares, values), units.of_values(channel, values)
    result = values.linear(fitted.problem, shares, is_same_spectrum=leader is not None)
    gvars = assembled(result, given | {x: Deviations(like, y) for x, y in modes.items()} | own)

    seen = result.only(x for x, y in given.items() if y is not None)
    statistical = np.linalg.norm(values.response, axis=1)
    if sum(bool(x.size) for x in seen.slopes.values()) > 1:
        statistical = np.array([x.sdev for x in assembled(seen, given)])
    lines = {"bootstrap": [own.pop("scatter")], open_tag: [*modes.values(), *own.values()]}
    places = {tag: np.unique(np.hstack([x.ravel() for x in each])) for tag, each in lines.items()}
    sources = merge_sources(
        parameters.sources(fitted.measurement.all_sources),
        {tag: primaries_at(x, like[0]) for tag, x in places.items()},
    )
    return Answer(gaussian, values, amended, leader, parameters, gvars, sources, statistical)
