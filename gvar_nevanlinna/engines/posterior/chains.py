"""Markov chains over the features: annealed as one population, and then tempered in parallel."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._support.types import Floats, Integers
from .features import NUMBERS, between
from .gauss_newton import SETTLED, Point
from .grid_problem import GridProblem
from .prior import LEVELS, PROCESS, STATES, THRESHOLD, Prior
from .process import Draws, Model, Process

FEWEST_CHAINS = 32
"""The least number of chains in a population."""
TOGETHER = 2
"""Populations that share their arrays, though they never meet. Small arrays waste time on calls."""
# Powers of the evidence: while the noise falls, and the range of those that are averaged. Lower
# ones trust the prior's shapes less, and give larger errors.
_COOLING, _POWERS = 0.5, (0.85, 1.35)
# In sigma: the noise by which features are judged. The limit is so far from linear in the data that
# with the true noise, a fluctuation of 3 sigma can rule the truth out by 7.
_DOUBT = 2.0
# Fewer let the first few chains that fit take over their population.
_FEWEST_STAGES = 8
# A direction of the data is used once its signal is this fraction of the noise.
_HEARD = 0.05
# Steps of Gauss and Newton: for most proposals; and for a state or a new noise, which change more.
_STEPS, _MORE_STEPS = 4, 14
_HOPELESS = 1e100
# Levels that get a proposal in each sweep. More mix better, and cost time.
_LEVEL_MOVES = 3
# Draws that are fitted at once. More leave the processor's cache.
_BATCH = 256
# Of proposals: the share that removes a feature, that moves each number, and the sizes of a move.
_REMOVALS, _MOVED, _SIZES = 0.3, 0.6, (0.005, 2.0)


def sampled(task: tuple[GridProblem, int, tuple[int, int]]) -> tuple[Draws, Integers, Floats]:
    """From a problem, the least number of draws of a population, and a seed.

    It gives the draws, the population of each, and the log evidence of each population.
    """
    problem, count, seed = task
    # Annealing loses rare kinds of density. More chains keep them better than longer ones do.
    size = max(FEWEST_CHAINS, 2 * round(np.sqrt(2 * count)))
    chains = Chains(Process(Prior(problem)), size, np.random.default_rng(seed))
    evidences = chains.anneal(each := -(-count // size))
    batches = np.array_split(range(each), min(each, -(-each * chains.size // _BATCH)))
    draws = Draws.joined(chains.draws(len(x)) for x in batches)
    return draws, np.tile(np.repeat(np.arange(TOGETHER), size), each), evidences


def evidences_of(problem: GridProblem) -> Floats:
    """The log evidence alone, from small populations."""
    return Chains(Process(Prior(problem)), FEWEST_CHAINS, np.random.default_rng(0)).anneal(1)


class _Steps(NamedTuple):
    """The random numbers of proposals, which cost less if those of a sweep are drawn at once."""

    is_kept: NDArray[np.bool_]
    log_chance: Floats
    moves: Floats
    fresh: Floats

    @classmethod
    def drawn(cls, shape: tuple[int, int], rng: np.random.Generator) -> Iterator["_Steps"]:
        (kind, reach, chance), (moved, fresh) = (
            rng.random((3, *shape)),
            rng.random((2, *shape, NUMBERS)),
        )
        moves = between(reach, *_SIZES)[..., None] * (moved < _MOVED) * rng.normal(size=fresh.shape)
        return map(cls, kind > _REMOVALS, np.log(chance), moves, fresh)


class Chains:
    def __init__(self, process: Process, size: int, rng: np.random.Generator) -> None:
        """`size` is that of one population."""
        self.process, self.prior, self.rng = process, process.prior, rng
        self.has = np.vstack([self.prior.present(size, rng) for _ in range(TOGETHER)])
        self.size = size = TOGETHER * size
        self.members = np.arange(size).reshape(TOGETHER, -1)
        slots, problem = self.prior.slots, self.prior.problem
        self.numbers = rng.random((size, len(slots), NUMBERS))
        self.values = [
            np.where(self.has[:, i, None], x.values(self.numbers[:, i]), x.absent)
            for i, x in enumerate(slots)
        ]
        states, threshold = self.prior.states(self.values), self.values[THRESHOLD]
        beginning, centres = self.prior.beginning(threshold, states), process.centres(states)
        opening = self.prior.features.threshold(threshold, beginning[:, :1])
        variances = self.prior.variances(self.values[PROCESS], self.prior.fitted)
        shape = self.prior.shape(self.values, opening, beginning)
        self.model = Model(shape, variances, centres, beginning, opening)
        progress = np.zeros((size, 3))
        progress[:, 2] = process.solver.seen @ problem.grid.is_above
        self.best = Point(0 * variances, centres[:, :, 1].copy(), centres[:, :, 0].copy(), progress)
        self.noise = np.inf
        self.targets: Floats = np.tile(problem.target, (size, 1))
        self.powers: Floats = np.full(size, _COOLING)

    def anneal(self, length: int) -> Floats:
        """Lower the noise from near the signal, then raise the power. It gives log evidences."""
        signal = max(float(np.linalg.norm(self.prior.problem.target)) / 3, _DOUBT)
        noises = np.geomspace(signal, _DOUBT, max(3 * length // 2, _FEWEST_STAGES))
        schedule = [(float(x), _COOLING) for x in noises]
        powers = np.linspace(_COOLING, np.mean(_POWERS), max(length, _FEWEST_STAGES) // 2)
        schedule += [(_DOUBT, float(x)) for x in powers]
        before: Floats = np.zeros(self.size)
        evidence = np.zeros(TOGETHER)
        for noise, power in schedule:
            self._refit(noise)
            self.powers[:] = power
            gains = np.where(before > -_HOPELESS / 4, self._log_weights() - before, -_HOPELESS)
            evidence += self._resample(gains)
            self._sweep()
            before = self._log_weights()
        self.powers[self.members] = np.linspace(*_POWERS, len(self.members.T))
        return evidence

    def draws(self, sweeps: int) -> Draws:
        """One from each chain, after each of so many sweeps."""
        seen = []
        for _ in range(sweeps):
            self._sweep(is_tempered=True)
            seen.append([x.copy() for x in (self.numbers, *self.model, *self.best)])
        numbers, *joined = (np.concatenate(x) for x in zip(*seen, strict=True))
        count = len(self.model)
        return self.process.draws(numbers, Model(*joined[:count]), Point(*joined[count:]), self.rng)

    def _log_weights(self) -> Floats:
        return self.powers * self.best.progress[:, 0]

    def _refit(self, noise: float) -> None:
        problem = self.prior.problem
        rows = max(np.count_nonzero(problem.signals > _HEARD * noise), 1)
        self.targets = np.tile(problem.target[:rows], (self.size, 1))
        given = *self.model[:3], self.targets, self.best
        found = self.process.solver.solved(*given, steps=_MORE_STEPS, noise=noise, settled=0.05)
        is_settled = found.progress[:, 1] <= SETTLED
        # An evidence that has not settled can be far too high, and would take over the population.
        if noise != self.noise:
            is_finite = np.isfinite(np.hstack(found)).all(axis=1)
            found.progress[~is_settled, 0] = self.best.progress[~is_finite, 0] = -_HOPELESS
            is_settled = is_finite
        for kept, new in zip(self.best, found, strict=True):
            kept[is_settled] = new[is_settled]
        self.noise = noise

    def _resample(self, log_weights: Floats) -> Floats:
        """It gives the logarithm of the mean weight of each population."""
        own, count = log_weights[self.members], len(self.members.T)
        weights = np.cumsum(np.exp(own - own.max(axis=1, keepdims=True)), axis=1)
        marks = (np.arange(count) + self.rng.random((TOGETHER, 1))) / count * weights[:, -1:]
        places = map(np.searchsorted, weights, marks)
        kept: Integers = np.hstack([*map(np.take, self.members, places)])
        self.values = [x[kept] for x in self.values]
        self.best = Point(*(x[kept] for x in self.best))
        self.numbers, self.has = self.numbers[kept], self.has[kept]
        self.model = Model(*(x[kept] for x in self.model))
        return own.max(axis=1) + np.log(weights[:, -1] / count)

    def _sweep(self, *, is_tempered: bool = False) -> None:
        """A proposal for each feature, but two for the threshold; and for some of the states."""
        ground, rng = len(self.values) - STATES, self.rng
        states = *(1 + rng.permutation(LEVELS - 1)[:_LEVEL_MOVES]), rng.integers(LEVELS, STATES)
        slots = *range(ground + 1), THRESHOLD, *(ground + int(x) for x in states)
        for i, steps in enumerate(_Steps.drawn((len(slots), self.size), rng)):
            self._propose(slots[i], steps)
            if is_tempered and i % 2:
                self._swap_powers()

    def _swap_powers(self) -> None:
        a, b = self.rng.permuted(self.members, axis=1).reshape(-1, 2).T
        evidence, powers = self.best.progress[:, 0], self.powers
        gain = (powers[a] - powers[b]) * (evidence[b] - evidence[a])
        is_taken = gain > np.log(self.rng.random(len(a)))
        a, b = a[is_taken], b[is_taken]
        powers[a], powers[b] = powers[b], powers[a]

    def _propose(self, index: int, steps: _Steps) -> None:
        """Add the feature from its prior; or else remove it, or move it by a step of any size."""
        prior, start = self.prior, self.best
        slot, had = prior.slots[index], self.has[:, index]
        has, needed = ~had | steps.is_kept | (slot.chance == 1), steps.log_chance
        moved = self.numbers[:, index] + steps.moves
        numbers = np.where(had[:, None], np.abs(moved - 2 * np.rint(moved / 2)), steps.fresh)
        if slot.chance < 1:
            needed -= np.log(_REMOVALS * slot.chance / (1 - slot.chance)) * (1.0 * has - had)
        if slot.kind == "level":
            after = self.has.copy()
            after[:, index] = has
            needed += prior.log_odds(self.has) - prior.log_odds(after)
            has = np.where(needed < np.inf, has, had)
        needed = start.progress[:, 0] + needed / self.powers

        values = list(self.values)
        values[index] = slot.values(numbers)
        values[index][~has] = slot.absent
        model = self._model_with(values, index, numbers)
        if is_state := slot.kind in ("level", "state"):
            self._prepare_state(index - len(values), model.centres, np.flatnonzero(has & ~had))
        given, most = (*model[:3], self.targets, start), _MORE_STEPS if is_state else _STEPS
        found = self.process.solver.solved(*given, steps=most, noise=self.noise, needed=needed)

        evidence, change, _ = found.progress.T
        taken = np.flatnonzero((evidence > needed) & (change <= SETTLED))
        old = self.numbers[:, index], self.has[:, index], self.values[index], *self.model, *start
        for kept, new in zip(old, (numbers, has, values[index], *model, *found), strict=True):
            if new is not kept:
                kept[taken] = new.take(taken, axis=0)

    def _model_with(self, values: list[Floats], index: int, numbers: Floats) -> Model:
        """After a change of that slot. What has not changed is the very same array."""
        prior, model, kind = self.prior, self.model, self.prior.slots[index].kind
        if kind == "process":
            return model._replace(variances=prior.variances(numbers, prior.fitted))
        if kind not in ("threshold", "level", "state"):
            return model._replace(shape=prior.shape(values, model.opening, model.beginning))
        states, threshold = prior.states(values), values[THRESHOLD]
        if kind == "state":
            return model._replace(centres=self.process.centres(states))
        beginning = prior.beginning(threshold, states)
        if kind == "threshold":
            opening = prior.features.threshold(threshold, beginning[:, :1])
            shape = prior.shape(values, opening, beginning)
            return model._replace(shape=shape, beginning=beginning, opening=opening)
        # Most moves of a level leave the continuum as it is.
        shape, opening = model.shape, model.opening
        if len(rows := np.flatnonzero((beginning != model.beginning).any(axis=1))):
            shape, opening, own = shape.copy(), opening.copy(), beginning[rows]
            opening[rows] = changed = prior.features.threshold(threshold[rows], own[:, :1])
            shape[rows] = prior.shape([x[rows] for x in values[:-STATES]], changed, own)
        return Model(shape, model.variances, self.process.centres(states), beginning, opening)

    def _prepare_state(self, state: int, centres: Floats, rows: Integers) -> None:
        """The fit of a new one starts a little below its prior's weight."""
        place, offset, node = centres[rows, state].T
        modes = self.process.solver.modes.T[node.astype(np.intp)]
        process = np.einsum("cm,cm->c", self.best.amplitudes[rows], modes)
        self.best.log_weights[rows, state], self.best.places[rows, state] = (
            offset - 1 + process,
            place,
        )
