"""The convex-optimal band, from a general cone solver."""

import clarabel
import numpy as np
from scipy import optimize, sparse


def cone_maximum(matrix, target, radius, gain, origin=None, tolerance=1e-10, *, solution=False):
    """Maximise gain . x over x >= 0 with |matrix x - target| <= radius.

    Returns the value, or x itself, and its distance. Precise data need `origin`, a point nearby.
    """
    rows, count = matrix.shape
    origin = np.zeros(count) if origin is None else origin
    constraints = sparse.csc_matrix(
        sparse.vstack(
            [-sparse.eye(count), sparse.csr_matrix((1, count)), sparse.csr_matrix(matrix)]
        )
    )
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = tolerance
    step = clarabel.DefaultSolver(
        sparse.csc_matrix((count, count)),
        -gain / np.median(np.abs(gain[gain != 0])),
        constraints,
        np.r_[origin, radius, target - matrix @ origin],
        [clarabel.NonnegativeConeT(count), clarabel.SecondOrderConeT(rows + 1)],
        settings,
    ).solve()
    x = origin + np.array(step.x)
    return x if solution else gain @ x, np.linalg.norm(matrix @ x - target)


def capped_maximum(matrix, target, radius, gain, least, most):
    """The same with least <= x <= most, where either may be infinite."""
    unit = sparse.eye(len(gain), format="csr")
    below, above = np.isfinite(least), np.isfinite(most)
    rows = [-unit[below], unit[above], sparse.csr_matrix((1, len(gain))), matrix]
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    found = clarabel.DefaultSolver(
        sparse.csc_matrix((len(gain),) * 2),
        -gain / np.abs(gain).max(),
        sparse.csc_matrix(sparse.vstack([sparse.csr_matrix(x) for x in rows])),
        np.r_[-least[below], most[above], radius, target],
        [
            clarabel.NonnegativeConeT(int(below.sum() + above.sum())),
            clarabel.SecondOrderConeT(len(matrix) + 1),
        ],
        settings,
    ).solve()
    return gain @ found.x


def convex_half_widths(case, fit, points, signs):
    """Half the range of the smeared density over all spectra with chi^2 within 4 of the least.

    The grid is the package's, which is refined around the states. NaN where the solver failed.
    """
    design = fit.design
    origin, distance = optimize.nnls(design.matrix, fit.target, maxiter=100_000)
    radius, widths = np.sqrt(distance**2 + 4), []
    for z, sign in zip(points, signs, strict=True):
        gain = case.kernel(design.energies, np.array([z]), sign)[0] * (design.sectors == 0)
        gain /= design.lengths
        values, distances = np.transpose(
            [cone_maximum(design.matrix, fit.target, radius, s * gain, origin) for s in (1, -1)]
        )
        solved = np.all(np.abs(distances**2 - radius**2) < 0.2) and values.sum() > 0
        widths.append(values.sum() / 2 if solved else np.nan)
    return np.array(widths)


def matrix_maximum(columns, target, radius, gain):
    """As `cone_maximum`, for a 2 x 2 weight (00, 01, 11) at each energy: the weights and distance.

    Such a matrix is positive semidefinite if its trace is at least |(00 - 11, 2 * 01)|.
    """
    rows, count, _ = columns.shape
    lengths = np.linalg.norm(columns, axis=0)
    lengths[:, 1] = np.sqrt(lengths[:, 0] * lengths[:, 2])
    scale = np.linalg.norm(target) / lengths.ravel()
    matrix, gain = columns.reshape(rows, -1) * scale, gain * scale
    cones = sparse.kron(sparse.eye(count), [[1.0, 0, 1], [1, 0, -1], [0, 2, 0]])
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    step = clarabel.DefaultSolver(
        sparse.csc_matrix((3 * count, 3 * count)),
        -gain / np.abs(gain).max(),
        sparse.csc_matrix(sparse.vstack([-cones, np.zeros((1, 3 * count)), matrix])),
        np.r_[np.zeros(3 * count), radius, target],
        [*[clarabel.SecondOrderConeT(3)] * count, clarabel.SecondOrderConeT(rows + 1)],
        settings,
    ).solve()
    return np.array(step.x) * scale, np.linalg.norm(matrix @ step.x - target)
