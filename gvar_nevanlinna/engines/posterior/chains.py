"""Markov chains over the features: annealed as one population, and then tempered in parallel."""

import numpy as np

from ..._support.types import Floats
from .features import NUMBERS, between
from .gauss_newton import SETTLED, Point
from .grid_problem import GridProblem
from .prior import FITTED_MODES, STATES, THRESHOLD, Prior
from .process import Draws, Process

FEWEST_CHAINS = 32
"""The least number of chains in a population."""
# Powers of the evidence: while the noise falls, and the range of those that are averaged. Lower
# ones trust the prior's shapes less, and give larger errors.
_COOLING, _POWERS = 0.5, (0.7, 1.2)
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
# Of proposals: the share that removes a feature, that moves each number, and the sizes of a move.
_REMOVALS, _MOVED, _SIZES = 0.3, 0.6, (0.005, 2.0)


def sampled(task: tuple[GridProblem, int, tuple[int, int]]) -> Draws:
    """One population's draws, from the problem, the least number of them, and the seed."""
    problem, count, seed = task
    # Annealing loses rare kinds of density. More chains keep them better than longer ones do.
    size = max(FEWEST_CHAINS, 2 * round(np.sqrt(2 * count)))
    chains = Chains(Process(Prior(problem)), size, np.random.default_rng(seed))
    chains.anneal(each := -(-count // size))
    return Draws.joined(chains.draws() for _ in range(each))


class Chains:
    def __init__(self, process: Process, size: int, rng: np.random.Generator) -> None:
        self.process, self.prior, self.size, self.rng = process, process.prior, size, rng
        slots, problem = self.prior.slots, self.prior.problem
        self.numbers = rng.random((size, len(slots), NUMBERS))
        self.has = rng.random((size, len(slots))) < [x.chance for x in slots]
        self.values = [
            np.where(self.has[:, i, None], x.values(self.numbers[:, i]), x.absent)
            for i, x in enumerate(slots)
        ]
        self.shape, self.nodes = self.prior.shape(self.values), self.prior.nodes(self.values)
        progress = np.zeros((size, 3))
        progress[:, 2] = process.solver.seen @ problem.grid.is_above
        self.best = Point(np.zeros((size, FITTED_MODES)), np.zeros((size, STATES)), progress)
        self.noise = np.inf
        self.targets: Floats = np.tile(problem.target, (size, 1))
        self.powers: Floats = np.full(size, _COOLING)

    def anneal(self, length: int) -> None:
        """The noise falls from near the signal to its last size, and then the power rises."""
        signal = max(float(np.linalg.norm(self.prior.problem.target)) / 3, _DOUBT)
        noises = np.geomspace(signal, _DOUBT, max(3 * length // 2, _FEWEST_STAGES))
        schedule = [(float(x), _COOLING) for x in noises]
        powers = np.linspace(_COOLING, np.mean(_POWERS), max(length, _FEWEST_STAGES) // 2)
        schedule += [(_DOUBT, float(x)) for x in powers]
        before: Floats = np.zeros(self.size)
        for noise, power in schedule:
            self._refit(noise)
            self.powers[:] = power
            self._resample(
                np.where(before > -_HOPELESS / 4, self._log_weights() - before, -_HOPELESS)
            )
            self._sweep()
            before = self._log_weights()
        self.powers[:] = np.linspace(*_POWERS, self.size)

    def draws(self) -> Draws:
        for _ in range(2):
            self._sweep(is_tempered=True)
        return self.process.draws(self.shape, self.numbers, self.nodes, self.best, self.rng)

    def _log_weights(self) -> Floats:
        return self.powers * self.best.progress[:, 0] + self.prior.log_odds(
            self.nodes, self.numbers
        )

    def _refit(self, noise: float) -> None:
        problem = self.prior.problem
        rows = max(np.count_nonzero(problem.signals > _HEARD * noise), 1)
        self.targets = np.tile(problem.target[:rows], (self.size, 1))
        given = self.shape, self.values[0], self.nodes, self.targets, self.best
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

    def _resample(self, log_weights: Floats) -> None:
        weights = np.cumsum(np.exp(log_weights - log_weights.max()))
        marks = (np.arange(self.size) + self.rng.random()) / self.size * weights[-1]
        kept = np.searchsorted(weights, marks)
        self.values = [x[kept] for x in self.values]
        self.best = Point(*(x[kept] for x in self.best))
        self.numbers, self.has = self.numbers[kept], self.has[kept]
        self.shape, self.nodes = self.shape[kept], self.nodes[kept]

    def _sweep(self, *, is_tempered: bool = False) -> None:
        """A proposal for each slot, but two for the threshold, and one for all excited states."""
        ground = len(self.values) - STATES
        for slot in (*range(ground + 1), THRESHOLD, ground + int(self.rng.integers(1, STATES))):
            self._propose(slot)
            if is_tempered:
                self._swap_powers()

    def _swap_powers(self) -> None:
        a, b = self.rng.permutation(self.size).reshape(2, -1)
        evidence, powers = self.best.progress[:, 0], self.powers
        gain = (powers[a] - powers[b]) * (evidence[b] - evidence[a])
        is_taken = gain > np.log(self.rng.random(len(a)))
        a, b = a[is_taken], b[is_taken]
        powers[a], powers[b] = powers[b], powers[a]

    def _propose(self, index: int) -> None:
        """Add the feature from its prior; or else remove it, or move it by a step of any size."""
        prior, rng, start = self.prior, self.rng, self.best
        slot, had = prior.slots[index], self.has[:, index]
        kind, reach, chance = rng.random((3, self.size))
        has = ~had | (kind > _REMOVALS) | (slot.chance == 1)
        sizes = between(reach, *_SIZES)[:, None]
        steps = (
            sizes
            * (rng.random((self.size, NUMBERS)) < _MOVED)
            * rng.normal(size=(self.size, NUMBERS))
        )
        numbers, values = self.numbers.copy(), list(self.values)
        reflected = np.abs((numbers[:, index] + steps + 1) % 2 - 1)
        numbers[:, index] = np.where(had[:, None], reflected, rng.random((self.size, NUMBERS)))
        values[index] = slot.values(numbers[:, index])
        values[index][~has] = slot.absent

        shape, nodes, needed = self.shape, self.nodes, np.log(chance)
        if slot.kind == "state":
            nodes = prior.nodes(values)
            start.log_weights[~had, index - len(values)] = 0
        elif slot.kind != "process":
            shape = prior.shape(values)
        if slot.chance < 1:
            needed -= np.log(_REMOVALS * slot.chance / (1 - slot.chance)) * (1.0 * has - had)
        if slot.kind in ("state", "threshold"):
            needed += prior.log_odds(self.nodes, self.numbers) - prior.log_odds(nodes, numbers)
        needed = start.progress[:, 0] + needed / self.powers
        given = shape, values[0], nodes, self.targets, start
        most = _MORE_STEPS if slot.kind == "state" else _STEPS
        found = self.process.solver.solved(*given, steps=most, noise=self.noise, needed=needed)

        evidence, change, _ = found.progress.T
        taken = np.flatnonzero((evidence > needed) & (change <= SETTLED))
        old = self.numbers, self.has[:, index], self.values[index], self.shape, self.nodes, *start
        for kept, new in zip(old, (numbers, has, values[index], shape, nodes, *found), strict=True):
            kept[taken] = new[taken]
