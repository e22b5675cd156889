"""Known states and ranges of the density: the tables of docs/knowledge.md."""

import warnings
from dataclasses import replace

import corrfitter
import gvar as gv
import numpy as np

import gvar_nevanlinna as gn
import vector_mock as vector

from .cases import Case
from .report import coverage, median, table
from .signed import gaps, pulls

WIDTHS = np.array([0.1, 0.2, 0.4])
NOISE_LEVELS = (1e-5, 1e-4, 1e-3, 1e-2)
WITH_STATES = ("poles", "tower", "rising", "staggered")
CONTINUA = ("resonances", "threshold", "thermal")
# For each way in which the truth lies in its range: from -1 on the lower edge to 1 on the upper.
PLACES = {
    "in the middle": lambda e: 0 * e,
    "on the upper edge": lambda e: 1 + 0 * e,
    "on the lower edge": lambda e: -1 + 0 * e,
    "from edge to edge": lambda e: np.clip(3 * np.sin(6 * e), -1, 1),
}


def case_of(seed, families):
    family = families[seed % len(families)]
    noise = NOISE_LEVELS[seed // len(families) % len(NOISE_LEVELS)]
    spectrum, case = gn.mock.random_spectrum(family, seed=seed), Case.numbered(seed)
    return replace(case, family=family, noise=noise, spectrum=spectrum, tp=max(case.tp, 32))


def independent(case, data):
    """Up to three states, with errors from 0.1% to 3%."""
    rng, spectrum = np.random.default_rng([case.seed, 96]), case.spectrum
    count = rng.integers(1, 4) if case.family in ("poles", "tower") else 1
    true = np.array([spectrum.energies[:count], spectrum.weights[:count]])
    sdev = true * 10 ** rng.uniform(-3, -1.5, true.shape)
    return gv.gvar(true + sdev * rng.normal(size=true.shape), sdev)


def fitted(case, data):
    """The ground state of a corrfitter fit with five exponentials in each tower."""
    first, weight = case.spectrum.energies[0], case.spectrum.weights[0]
    prior, towers = gv.BufferDict(), ["", "o"][: 1 + bool(case.spectrum.s[1])]
    for x in towers:
        prior[f"log(a{x})"] = gv.gvar(np.full(5, np.log(max(weight, 0.1)) / 2), np.ones(5))
        prior[f"log(dE{x})"] = gv.gvar(np.log([first + 0.2 * bool(x), *[0.4] * 4]), np.full(5, 0.5))
    a, steps = (tuple(name + x for x in towers) for name in ("a", "dE"))
    options = {"tp": case.tp, "tdata": range(len(data)), "tmin": max(case.tmin, 2), "s": (1, -1)}
    model = corrfitter.Corr2("C", a=a, b=a, dE=steps, **options)
    p = corrfitter.CorrFitter([model]).lsqfit(data={"C": data}, prior=prior).p
    return np.array([p["dE"][:1], p["a"][:1] ** 2])


def plateau(case, data):
    """One exponential, from two slices after the first time at which it fits. It has no prior."""
    first, weight = case.spectrum.energies[0], case.spectrum.weights[0]
    prior = gv.gvar({"log(a)": [(np.log(weight) / 2, 30)], "log(dE)": [(np.log(first), 30)]})

    def fit(tmin):
        options = {"tp": case.tp, "tdata": range(len(data)), "tmin": tmin}
        model = corrfitter.Corr2("C", a="a", b="a", dE="dE", **options)
        return corrfitter.CorrFitter([model]).lsqfit(data={"C": data}, prior=prior)

    start = next((t for t in range(2, len(data) - 6) if fit(t).Q > 0.1), len(data) - 6)
    p = fit(start + 2).p
    return np.array([p["dE"], p["a"] ** 2])


def judged(case, corr, known, with_limit):
    """Pulls, and the errors over those from the data alone."""
    omega, spectrum, options = case.omega, case.spectrum, {"constraints": [known]}
    try:
        found = gn.estimate(corr, omega, WIDTHS, **options)
        band = gn.bounds(corr, omega[::2], 0.2, kernel="gaussian", cl=0.999, **options)
    except gn.PositivityError:
        return {"refused": True}
    spec = gn.reconstruct(corr, omega, WIDTHS, nboot=100, **options)
    offsets = (spectrum.energies - omega[:, None]) / WIDTHS[:, None, None]
    truth = np.exp(-(offsets**2) / 2) @ spectrum.weights / (WIDTHS[:, None] * np.sqrt(2 * np.pi))
    misses = found.value - truth
    results = {
        "values": np.r_[
            pulls(found.value, truth).ravel(),
            pulls([spec.fermion.rho, spec.boson.rho], case.truth(omega, WIDTHS)).ravel(),
        ],
        "sums": pulls(np.r_[misses.mean(axis=1), np.diff(misses[1])], 0),
        "gain": gv.sdev(found.value) / gv.sdev(gn.estimate(corr, omega, WIDTHS).value),
        "bounds": np.all((band.lower <= truth[1, ::2]) & (truth[1, ::2] <= band.upper)),
        "gap": gaps(band),
    }
    if with_limit and (density := density_of(case)):
        limit = gn.extrapolate(spec)
        results["limit"] = pulls(limit.rho, density(omega))[~limit.flagged]
    return results


def density_of(case):
    if case.family == "rising":
        return lambda e: np.interp(e, case.spectrum.energies[1:], case.spectrum.weights[1:] / 0.002)
    return case.spectrum.density


def with_states(seed, source):
    """`below` is 50% to 100% of the way to the next weight."""
    case = case_of(seed, WITH_STATES if source is not plateau else WITH_STATES[:3])
    data, spectrum = case.data(), case.spectrum
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        energies, weights = source(case, data)
        count = len(energies)
        rest = spectrum.energies[count:][spectrum.weights[count:] > 0]
        last, following = (
            spectrum.energies[count - 1],
            rest.min(initial=spectrum.energies[count - 1] + 1),
        )
        below = last + (following - last) * np.random.default_rng(seed).uniform(0.5, 1)
        true = np.array([spectrum.energies[:count], spectrum.weights[:count]])
        given = np.abs(pulls(np.array([energies, weights]), true)).max()
        try:
            known = gn.KnownStates(energies, weights, below=below)
            return {"given": given, **judged(case, case.correlator(data), known, seed % 3 == 0)}
        except gn.DataError:
            return {"given": given, "refused": True}


def with_range(seed, place):
    """It is 5% to 30% wide on each side, and begins up to 0.6 above the first weight."""
    case, rng = case_of(seed, CONTINUA), np.random.default_rng([seed, 95])
    share, start = rng.uniform(0.05, 0.3), round(case.omega[2] + rng.uniform(0, 0.6), 2)

    def limit(side):
        return lambda e: (
            case.spectrum.density(e) * (1 + side * share) / (1 + share * PLACES[place](e))
        )

    known = gn.DensityRange(limit(-1), limit(1), start=start, stop=rng.choice([2.0, 3.8]))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return judged(case, case.correlator(), known, seed % 2 == 0)


def row_of(results):
    def get(key):
        return np.hstack([[], *(np.ravel(x[key]) for x in results if key in x)])

    def share(key):
        return f"{coverage(get(key))} / {np.abs(get(key)).max(initial=0):.1f}"

    return [
        f"{len(get('refused'))} of {len(results)}",
        *map(share, ("values", "sums", "limit")),
        median(get("gain")),
        f"{np.mean(get('bounds')):.0%} / {get('gap').max(initial=0):.1%}",
    ]


HEADER = ["refused", "values", "sums", "limit", "error", "bounds"]


def seeds_of(study, count):
    first = study.arguments.first_seed
    return range(first, first + max(1, int(count * study.arguments.scale)))


def known_states(study):
    rows = []
    for source in (independent, fitted, plateau):
        found = study.each(with_states, seeds_of(study, 96), source=source)
        rows.append([source.__name__, *row_of([x for x in found if x["given"] < 3] or found)])
        if wrong := [x for x in found if x["given"] >= 3]:
            rows.append([f"{source.__name__}, off by over 3 sigma", *row_of(wrong)])
    table("Known states", ["states", *HEADER], rows)


def density_ranges(study):
    rows = [
        [place, *row_of(study.each(with_range, seeds_of(study, 48), place=place))]
        for place in study.some(PLACES)
    ]
    table("Ranges of the density", ["the truth lies", *HEADER], rows)


def tau_decay(seed, place):
    """With R within 20% of perturbation theory above 1.5 GeV: the error without and with that."""
    fine, kernel, top = vector.FINE, gn.kernels.tau_decay(), vector.FINE[-1] + 0.0005
    above = vector.perturbative(fine) * (1 + 0.2 * PLACES[place](fine))
    weights = 0.001 * np.where(fine > 1.5, above, vector.weight(fine))
    factor = vector.noise_factor(mean := vector.exact(fine, weights), 4e-4)
    data = gv.gvar(
        mean + factor @ np.random.default_rng(seed).normal(size=len(mean)), factor @ factor.T
    )
    corr = gn.Correlator(data, tp=vector.PERIOD, tmin=1, ainv=vector.AINV)
    limits = (lambda e, x=x: x * vector.perturbative(e) for x in (0.8, 1.2))
    options, known = (
        {"kernel": kernel, "emin": 2 * vector.PION},
        gn.DensityRange(*limits, start=1.5, stop=top),
    )
    try:
        found = [gn.estimate(corr, constraints=x, **options).value for x in ([], [known])]
    except gn.PositivityError:
        return np.full(4, np.nan)
    ratios = np.array(found) / (kernel(fine) @ weights)
    return np.r_[gv.sdev(ratios), pulls(ratios, 1)]


def tau_range(study):
    rows = []
    for place in study.some(PLACES):
        found = np.array(study.each(tau_decay, seeds_of(study, 60), place=place))
        plain, within, _, pulled = found[is_passed := np.isfinite(found[:, 0])].T
        errors = median(plain, ".1%"), median(within, ".1%"), f"{np.min(plain / within):.1f}"
        rows.append([place, *errors, coverage(pulled), np.sum(~is_passed)])
    header = ["R lies", "error alone", "with the range", "least gain", "within 2 sigma", "refused"]
    table("Tau decay", header, rows)


STUDIES = (known_states, density_ranges, tau_range)
