"""What users do next with the GVars: fit, average, renormalise and combine them."""

import warnings
from dataclasses import replace

import gvar as gv
import lsqfit
import numpy as np

import gvar_nevanlinna as gn

from .cases import Case
from .farthest import AllowedSet
from .measure import EPSILON, positive_fit, pulls, quietly, reconstructed, stacked

# Energies and widths.
GRIDS = {"3 x 2": (3, 2), "15 x 3": (15, 3), "60 x 6": (60, 6)}
_SPACINGS = np.array([1.0, 0.85, 0.7, 0.55])


def _rho(spec):
    return stacked(spec, lambda x: x.rho)


def ellipsoid(seed, grid, cone_solves=2):
    """How far allowed spectra lie from the result, and its width over their range."""
    case, rng = Case.numbered(seed), np.random.default_rng([seed, 5])
    energies, widths = GRIDS[grid]
    omega, epsilon = np.linspace(*case.omega[[0, -1]], energies), np.geomspace(0.05, 0.4, widths)
    if energies < 9:
        omega, epsilon = rng.choice(case.omega, energies, False), rng.choice(EPSILON, widths, False)
    corr = case.correlator()
    spec = reconstructed(corr, omega, epsilon, nboot=200)
    if spec is None:
        return None
    allowed, z = AllowedSet(case, corr, positive_fit(corr)[0]), (omega + 1j * epsilon[:, None])
    kernels = np.vstack([case.kernel(allowed.energies, z.ravel(), sign) for sign in (1, -1)])
    rho, some = _rho(spec).ravel(), rng.permutation(len(kernels))[:24]
    quick, cone = allowed.farthest(kernels, rho, cone_solves)
    return {
        "farthest": np.fmax(quick, cone),
        "cone": cone,
        "width": 2 * gv.sdev(rho[some]) / allowed.half_widths(kernels[some]),
        "rho": pulls(rho, case.truth(omega, epsilon).ravel()),
    }


def breit_wigner(p, energies):
    shape = p["height"] / (1 + ((energies - p["mass"]) / p["width"]) ** 2)
    return shape * (1 - (0.2 / energies) ** 2) ** 1.5 * (energies[1] - energies[0])


def model_fit(seed, model, energies=15, widths=(0.1, 0.2, 0.4)):
    """Pulls of the true model's parameters from `rho`, and their errors over those from C(t)."""
    rng = np.random.default_rng([seed, 6])
    if model == "poles":
        truth = {"E": np.array([0.4, 1.0, 1.6]), "w": np.ones(3)}
        if seed % 2:
            truth = {"E": np.cumsum(rng.uniform(0.3, 0.6, 3)), "w": rng.uniform(0.3, 2, 3)}

        def states(p):
            return p["E"], p["w"]
    else:
        truth = {"mass": rng.uniform(0.5, 0.9), "width": rng.uniform(0.05, 0.2), "height": 1.0}
        comb = np.arange(0.205, 3.0, 0.01)

        def states(p):
            return comb, breit_wigner(p, comb)

    noise, t = 10.0 ** -(3 + seed // 2 % 2), np.arange(1, 25)[:, None]
    data = gn.mock.gaussian_data(
        gn.mock.Spectrum(*states(truth)), range(25), tp=48, noise=noise, seed=seed
    )
    corr = gn.Correlator(data, tp=48, tmin=1)
    spec = reconstructed(corr, np.linspace(0.2, 1.6, energies), widths, nboot=200)
    if spec is None:
        return None
    prior = {
        k: gv.gvar(x * (1 + 0.2 * rng.normal(size=np.shape(x))), 0.2 * x) for k, x in truth.items()
    }

    def correlator(p):
        energies, weights = states(p)
        return (np.exp(-t * energies) + np.exp(-(48 - t) * energies)) @ weights

    def densities(p):
        return np.array([density.smear(*states(p)) for density in spec.densities.values()])

    from_rho, from_data = (
        lsqfit.nonlinear_fit(data=y, fcn=fcn, prior=prior, p0=truth, svdcut=1e-14).palt.buf
        for y, fcn in ((_rho(spec), densities), (corr.data, correlator))
    )
    return {
        "pulls": pulls(from_rho, gv.BufferDict(truth).buf)[None],
        "ratio": (gv.sdev(from_rho) / gv.sdev(from_data))[None],
    }


def response(seed):
    """How far the values move with the data, beside two predictions; all in their errors."""
    case, rng = Case.numbered(seed), np.random.default_rng([seed, 8])
    data = case.data()
    covariance = gv.evalcov(data)
    shift = np.linalg.cholesky(covariance) @ rng.normal(size=len(data)) / 2
    given = (data, *(gv.gvar(gv.mean(data) + x * shift, covariance) for x in (1, -1)))
    specs = [reconstructed(case.correlator(x), case.omega, [0.1, 0.3], nboot=200) for x in given]
    if None in specs:
        return None
    rho, up, down = (x.fermion.rho.ravel() for x in specs)
    cross = gv.evalcov(np.r_[rho, data])[: len(rho), len(rho) :]
    by_samples = np.subtract(*(x.fermion.samples.rho.mean(axis=0).ravel() for x in specs[1:]))
    moved = gv.mean(up - down)
    found = (moved, moved - 2 * cross @ np.linalg.solve(covariance, shift), moved - by_samples)
    return dict(zip(("moved", "covariance", "samples"), found / gv.sdev(rho), strict=True))


def _limits(case, specs, options):
    if case.spectrum.density is None:
        return None
    limits = list(quietly(gn.extrapolate, specs, **options).values())
    usable = ~np.any([limit.flagged for limit in limits], axis=0)
    return np.array([x.rho[usable] for x in limits]), case.spectrum.density(case.omega[::2])[usable]


def ensembles(seed, same_spectrum=True, **options):
    """The mean of 12 ensembles of one spectrum."""
    case = Case.numbered(seed)
    corrs = {i: replace(case, seed=1000 * seed + i).correlator() for i in range(12)}
    specs = reconstructed(
        corrs, case.omega[::2], EPSILON[::2], nboot=64, same_spectrum=same_spectrum
    )
    if specs is None:
        return None
    rho, truth = (
        np.array([_rho(x) for x in specs.values()]),
        case.truth(case.omega[::2], EPSILON[::2]),
    )
    result = {"rho": pulls(rho.mean(axis=0), truth)}
    result["gain"] = gv.sdev(rho.mean(axis=0)) / gv.sdev(rho).mean(axis=0)
    if same_spectrum and (limits := _limits(case, specs, options)):
        result["limit"] = pulls(limits[0].mean(axis=0), limits[1])
    return result


def _at_zero_spacing(values):
    """A straight line in a^2, by generalised least squares, through values [spacing]."""
    design = np.c_[np.ones(len(_SPACINGS)), _SPACINGS**2]
    weighted = np.linalg.solve(gv.evalcov(values), design)
    return np.linalg.solve(design.T @ weighted, weighted.T)[0] @ values


def continuum(seed, same_spectrum=True, **options):
    """A fit over four spacings with one physical extent, whose weights have an a^2 artefact."""
    case, corrs = Case.numbered(seed), {}
    spectrum, extent = case.spectrum, max(case.tp, 24)
    damping = max(case.tmin, 1 if case.family == "staggered" else 0)
    for i, spacing in enumerate(_SPACINGS):
        # An even period, and a spacing that fits it into the same extent.
        tp = 2 * round(extent / spacing / 2)
        a = extent / tp
        lattice = gn.mock.Spectrum(
            a * spectrum.energies,
            spectrum.weights * (1 + 0.05 * spacing**2),
            a * spectrum.oscillating_energies,
            spectrum.oscillating_weights,
        )
        own = replace(case, seed=1000 * seed + i, tp=tp, tmin=damping, spectrum=lattice)
        corrs[i] = replace(own, growth=case.growth * a).correlator(ainv=1 / a)
    omega, common = case.omega[::2], {"damping": damping, "same_spectrum": same_spectrum}
    specs = reconstructed(corrs, omega, EPSILON[::2], nboot=64, **common)
    if specs is None:
        return None
    truth = replace(case, tp=extent, tmin=damping).truth(omega, EPSILON[::2])
    rho = np.array([_rho(x).ravel() for x in specs.values()])
    result = {"rho": pulls(np.array([_at_zero_spacing(x) for x in rho.T]), truth.ravel())}
    if same_spectrum and (limits := _limits(case, specs, options)) and len(limits[1]):
        result["limit"] = pulls(np.array([_at_zero_spacing(x) for x in limits[0].T]), limits[1])
    return result


def renormalised(seed):
    """The difference between multiplying by a GVar before and after, over the plain error."""
    case, factor = Case.numbered(seed), gv.gvar(1.3, 0.13)
    data = case.data() if seed % 2 else gv.dataset.avg_data(case.data(200))
    corrs = [case.correlator(data * x) for x in (1, factor)]
    specs = [reconstructed(corr, case.omega, EPSILON[::3], nboot=64) for corr in corrs]
    if specs[0] is None:
        return None
    after, before = _rho(specs[0]), _rho(specs[1]) / factor
    difference = np.abs(gv.mean(before - after)) + gv.sdev(before - after)
    return {"difference": np.max(difference / gv.sdev(after))}


def other_data(seed):
    """Two sources on 40 configurations, averaged by `from_model` as GVars and as samples."""
    import corrfitter as cf

    case = replace(Case.numbered(seed), tp=32)
    rows = {tag: replace(case, seed=2 * seed + i).data(40) for i, tag in enumerate("ab")}
    a, dE = (("a", "o"), ("E", "F")) if case.spectrum.s[1] else ("a", "E")
    model = cf.Corr2("a", a, a, dE, tp=32, tdata=range(17), tmin=case.tmin, otherdata="b")
    result, truth = {}, case.truth(case.omega, EPSILON[::3])
    for name, data in (("samples", rows), ("GVars", gv.dataset.avg_data(rows))):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", gn.ReliabilityWarning)
            corr = gn.Correlator.from_model(data, model)
        if (spec := reconstructed(corr, case.omega, EPSILON[::3], nboot=64)) is None:
            return None
        result[name] = pulls(_rho(spec), truth)
    return result


def heavy_tails(seed, nconfig, variance):
    """Log-normal samples, whose log-variance grows with time up to `variance`."""
    case = replace(Case.numbered(seed), tp=32)
    t, rng = np.arange(17), np.random.default_rng([seed, 9])
    spread = np.sqrt(variance * (t + 0.2) / 16.2)
    root = np.linalg.cholesky(case.correlation ** np.abs(t - t[:, None]))
    logs = rng.normal(size=(nconfig, 17)) @ root.T * spread - spread**2 / 2
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        corr = case.correlator(case.spectrum.correlator(t, tp=32) * np.exp(logs))
        caught.clear()
        corr.warn_of_heavy_tails()
    warned, spec = bool(caught), reconstructed(corr, case.omega, EPSILON[::3], nboot=64)
    found = spec and pulls(_rho(spec), case.truth(case.omega, EPSILON[::3]))
    return {"warned": warned, "unwarned": np.zeros(0) if warned or spec is None else found}
