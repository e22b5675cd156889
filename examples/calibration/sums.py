"""Sums and fits over separate calls, kernels, correlators and matrix elements."""

from dataclasses import replace
from functools import partial

import gvar as gv
import lsqfit
import numpy as np
from scipy import special, stats

import gvar_nevanlinna as gn
from gvar_nevanlinna import kernels

from .cases import Case
from .farthest import AllowedSet
from .integrals import AINV, cut_at_two_pions
from .joint import breit_wigner
from .measure import positive_fit, pulls, quietly
from .towers import MatrixCase, baryon

KINDS = ("Poisson", "Gaussians", "steps", "time windows")
_SMOOTHINGS = np.geomspace(0.03, 0.15, 6)

_estimated = partial(quietly, gn.estimate)


def _case(seed):
    """With a first time at which staggered towers cannot cancel, so that no option is needed."""
    case = Case.numbered(seed)
    return replace(case, tmin=case.tmin | (case.family == "staggered"))


def _value(corr, *point, **options):
    return np.ravel(_estimated(corr, *point, **options).value)[0]


def _passes(*corrs):
    return all(positive_fit(x)[1].passed for x in corrs)


def _time_window(case, start, stop, energies):
    t = np.arange(case.tmin + 1.0, min(case.tp // 2, 24) + 1)
    window = t**2 * (np.tanh((t - start) / 1.5) - np.tanh((t - stop) / 1.5))
    return window @ (np.exp(-np.outer(t, energies)) + np.exp(-np.outer(case.tp - t, energies)))


def together(seed, cone_solves=2):
    """65 values of four kinds, each from a call of its own: widths, and the farthest spectrum."""
    case, rng = _case(seed), np.random.default_rng([seed, 14])
    corr, states = case.correlator(), case.spectrum
    if not _passes(corr):
        return None
    allowed = AllowedSet(case, corr, positive_fit(corr)[0])
    grid = np.r_[allowed.energies, states.energies]
    undamping, found = np.exp(np.minimum(grid * case.tmin, 300)), []

    def points(count):
        omega = np.abs(rng.choice(case.omega, count) + rng.normal(0, 0.02, count))
        return zip(omega, np.exp(rng.uniform(np.log(0.05), np.log(0.4), count)), strict=True)

    for i, (x, w) in enumerate(points(20)):
        density = quietly(gn.reconstruct, corr, x, w).density(("fermion", "boson")[i % 2])
        kernel = case.kernel(grid, np.array([x + 1j * w]), 1 - 2 * (i % 2))[0]
        found.append((KINDS[0], density.rho[0, 0], kernel))
    for x, w in points(20):
        found.append((KINDS[1], _value(corr, x, w), stats.norm.pdf(grid, x, w) * undamping))
    for x, w in points(15):
        kernel = special.ndtr((x - grid) / w) * undamping
        found.append((KINDS[2], _value(corr, x, w, kernel="step"), kernel))
    for start in rng.uniform(case.tmin, case.tmin + min(case.tp // 4, 12), 10):
        window = partial(_time_window, case, start, start + rng.uniform(2, 8))
        found.append((KINDS[3], _value(corr, kernel=window), window(grid) * undamping))
    kinds, values, rows = map(np.array, zip(*found, strict=True))
    rows, at_states = np.split(rows, [len(allowed.energies)], axis=1)
    truth = at_states @ (states.weights * np.exp(-case.tmin * states.energies))
    widths = 2 * gv.sdev(values) / allowed.half_widths(rows)
    quick, cone = allowed.farthest(rows, values, cone_solves)
    result = {kind: widths[kinds == kind] for kind in KINDS}
    return result | {"farthest": np.fmax(quick, cone), "cone": cone, "pulls": pulls(values, truth)}


def a_mu(seed):
    """The widths of a_mu and its three windows; by themselves where the lattice holds them."""
    case = cut_at_two_pions(_case(seed))
    corr, limits = case.correlator(ainv=AINV), (0.28 / AINV, 4.0)
    shapes = [kernels.a_mu(*x) for x in ((None, None), (None, 0.4), (0.4, 1.0), (1.0, None))]
    found = _estimated(corr, kernel=shapes, emin=limits[0] * AINV, emax=limits[1] * AINV)
    if found is None:
        return None
    lattice = case.correlator()
    allowed = AllowedSet(case, lattice, positive_fit(lattice, *limits)[0], *limits)
    rows = np.array([x(allowed.energies * AINV) for x in shapes])
    values, states = np.array([x.value for x in found]), case.spectrum
    widths = 2 * gv.sdev(values) / allowed.half_widths(rows * np.exp(allowed.energies * case.tmin))
    truth = np.array([x(states.energies * AINV) for x in shapes]) @ states.weights
    is_held = case.tmin <= 1 and case.tp >= 48
    return {"a_mu": widths, "a_mu, held": widths[: 4 * is_held], "pulls": pulls(values, truth)}


def additivity(seed):
    """The error of (a sum of kernels) minus (the sum of their results), over the parts' errors."""
    case, rng = _case(seed), np.random.default_rng([seed, 15])
    corr, result = case.correlator(), {}
    if not _passes(corr):
        return None
    ends = np.sort(rng.uniform(*case.omega[[0, -1]], 4)) + 0.1 * np.arange(4)
    peaks = zip(rng.choice(case.omega, 3, False), rng.uniform(0.05, 0.3, 3), strict=True)
    gaussians = [partial(stats.norm.pdf, loc=x, scale=w) for x, w in peaks]
    sets = {"Gaussians": (gaussians, lambda e: sum(x(e) for x in gaussians))}
    for name, width in (("smooth windows", 0.05), ("sharp windows", 0)):
        parts = [kernels.window(*ends[i : i + 2], width=width) for i in range(3)]
        sets[name] = parts, kernels.window(*ends[::3], width=width)
    for name, (parts, whole) in sets.items():
        values = np.array([_value(corr, kernel=x) for x in parts])
        result[name] = (_value(corr, kernel=whole) - values.sum()).sdev / gv.sdev(values).sum()
    sharp = _estimated(corr, kernel=parts)
    return result | {"sharp width": [4 * x.value.sdev / (x.upper - x.lower) for x in sharp]}


def resonance_fit(seed):
    """The pull of a Breit-Wigner's mass from Gaussians, with a call for each width or point."""
    rng, comb = np.random.default_rng([seed, 16]), np.arange(0.205, 3.0, 0.01)
    truth = {"mass": rng.uniform(0.5, 0.9), "width": rng.uniform(0.05, 0.2), "height": 1.0}
    spectrum = gn.mock.Spectrum(comb, breit_wigner(truth, comb))
    data = gn.mock.gaussian_data(spectrum, range(25), tp=48, noise=_case(seed).noise, seed=seed)
    corr, omega, widths = (
        gn.Correlator(data, tp=48, tmin=1),
        np.linspace(0.3, 1.3, 11),
        (0.1, 0.2, 0.4),
    )
    if not _passes(corr):
        return None
    smearing = stats.norm.pdf(comb, omega[:, None], np.array(widths)[:, None, None])
    prior = {k: gv.gvar(x * (1 + 0.2 * rng.normal()), 0.2 * x) for k, x in truth.items()}
    loops = {
        "a call for each width": [_estimated(corr, omega, w).value[0] for w in widths],
        "a call for each point": [[_value(corr, x, w) for x in omega] for w in widths],
    }
    fit = partial(lsqfit.nonlinear_fit, fcn=lambda p: smearing @ breit_wigner(p, comb), prior=prior)
    masses = {name: fit(data=np.array(y), p0=truth).palt["mass"] for name, y in loops.items()}
    return {name: pulls(mass, truth["mass"]) for name, mass in masses.items()}


def _inclusive(edge, smoothing, energies):
    return (edge - energies) ** 2 * special.expit((edge - energies) / smoothing)


def smoothings(seed):
    """Six smoothings of an inclusive kernel, fitted to zero; against that fit of the truth."""
    case = _case(seed)
    corr, states = case.correlator(), case.spectrum
    if not _passes(corr):
        return None
    shapes = [partial(_inclusive, case.omega[6], x) for x in _SMOOTHINGS]
    # The tail of the smoothed step must fall faster than the data do.
    values = np.array([_value(corr, kernel=x, emax=4) for x in shapes])
    design = _SMOOTHINGS[:, None] ** [0, 2, 3]
    weighted = np.linalg.solve(gv.evalcov(values), design)
    weights = np.linalg.solve(design.T @ weighted, weighted.T)[0]
    truth = np.array([x(states.energies) for x in shapes]) @ states.weights
    return {"fit": pulls(weights @ values, weights @ truth)}


def _sum_over(cases, shapes, factors):
    """The pulls of sums over correlators, from a call for each."""
    corrs = [x.correlator() for x in cases]
    if not _passes(*corrs):
        return None
    total = truth = 0
    for case, corr, own, factor in zip(cases, corrs, shapes, factors, strict=True):
        total = total + factor * np.array([x.value for x in _estimated(corr, kernel=own, emax=4)])
        states = case.spectrum
        truth = truth + factor * np.array([x(states.energies) for x in own]) @ states.weights
    return {"sum": pulls(total, truth)}


def _gaussians(omega, width):
    return [partial(stats.norm.pdf, loc=x, scale=width) for x in omega]


def polarisations(seed):
    """Three measurements of one spectrum, each with its own noise."""
    case = _case(seed)
    shapes = [*_gaussians(case.omega[2::2], 0.1), partial(_inclusive, case.omega[6], 0.05)]
    return _sum_over([replace(case, seed=1000 * seed + i) for i in range(3)], [shapes] * 3, [1] * 3)


def momenta(seed, count=20):
    """A rate over momenta p: each energy becomes hypot(E, p), and the kernel's edge moves along."""
    case, cases, shapes = _case(seed), [], []
    states, steps = case.spectrum, np.linspace(0, 0.5, count + 1)[1:]
    for i, p in enumerate(steps):
        moved = {x: np.hypot(getattr(states, x), p) for x in ("energies", "oscillating_energies")}
        cases.append(replace(case, seed=1000 * seed + i, spectrum=replace(states, **moved)))
        edges = [case.omega[7] - p / 2, np.hypot(case.omega[6], p)]
        shapes.append([partial(_inclusive, x, 0.05) for x in edges])
        shapes[-1] += _gaussians(np.hypot(case.omega[4:9:2], p), 0.1)
    return _sum_over(cases, shapes, steps**2)


def unlike(seed):
    """Differences and ratios of two families at the same lattice and noise."""
    first = _case(seed)
    family = gn.mock.FAMILIES[(seed + 1 + seed // 40 % 7) % 8]
    second = replace(
        first, seed=seed + 500_000, spectrum=gn.mock.random_spectrum(family, seed=seed)
    )
    cases = [replace(x, tmin=x.tmin | 1) for x in (first, second)]
    found = [_estimated(x.correlator(), first.omega[2:], [0.1, 0.3]) for x in cases]
    if None in found:
        return None
    a, b = (x.value for x in found)
    true_a, true_b = (
        x.smear(y.spectrum.energies, y.spectrum.weights) for x, y in zip(found, cases, strict=True)
    )
    # The pull of a ratio means something where its denominator is known.
    known = gv.mean(b) > 5 * gv.sdev(b)
    ratio = pulls((a / b)[known], (true_a / true_b)[known])
    # On equal terms: each over its own error.
    balance = gv.sdev(a) / gv.sdev(b)
    return {"difference": pulls(a - balance * b, true_a - balance * true_b), "ratio": ratio}


def elements(seed):
    """rho00 + rho11 +- 2 rho01, beside the projections."""
    made = MatrixCase.numbered(seed)
    matrix, omega, result = made.matrix(), made.case.omega[::2], {"sum": [], "ratio": []}
    found = [_estimated(matrix[a, b], omega, [0.1, 0.3]) for a, b in ((0, 0), (1, 1), (0, 1))]
    if None in found:
        return None
    for vector in ([1, 1], [1, -1]):
        total = found[0].value + found[1].value + 2 * vector[1] * found[2].value
        projected = _estimated(matrix.project(vector), omega, [0.1, 0.3])
        truth = projected.smear(made.case.spectrum.energies, made.weights @ vector @ vector)
        result["sum"].append(pulls(total, truth))
        result["ratio"].append(gv.sdev(total) / gv.sdev(projected.value))
    return result


def large_matrix(seed, operators=4):
    """Random elements of a matrix whose overlaps turn with the energy, at 10 times."""
    case, rng = Case.numbered(seed), np.random.default_rng([seed, 17])
    energies, t = case.spectrum.energies, np.arange(1, 11)
    overlaps = np.cos(
        np.outer(energies, rng.uniform(0, 4, operators)) + rng.uniform(0, 6, operators)
    )
    forms = overlaps[:, :, None] * overlaps[:, None] + 0.02 * np.eye(operators)
    weights = case.spectrum.weights[:, None, None] * forms
    exact = np.tensordot(np.exp(-np.outer(t, energies)), weights, 1)
    sizes = np.sqrt(np.einsum("taa->ta", exact))
    root = np.linalg.cholesky(0.8 ** np.abs(t - t[:, None])) * max(case.noise, 1e-5) * 2000**0.5
    noise = np.einsum("tu,nuab->ntab", root, rng.normal(size=(2000, *exact.shape)))
    rows = exact + noise * sizes[:, :, None] * sizes[:, None]
    matrix, found = gn.MatrixCorrelator(rows, tp=None, tdata=t), {"rho": [], "estimate": []}
    for left, right in [
        *rng.normal(size=(2, 2, operators)),
        rng.normal(size=operators)[None][[0, 0]],
    ]:
        element, truth = matrix.project(left, right), (energies, weights @ right @ left)
        if (spec := quietly(gn.reconstruct, element, case.omega, [0.1, 0.3], nboot=40)) is None:
            return None
        smeared = _estimated(element, case.omega[::2], 0.2)
        found["rho"].append(pulls(spec.fermion.rho, spec.fermion.smear(*truth)))
        found["estimate"].append(pulls(smeared.value, smeared.smear(*truth)))
    return found


def both_towers(seed):
    """C(1) as the sum of what each tower adds to it."""
    corr, towers = baryon(seed)
    shapes = [lambda e: np.exp(-e), lambda e: corr.backward * np.exp(-e * (corr.tp - 1))]
    found = [_estimated(x, kernel=y) for x, y in zip((corr, corr.reversed()), shapes, strict=True)]
    if None in found:
        return None
    total = found[0].value + found[1].value
    truth = sum(y(x.energies) @ x.weights for x, y in zip(towers, shapes, strict=True))
    return {"sum": pulls(total, truth), "ratio": total.sdev / corr.data[0].sdev}
