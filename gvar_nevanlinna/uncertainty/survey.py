"""The spectra that stand for the data, whichever quantity is asked for."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from .._support.parallel import Runner, chunks
from .._support.types import Complexes, Floats
from ..spectra.allowed import is_narrow_peak, probing_spectra
from ..spectra.fit import PositiveFit, Spectra
from ..spectra.solver import Solutions
from ..spectra.tangents import tangents
from .draws import Draws, opposite_pairs

# More save overhead; fewer spread better over workers.
SAMPLES_PER_TASK = 100
# More steady the choice of nodes, and cost a recursion each on all candidates.
PILOT_SAMPLES = 32
# Fewer points than this cannot carry a model of several states, and keep the narrower band.
_FITTED_POINTS = 8


@dataclass(frozen=True)
class Survey:
    fit: PositiveFit
    solutions: Solutions
    """The best fit to each bootstrap sample."""
    probing: Solutions

    @classmethod
    def of(cls, fit: PositiveFit, draws: Draws, runner: Runner) -> "Survey":
        parts = [draws.values[rows] for rows in chunks(len(draws.values), SAMPLES_PER_TASK)]
        solutions = Solutions.joined(list(runner.map(fit.resampled, parts, "positive fits")))
        return cls(fit, solutions, probing_spectra(fit))

    @cached_property
    def samples(self) -> Spectra:
        return self.fit.spectra(self.solutions)

    @cached_property
    def extremes(self) -> Spectra:
        """Positive ones: for a weight of either sign, of its envelope."""
        return self.fit.envelopes(self.probing)

    @cached_property
    def pilots(self) -> Solutions:
        """A few samples that do not follow the caller's seed, for choices that must not either."""
        return _pilots(self.fit)

    def tangents(self, fit: PositiveFit, z: Complexes) -> Floats | None:
        """On the grid of `fit`, if the data show a narrow state and there are points to fit."""
        if len(z) < _FITTED_POINTS or fit.design.basis.pairs > 1:
            return None
        best, basis, width = fit.spectra(fit.best), fit.design.basis, z.imag.min()
        ranges = partial(self.extremes.range, basis.kernel, basis.statistics[0])
        if not is_narrow_peak(ranges, best.energies[best.states[0]], width).any():
            return None
        return tangents(fit, _pilots(fit), width)


def survey_key(fit: PositiveFit, draws: Draws) -> Hashable:
    """What the survey of given data depends on."""
    return fit.design.basis.emin, fit.design.basis.emax, draws.values.tobytes()


def _pilots(fit: PositiveFit) -> Solutions:
    half = np.random.default_rng(1).normal(size=(PILOT_SAMPLES // 2, fit.rotation.shape[1]))
    return fit.resampled(opposite_pairs(half @ fit.rotation.T, PILOT_SAMPLES))
