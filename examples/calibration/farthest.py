"""The allowed spectrum that lies farthest from a result, in units of its joint covariance."""

import gvar as gv
import numpy as np

from gvar_nevanlinna.problem.solver import Solutions, best_fits, maxima

from .convex import cone_maximum

_STARTS, _STEPS = 60, 8


class AllowedSet:
    """On a grid with 0.005 between energies, which also holds the package's own."""

    def __init__(self, case, corr, fit, emin=0.0, emax=np.inf):
        grid = np.unique(np.r_[fit.design.energies, np.arange(0.0025, 2.6, 0.005)])
        grid = grid[(emin <= grid) & (grid <= emax)]
        t, towers = corr.times[:, None], 2 if corr.s[1] else 1
        decay = np.exp(-grid * (t - t[0])) + np.exp(-grid * (case.tp - t - t[0]))
        columns = np.hstack([corr.s[i] * (-1.0) ** (t * i) * decay for i in range(towers)])
        root = np.linalg.cholesky(gv.evalcorr(corr.data)) * gv.sdev(corr.data)[:, None]
        matrix = np.linalg.solve(root, columns)
        self.energies, self.lengths = grid, np.linalg.norm(matrix, axis=0)
        self.matrix, self.target = matrix / self.lengths, np.linalg.solve(root, gv.mean(corr.data))
        # Long lattices have many directions in which no spectrum differs from another.
        left, sizes, _ = np.linalg.svd(self.matrix, full_matrices=False)
        left = left[:, sizes > (1e-13 if corr.signed else 1e-4 / np.linalg.norm(self.target))]
        self.left_out = np.sum((self.target - left @ (left.T @ self.target)) ** 2)
        self.matrix, self.target = left.T @ self.matrix, left.T @ self.target
        self.best = best_fits(self.matrix, self.target[None], Solutions.empty(len(self.target)))
        self.limit = self.best.chi2[0] + 4

    def gains(self, kernels):
        return np.pad(kernels, [(0, 0), (0, len(self.lengths) - kernels.shape[1])]) / self.lengths

    def quick_maxima(self, gains, starts=None):
        return maxima(self.matrix, self.target, gains, self.limit, starts or self.best)

    def half_widths(self, kernels):
        gains = self.gains(kernels)
        return sum(self.quick_maxima(x).values(x) for x in (gains, -gains)) / 2

    def farthest(self, kernels, values, cone_solves=2):
        """The distance in sigma that the package's solver reaches, and the one of Clarabel.

        The first climbs from random directions. The second goes on along the worst of those.
        """
        sdev = gv.sdev(values)
        root = np.linalg.cholesky(gv.evalcorr(values))
        gains = np.linalg.solve(root, self.gains(kernels) / sdev[:, None])
        centre = np.linalg.solve(root, gv.mean(values) / sdev)
        random = np.random.default_rng(0).normal(size=(_STARTS, len(values)))
        offsets, found = np.r_[random[::2], random[1::2] @ root], None
        for _ in range(_STEPS):
            found = self.quick_maxima(offsets @ gains, found)
            offsets = found.dense(len(self.lengths)) @ gains.T - centre
        distances, checked = np.linalg.norm(offsets, axis=1), [np.nan]
        origin, offset = self.best.dense(len(self.lengths))[0], offsets[np.argmax(distances)]
        for _ in range(cone_solves):
            amounts, distance = cone_maximum(
                self.matrix, self.target, self.limit**0.5, offset @ gains, origin, solution=True
            )
            if abs(distance**2 - self.limit) > 0.2 or amounts.min() < -1e-3:
                break
            offset = gains @ amounts - centre
            checked = [np.linalg.norm(offset)]
        return distances.max(), checked[0]
