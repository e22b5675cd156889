"""One small symmetric matrix for each energy, as C-ordered [a, b, energy] in fours of energies."""

import numpy as np

from .._support import compiled
from .._support.types import Floats
from .operators import pair_count


def inverse(x: Floats) -> Floats:
    if quick := compiled.extension("problem._blocks"):
        quick.apply("i", len(x), 0, x, x, x, result := np.empty(x.shape))
        return result
    return np.linalg.inv(x.T).T.copy()


def product(x: Floats, y: Floats, z: Floats) -> Floats:
    """The symmetric part of x y z."""
    if quick := compiled.extension("problem._blocks"):
        quick.apply("p", len(x), 0, x, y, z, result := np.empty(x.shape))
        return result
    plain = (x.T @ y.T @ z.T).T
    return np.ascontiguousarray(plain + plain.swapaxes(0, 1)) / 2


def kronecker(x: Floats, z: Floats) -> Floats:
    """The map from y to `product(x, y, z)` between pairs: its upper triangle [entry, energy]."""
    pairs = pair_count(len(x))
    if quick := compiled.extension("problem._blocks"):
        quick.apply("k", len(x), 0, x, z, z, result := np.empty((pair_count(pairs), x.shape[2])))
        return result
    (a, b), (c, d) = (np.array(np.triu_indices(len(x)))[:, i] for i in np.triu_indices(pairs))
    return (x[a, c] * z[b, d] + x[a, d] * z[b, c] + x[b, c] * z[a, d] + x[b, d] * z[a, c]) / 4


def longest_step(x: Floats, change: Floats, most: float) -> float:
    """Along which x stays positive; to within 5%."""
    if quick := compiled.extension("problem._blocks"):
        return quick.apply("l", len(x), most, x, change, x, x)
    whitener = np.linalg.inv(np.linalg.cholesky(x.T))
    steepest = -np.linalg.eigvalsh(whitener @ change.T @ whitener.swapaxes(1, 2)).min()
    return most if steepest * most < 0.97 else 0.97 / float(steepest)
