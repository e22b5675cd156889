"""Matrices of two operators, and correlators with a backward tower of their own."""

from dataclasses import dataclass

import gvar as gv
import numpy as np
from scipy import stats

import gvar_nevanlinna as gn

from .cases import Case
from .convex import cone_maximum, matrix_maximum
from .measure import pulls, quietly

WIDTHS = np.array([0.1, 0.2, 0.4])
_PAIRS = np.triu_indices(2)
# Between the noise of the elements 00, 01 and 11: their overlap of 0.6 makes it so.
_OF_ELEMENTS = np.array([[1, 0.73, 0.36], [0.73, 1, 0.73], [0.36, 0.73, 1]])


def _noisy(exact, scale, case, rng, across=((1.0,),)):
    t = np.arange(len(exact))
    in_time = 0.98 * case.correlation ** np.abs(t - t[:, None]) + 0.02 * np.eye(len(t))
    factor = case.noise * scale.reshape(-1, 1) * np.linalg.cholesky(np.kron(in_time, across))
    values = exact.ravel() + factor @ rng.normal(size=exact.size)
    return gv.gvar(values, factor @ factor.T).reshape(exact.shape)


@dataclass(frozen=True)
class MatrixCase:
    """The overlaps of a scalar case's states turn with the energy; a background adds rank."""

    case: Case
    weights: np.ndarray
    data: np.ndarray
    tp: int

    @classmethod
    def numbered(cls, seed):
        case, rng = Case.numbered(seed), np.random.default_rng([seed, 12])
        energies, tp = case.spectrum.energies, min(case.tp, 32)
        angle = rng.uniform(0.3, 1.2) - rng.uniform(0.5, 2) * energies
        overlaps = np.c_[np.cos(angle), np.sin(angle)]
        forms = overlaps[:, :, None] * overlaps[:, None] + rng.choice([0.002, 0.1]) * np.eye(2)
        weights, t = case.spectrum.weights[:, None, None] * forms, np.arange(tp // 2 + 1)[:, None]
        exact = np.tensordot(np.exp(-t * energies) + np.exp((t - tp) * energies), weights, 1)
        sizes = np.sqrt(exact[:, [0, 1], [0, 1]])
        scale = sizes[:, _PAIRS[0]] * sizes[:, _PAIRS[1]]
        pairs = _noisy(exact[:, _PAIRS[0], _PAIRS[1]], scale, case, rng, _OF_ELEMENTS)
        return cls(case, weights, pairs[:, [[0, 1], [1, 2]]], tp)

    def matrix(self):
        return gn.MatrixCorrelator(self.data, tp=self.tp, tmin=min(self.case.tmin, 2))


def whitened(values, columns):
    root = np.linalg.cholesky(gv.evalcorr(values)) * gv.sdev(values)[:, None]
    return np.linalg.solve(root, columns), np.linalg.solve(root, gv.mean(values))


def matrix_design(matrix, grid):
    """Whitened columns [datum, energy, pair] of a periodic or plain 2 x 2 matrix, and its data."""
    t, tp = matrix.times[:, None], matrix[0, 0].tp
    decay = np.exp(-t * grid) + (np.exp((t - tp) * grid) if tp else 0)
    values = matrix.data[:, _PAIRS[0], _PAIRS[1]].ravel()
    columns, target = whitened(values, np.kron(decay, np.eye(3)))
    return columns.reshape(len(values), -1, 3), target


def _results(corr, omega, energies, weights):
    """Pulls of every kind of result for one weight, and its Gaussians."""
    spec = quietly(gn.reconstruct, corr, omega, WIDTHS, nboot=100)
    if spec is None:
        return None, None
    found = quietly(gn.estimate, corr, omega, WIDTHS[1], nboot=100)
    truth = stats.norm.pdf(energies, omega[:, None], WIDTHS[1]) @ weights
    band = quietly(gn.bounds, corr, omega[::2], WIDTHS[1], kernel="gaussian")
    rho, value = spec.fermion.rho, found.value[0]
    true_rho = spec.fermion.smear(energies, weights)
    result = {
        "rho": pulls(rho, true_rho),
        "estimate": pulls(value, truth),
        "average": pulls(rho.mean(axis=1), true_rho.mean(axis=1)),
        "step": pulls(np.diff(rho), np.diff(true_rho)),
        "covered": np.all((band.lower <= truth[::2]) & (truth[::2] <= band.upper)),
    }
    return result, value


def _farthest(values, kernels, maximum, seed, steps=4):
    """Climb to an allowed spectrum far from the values, in sigma. NaN if the solver fails."""
    root = np.linalg.cholesky(gv.evalcov(values))
    gains, centre = np.linalg.solve(root, kernels), np.linalg.solve(root, gv.mean(values))
    offset, distance = np.random.default_rng(seed).normal(size=len(values)), np.nan
    for _ in range(steps):
        if (amounts := maximum(offset @ gains)) is None:
            break
        offset = gains @ amounts - centre
        distance = np.linalg.norm(offset)
    return distance


def matrices(seed, climbs=True):
    """Seeds take turns, in runs of 40, at a diagonal element and the other."""
    made, b = MatrixCase.numbered(seed), seed // 40 % 2
    matrix, omega = made.matrix(), made.case.omega[::2]
    energies = made.case.spectrum.energies
    result, values = _results(matrix[0, b], omega, energies, made.weights[:, 0, b])
    if result is None or not climbs:
        return result
    if not b:
        alone = quietly(gn.estimate, matrix[0, 0].alone, omega, WIDTHS[1], nboot=100)
        result["gain"] = gv.sdev(values) / gv.sdev(alone.value[0]) if alone else np.nan
    grid = np.r_[np.arange(0.02, 2.5, 0.02), np.geomspace(2.5, 12, 12)]
    columns, target = matrix_design(matrix, grid)
    limit = float(gn.estimate(matrix[0, b], omega[0], 0.2, nboot=20).positivity.chi2) + 4
    kernels = np.kron(stats.norm.pdf(grid, omega[:, None], WIDTHS[1]), np.eye(3)[b])

    def maximum(gain):
        amounts, distance = matrix_maximum(columns, target, limit**0.5, gain)
        return amounts if abs(distance**2 - limit) < 0.2 else None

    return result | {"farthest": _farthest(values, kernels, maximum, seed)}


def baryon(seed, tp=None):
    """The correlator, and the spectra of its two towers."""
    case, rng = Case.numbered(seed), np.random.default_rng([seed, 13])
    towers = [
        case.spectrum,
        gn.mock.random_spectrum(rng.choice(["poles", "resonances"]), seed=seed),
    ]
    tp, sign = tp or min(case.tp, 48), int(rng.choice([-1, 1]))
    t = np.arange(tp)
    forward, back = (
        x.correlator(at, tp=None, s=(1, 0)) for x, at in zip(towers, (t, tp - t), strict=True)
    )
    data = _noisy(forward + sign * back, forward + back, case, rng)
    return gn.Correlator(data, tp=tp, tmin=1, backward=sign), towers


def backward(seed, climbs=True):
    corr, towers = baryon(seed)
    omega, own = Case.numbered(seed).omega[::2], towers[seed // 40 % 2]
    corr = corr.reversed() if seed // 40 % 2 else corr
    result, values = _results(corr, omega, own.energies, own.weights)
    if result is None or not climbs:
        return result
    grid, t = np.r_[np.arange(0.005, 2.5, 0.01), np.geomspace(2.5, 12, 12)], corr.times[:, None]
    grid = grid[grid >= (corr.backward < 0) * 0.5 / corr.tp]  # the floor that is assumed
    decays = corr.s[0] * np.c_[np.exp(-t * grid), corr.backward * np.exp((t - corr.tp) * grid)]
    columns, target = whitened(corr.data, decays)
    lengths = np.linalg.norm(columns, axis=0)
    limit = float(gn.estimate(corr, omega[0], 0.2, nboot=20).positivity.chi2) + 4
    kernels = np.pad(stats.norm.pdf(grid, omega[:, None], WIDTHS[1]), [(0, 0), (0, len(grid))])

    def maximum(gain):
        amounts, distance = cone_maximum(columns / lengths, target, limit**0.5, gain, solution=True)
        return amounts if abs(distance**2 - limit) < 0.2 and amounts.min() > -1e-3 else None

    return result | {"farthest": _farthest(values, kernels / lengths, maximum, seed)}
