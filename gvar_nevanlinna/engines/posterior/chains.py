"""Markov chains over the features, annealed in populations."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from ..._support.types import Floats, Integers
from .features import NUMBERS, between
from .gauss_newton import ABSENT, SETTLED, Point
from .grid_problem import GridProblem
from .prior import IS_BOXED, LEVELS, PROCESS, STATES, THRESHOLD, Prior
from .process import Draws, Model, Process

FEWEST_CHAINS = 32
"""The least number of chains in a population."""
TOGETHER = 2
"""Populations that share their arrays, though they never meet. Small arrays waste time on calls."""
# Powers of the evidence: that which the chains follow, and that to which their draws are weighted.
# The rare densities that set the errors are drawn more often so. A lower second one trusts the
# prior's shapes less, and gives larger errors.
_POWER, _FINAL_POWER = 0.55, 0.95
# In sigma: the noise by which features are judged. The limit is so far from linear in the data that
# with the true noise, a fluctuation of 3 sigma can rule the truth out by 7.
_DOUBT = 1.5
# Fewer let the first few chains that fit take over their population.
_FEWEST_STAGES = 8
# Draws of the prior for each chain. Most of them would not fit even data that are barely seen.
_CANDIDATES = 6
# In sigma: the signal at which they are first fitted, and that at which the chains are chosen.
_FIRST_SIGNAL, _CHOOSING_SIGNAL = 3, 20
# The power of its weight with which each kind of density, with levels or without, gets chains.
_SHARING = 0.25
# A direction of the data is used once its signal is this fraction of the noise.
_HEARD = 0.05
# Steps of Gauss and Newton: for most proposals; for a state, which changes more; for a new noise.
_STEPS, _STATE_STEPS, _REFIT_STEPS = 4, 8, 14
_HOPELESS = 1e100
# Levels that get a proposal in each sweep. More mix better, and cost time.
_LEVEL_MOVES = 3
# Draws that are fitted at once. More leave the processor's cache.
_BATCH = 256
# Of proposals: the share that removes a feature, that moves each number, and the sizes of a move.
_REMOVALS, _MOVED, _SIZES = 0.3, 0.6, (0.03, 2.0)

Mask = NDArray[np.bool_]


def sampled(task: tuple[GridProblem, int, tuple[int, int]]) -> tuple[Draws, Integers]:
    """Draws and the population of each, from a problem, a population's least draws, and a seed."""
    problem, count, seed = task
    # Annealing loses rare kinds of density. More chains keep them better than longer ones do.
    size = max(FEWEST_CHAINS, 2 * round(np.sqrt(2 * count)))
    chains = Chains(Process(Prior(problem)), size, np.random.default_rng(seed))
    chains.anneal(each := -(-count // size))
    batches = np.array_split(range(each), min(each, -(-each * chains.size // _BATCH)))
    draws = Draws.joined(chains.draws(len(x)) for x in batches)
    return draws, np.tile(np.repeat(np.arange(TOGETHER), size), each)


def evidence_of(problem: GridProblem) -> float:
    """The log evidence alone, from small populations."""
    chains = Chains(Process(Prior(problem)), FEWEST_CHAINS, np.random.default_rng(0))
    chains.anneal(1)
    return log_evidence(chains.log_weights)


def log_evidence(log_weights: Floats) -> float:
    """From those of chains or draws, up to a constant that depends on the data alone."""
    return float(special.logsumexp(log_weights) - np.log(len(log_weights))) / _FINAL_POWER


class _Steps(NamedTuple):
    """The random numbers of proposals, which cost less if those of a sweep are drawn at once."""

    is_kept: Mask
    log_chance: Floats
    moves: Floats
    fresh: Floats

    @classmethod
    def drawn(cls, shape: tuple[int, int], rng: np.random.Generator) -> Iterator["_Steps"]:
        kind, reach, chance = rng.random((3, *shape))
        moved, fresh = rng.random((2, *shape, NUMBERS))
        moves = between(reach, *_SIZES)[..., None] * (moved < _MOVED) * rng.normal(size=fresh.shape)
        return map(cls, kind > _REMOVALS, np.log(chance), moves, fresh)


def _resampled(
    log_weights: Floats, has_levels: Mask, count: int, rng: np.random.Generator
) -> tuple[Integers, Floats]:
    """The places of so many chains, and the log weights that they carry on with.

    No chain gains levels or loses them all. So the less likely kind keeps more than its share of
    the chains, or chance would decide that share. A chain that lives on stays in its place, so that
    rounding which changes one chain does not change the random numbers of all.
    """
    kinds = has_levels.astype(np.intp)
    totals = np.array([np.logaddexp.reduce(log_weights[kinds == x]) for x in (0, 1)])
    boosts = np.maximum(totals, -_HOPELESS) * (_SHARING - 1)
    copies, places = count * special.softmax(log_weights + boosts[kinds]), np.arange(count)
    is_lost = rng.random(count) >= copies[:count]
    copies[:count] -= np.minimum(copies[:count], 1)
    # The winner of a race is drawn in proportion to its speed.
    winners = np.argmax(copies / rng.exponential(size=(count, len(copies))), axis=1)
    places[is_lost] = winners[is_lost]
    shares = np.bincount(kinds[places])[kinds[places]] / count
    return places, totals[kinds[places]] - np.log(len(kinds) * shares)


class Chains:
    def __init__(self, process: Process, size: int, rng: np.random.Generator) -> None:
        """`size` is that of one population. Until it is first resampled, it has many more."""
        self.process, self.prior, self.rng = process, process.prior, rng
        self.size, slots = TOGETHER * size, self.prior.slots
        self.has = np.vstack([self.prior.present(_CANDIDATES * size, rng) for _ in range(TOGETHER)])
        self.numbers = rng.random((len(self.has), len(slots), NUMBERS))
        self.values = [x.of(self.numbers[:, i], self.has[:, i]) for i, x in enumerate(slots)]
        states, threshold = self.prior.states(self.values), self.values[THRESHOLD]
        beginning, centres = self.prior.beginning(threshold, states), process.centres(states)
        opening = self.prior.features.threshold(threshold, beginning[:, :1])
        variances = self.prior.variances(self.values[PROCESS], self.prior.fitted)
        shape = self.prior.shape(self.values, opening, beginning)
        self.model = Model(shape, variances, centres, beginning, opening)
        progress = np.zeros((len(shape), 3))
        progress[:, 2] = process.solver.seen @ self.prior.problem.grid.is_above
        self.best = Point(0 * variances, centres[:, :, 1].copy(), centres[:, :, 0].copy(), progress)
        self.noise = np.inf
        self.carried: Floats = np.zeros(len(shape))
        self.targets: Floats = np.zeros((len(shape), 0))

    def anneal(self, length: int) -> None:
        """Lower the noise from near the signal, by sequential Monte Carlo."""
        signal = self.prior.problem.signal
        self._refit(max(signal / _FIRST_SIGNAL, _DOUBT))
        before: Floats = np.zeros(len(self.has))
        start = max(signal / _CHOOSING_SIGNAL, _DOUBT)
        for noise in np.geomspace(start, _DOUBT, max(length, _FEWEST_STAGES)):
            self._refit(float(noise))
            gains = np.where(before > -_HOPELESS / 4, self.best.progress[:, 0] - before, -_HOPELESS)
            self._resample(self.carried + _POWER * gains)
            self._sweep()
            before = self.best.progress[:, 0].copy()

    @property
    def log_weights(self) -> Floats:
        """The mean of these weights is the evidence, at its final power."""
        return self.carried + (_FINAL_POWER - _POWER) * self.best.progress[:, 0]

    def draws(self, sweeps: int) -> Draws:
        """One from each chain, after each of so many sweeps."""
        seen = []
        for _ in range(sweeps):
            self._sweep()
            own = self.log_weights, self.numbers, self.has, *self.model, *self.best
            seen.append([x.copy() for x in own])
        log_weights, numbers, has, *joined = (np.concatenate(x) for x in zip(*seen, strict=True))
        model, best = Model(*joined[: len(self.model)]), Point(*joined[len(self.model) :])
        return self.process.draws(numbers, has, model, best, log_weights, self.rng)

    def _refit(self, noise: float) -> None:
        problem = self.prior.problem
        rows = max(np.count_nonzero(problem.signals > _HEARD * noise), 1)
        self.targets = np.tile(problem.target[:rows], (len(self.has), 1))
        given = *self.model[:3], self.targets, self.best
        found = self.process.solver.solved(*given, steps=_REFIT_STEPS, noise=noise, settled=0.05)
        is_settled = found.progress[:, 1] <= SETTLED
        is_settled &= self.process.are_allowed(found.places, self.model.centres)
        # An evidence that has not settled can be far too high, and would take over the population.
        if noise != self.noise:
            is_finite = np.isfinite(np.hstack(found)).all(axis=1)
            found.progress[~is_settled, 0] = self.best.progress[~is_finite, 0] = -_HOPELESS
            is_settled = is_finite
        for kept, new in zip(self.best, found, strict=True):
            kept[is_settled] = new[is_settled]
        self.noise = noise

    def _resample(self, log_weights: Floats) -> None:
        """Each population by itself."""
        has_levels, found = self.has[:, -STATES], []
        for members in np.arange(len(has_levels)).reshape(TOGETHER, -1):
            given = log_weights[members], has_levels[members]
            places, carried = _resampled(*given, self.size // TOGETHER, self.rng)
            found.append((members[places], carried))
        kept, self.carried = map(np.hstack, zip(*found, strict=True))
        self.values = [x[kept] for x in self.values]
        self.best = Point(*(x[kept] for x in self.best))
        self.numbers, self.has = self.numbers[kept], self.has[kept]
        self.targets = self.targets[kept]
        self.model = Model(*(x[kept] for x in self.model))

    def _sweep(self) -> None:
        """A proposal for each feature, but two for the threshold; and for some of the states."""
        ground, rng = len(self.values) - STATES, self.rng
        states = *(1 + rng.permutation(LEVELS - 1)[:_LEVEL_MOVES]), rng.integers(LEVELS, STATES)
        slots = *range(ground + 1), THRESHOLD, *(ground + int(x) for x in states)
        for index, steps in zip(slots, _Steps.drawn((len(slots), self.size), rng), strict=True):
            self._propose(index, steps)

    def _propose(self, index: int, steps: _Steps) -> None:
        """Add the feature from its prior; or else remove it, or move it by a step of any size.

        The ground state only moves.
        """
        slot, had = self.prior.slots[index], self.has[:, index]
        has, needed = ~had | steps.is_kept if slot.chance < 1 else had, steps.log_chance
        moved = self.numbers[:, index] + steps.moves
        numbers = np.where(had[:, None], np.abs(moved - 2 * np.rint(moved / 2)), steps.fresh)
        if slot.chance < 1:
            needed -= np.log(_REMOVALS * slot.chance / (1 - slot.chance)) * (1.0 * has - had)
        if slot.kind == "tower":  # without levels it has no effect
            needed[self.model.beginning[:, IS_BOXED] == 0] = np.inf
        if slot.kind == "level":
            after = self.has.copy()
            after[:, index] = has
            needed += self.prior.log_odds(self.has) - self.prior.log_odds(after)
            needed[~self.has[:, -STATES]] = np.inf
            has = np.where(needed < np.inf, has, had)
        self._decide(index, has, numbers, needed)

    def _decide(self, index: int, has: Mask, numbers: Floats, needed: Floats) -> None:
        """Take the slot's new features where the log of the posterior gains what is `needed`."""
        slot, values, start = self.prior.slots[index], list(self.values), self.best
        values[index] = slot.of(numbers, has)
        model = self._model_with(values, slot.kind)
        if is_state := slot.kind in ("level", "state"):
            self._prepare_states(model.centres)
        needed, most = start.progress[:, 0] + needed / _POWER, _STATE_STEPS if is_state else _STEPS
        given = *model[:3], self.targets, start
        found = self.process.solver.solved(*given, steps=most, noise=self.noise, needed=needed)

        evidence, change, _ = found.progress.T
        is_allowed = self.process.are_allowed(found.places, model.centres)
        taken = np.flatnonzero((evidence > needed) & (change <= SETTLED) & is_allowed)
        old = self.has[:, index], self.numbers[:, index], self.values[index], *self.model, *start
        for kept, changed in zip(old, (has, numbers, values[index], *model, *found), strict=True):
            if changed is not kept:
                kept[taken] = changed.take(taken, axis=0)

    def _model_with(self, values: list[Floats], kind: str) -> Model:
        """After a change of that kind of slot. What has not changed is the very same array."""
        prior, model = self.prior, self.model
        if kind == "process":
            return model._replace(variances=prior.variances(values[PROCESS], prior.fitted))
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

    def _prepare_states(self, centres: Floats) -> None:
        """The fit of a new one starts a little below its prior's weight."""
        new = np.nonzero((centres[:, :, 0] != ABSENT) & (self.model.centres[:, :, 0] == ABSENT))
        place, offset, node, _ = centres[new].T
        modes = self.process.solver.modes.T[node.astype(np.intp)]
        process = np.einsum("cm,cm->c", self.best.amplitudes[new[0]], modes)
        self.best.log_weights[new], self.best.places[new] = offset - 1 + process, place
