"""What is measured on one case. Each function returns plain arrays, or None if refused."""

import warnings
from functools import partial

import gvar as gv
import numpy as np

import gvar_nevanlinna as gn
from gvar_nevanlinna.data.data_fit import DataFit

from .cases import Case
from .convex import convex_half_widths

EPSILON = np.geomspace(0.05, 0.4, 7)


def stacked(spec, function):
    return np.array([function(density) for density in spec.densities.values()])


def pulls(values, truth):
    return (gv.mean(values) - truth) / gv.sdev(values)


def quietly(function, *arguments, **options):
    """The result without warnings of its reliability, or None if the data are refused."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", gn.ReliabilityWarning)
            return function(*arguments, progress=False, **options)
    except gn.PositivityError:
        return None


reconstructed = partial(quietly, gn.reconstruct)


def positive_fit(corr, emin=None, emax=None):
    fitted = DataFit.plain(corr.measurement, corr.measurement.model.bounded(emin, emax))
    return fitted.fit, fitted.positivity


def densities(seed, nboot=500, cone_points=2):
    """Pulls and widths of the densities and the Fourier coefficients."""
    case = Case.numbered(seed)
    corr = case.correlator()
    spec = reconstructed(corr, case.omega, EPSILON, nboot=nboot)
    if spec is None:
        return None
    rho, truth = stacked(spec, lambda x: x.rho), case.truth(case.omega, EPSILON)
    coefficients = [corr.fourier(name) for name in spec.densities]
    return {
        "rho": pulls(rho, truth),
        "width": gv.sdev(rho) / truth.max(axis=-1, keepdims=True),
        "nodes": stacked(spec, lambda x: len(x.nodes)),
        "fourier": np.hstack(
            [
                pulls(x.values, case.true_coefficients(x.frequencies, sign))
                for x, sign in zip(coefficients, (1, -1), strict=True)
            ]
        ),
        "average": pulls(rho[..., :4].mean(axis=-1), truth[..., :4].mean(axis=-1)),
        "step": pulls(np.diff(rho), np.diff(truth)),
        "difference": pulls(rho[0] - rho[1], truth[0] - truth[1]),
        **_sharpness(case, spec, cone_points),
    }


def _sharpness(case, spec, count):
    """At random energies, widths and statistics."""
    rng = np.random.default_rng([case.seed, 7])
    at = tuple(rng.integers(0, size, count) for size in (2, len(EPSILON), len(case.omega)))
    points = case.omega[at[2]] + 1j * EPSILON[at[1]]
    optimal = convex_half_widths(case, positive_fit(spec.data)[0], points, 1 - 2 * at[0])
    band = stacked(spec, lambda x: (x.upper - x.lower) / 2)[at]
    statistical = stacked(spec, lambda x: x.statistical)[at]
    return {"two sigma": 2 * np.hypot(band, statistical) / optimal}


def _correlator(case, form, nconfig):
    if form == "no covariance":
        data = case.data()
        return case.correlator(gv.gvar(gv.mean(data), gv.sdev(data)))
    data = case.data(nconfig)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gn.ReliabilityWarning)
        return case.correlator(gv.dataset.avg_data(data) if form == "GVars" else data)


def refusal(seed, form, nconfig):
    return {"refused": not positive_fit(_correlator(Case.numbered(seed), form, nconfig))[1].passed}


def covariance(seed, form, nconfig):
    case = Case.numbered(seed)
    spec = reconstructed(_correlator(case, form, nconfig), case.omega, EPSILON[::3], nboot=128)
    return spec and _summary(stacked(spec, lambda x: x.rho), case.truth(case.omega, EPSILON[::3]))


def _summary(rho, truth):
    return {"rho": pulls(rho, truth), "width": gv.sdev(rho) / truth.max(axis=-1, keepdims=True)}


def edge(seed, changes):
    """A case pushed to or past one edge of the range of the main study."""
    changes = dict(changes)
    omega, epsilon = changes.pop("omega", None), changes.pop("epsilon", EPSILON[::3])
    nconfig = changes.pop("nconfig", None)
    case = Case(**{**vars(Case.numbered(seed)), **changes})
    omega = case.omega if omega is None else np.array(omega)
    spec = reconstructed(_correlator(case, "samples", nconfig), omega, epsilon, nboot=128)
    return spec and _summary(stacked(spec, lambda x: x.rho), case.truth(omega, epsilon))


def certified(seed, cl, nconfig):
    """Whether the bounds hold at all points at once, and their gaps."""
    case, epsilon = Case.numbered(seed), EPSILON[::6]
    omega, side = case.omega[::2], seed // 40 % 2
    options = {"statistics": ("fermion", "boson")[side], "cl": cl, "progress": False}
    try:
        result = gn.bounds(_correlator(case, "samples", nconfig), omega, epsilon, **options)
    except gn.PositivityError:
        return {"covered": False, "outside": True, "gap": np.zeros(0)}
    truth, finite = case.truth(omega, epsilon)[side], np.isfinite(result.upper)
    gaps = [x.value[finite] - x.attained[finite] for x in (result.lower_edge, result.upper_edge)]
    return {
        "covered": np.all((result.lower <= truth) & (truth <= result.upper)),
        "outside": False,
        "gap": np.abs(gaps) / (result.upper - result.lower)[finite],
    }
