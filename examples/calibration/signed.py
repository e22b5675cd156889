"""Weights of either sign: their families, and the tables of docs/signed.md."""

from dataclasses import dataclass, replace

import gvar as gv
import numpy as np

import gvar_nevanlinna as gn
from gvar_nevanlinna.data.data_fit import DataFit
from gvar_nevanlinna.problem.solver import Solutions, best_fits

from .cases import Case
from .farthest import AllowedSet
from .report import coverage, median, table

NOISE_LEVELS = (1e-6, 1e-4, 1e-3, 1e-2)
WIDTHS = np.array([0.1, 0.2, 0.4])
_BASES = ("poles", "tower", "resonances", "rising", "threshold")


def _weighted(spectrum, factor):
    density = spectrum.density and (lambda e: spectrum.density(e) * factor(e))
    return replace(spectrum, weights=spectrum.weights * factor(spectrum.energies), density=density)


def _base(rng, mass, families=_BASES):
    return gn.mock.random_spectrum(rng.choice(families), seed=int(rng.integers(2**31)), mass=mass)


def _smeared_point(rng, mass):
    """The overlap with the smeared operator falls, and has a node well above the ground state."""
    node, reach = mass + rng.uniform(0.4, 1.2), rng.uniform(0.5, 1.5)
    return _weighted(_base(rng, mass), lambda e: (node - e) * np.exp(-((e / reach) ** 2) / 2))


def _over_smeared(rng, mass):
    """The first excited states are negative, and can outweigh the ground state."""
    node, reach = mass + rng.uniform(0.1, 0.3), rng.uniform(0.4, 1.2)
    return _weighted(_base(rng, mass), lambda e: np.tanh((node - e) / 0.15) * np.exp(-e / reach))


def _resonance(energies, centre, width, threshold):
    opening = np.sqrt(1 - (threshold / np.maximum(energies, threshold)) ** 2) ** 3
    return opening * width / ((energies - centre) ** 2 + width**2 / 4)


def _v_minus_a(rng, mass):
    """Two resonances of nearly equal area, and an oscillation that dies out."""
    centre, width, ratio = mass + 0.1, mass * rng.uniform(0.15, 0.3), rng.uniform(1.4, 1.8)
    share, phase = rng.uniform(0.7, 1.2), rng.uniform(0, 2 * np.pi)

    def density(e):
        axial = _resonance(e, ratio * centre, 2.5 * width, 0.6 * centre)
        wave = np.sin(6 * e / centre + phase) * np.exp(-((e / centre - 2.5) ** 2) / 0.5)
        return _resonance(e, centre, width, 0.4 * centre) - share * axial + wave * (e > centre)

    return gn.mock.Spectrum.continuum(density)


def _shifted_resonance(rng, mass):
    centre, shift = mass + 0.1, rng.choice([-1, 1]) * rng.uniform(0.001, 0.005)
    rest = centre * rng.uniform(0.1, 0.3), 0.4 * centre
    return gn.mock.Spectrum.continuum(
        lambda e: _resonance(e, centre * (1 + shift), *rest) - _resonance(e, centre, *rest)
    )


def _shifted_levels(rng, mass):
    """Of a finite volume. Each moves by its own amount, and its weight may change too."""
    base, size = _base(rng, mass, ("poles", "tower")), rng.uniform(0.001, 0.005)
    shifts, changes = size * rng.normal([[1], [0]], [[0.3], [1]], (2, len(base.energies)))
    weights = np.r_[base.weights * (1 + changes * rng.integers(2)), -base.weights]
    return gn.mock.Spectrum(np.r_[base.energies * (1 + shifts), base.energies], weights)


FAMILIES = {
    "smeared-point": _smeared_point,
    "over-smeared": _over_smeared,
    "V - A": _v_minus_a,
    "shifted resonance": _shifted_resonance,
    "shifted levels": _shifted_levels,
}
CELLS = len(FAMILIES) * len(NOISE_LEVELS)


@dataclass(frozen=True)
class SignedCase(Case):
    @classmethod
    def numbered(cls, seed):
        """Consecutive seeds go through every family at every noise level."""
        rng, (level, family) = (
            np.random.default_rng([seed, 98]),
            divmod(seed % CELLS, len(FAMILIES)),
        )
        name = list(FAMILIES)[family]
        return cls(
            seed=seed,
            family=name,
            noise=NOISE_LEVELS[level],
            tp=int(rng.choice([32, 48, 64, 96, 128])),
            tmin=int(rng.integers(0, 4)),
            growth=float(rng.choice([0, rng.uniform(0.02, 0.15)])),
            correlation=rng.uniform(0.3, 0.98),
            spectrum=FAMILIES[name](rng, rng.uniform(0.2, 0.7)),
        )

    def gaussians(self, omega, width):
        offsets = (self.spectrum.energies - np.asarray(omega)[:, None]) / width
        return np.exp(-(offsets**2) / 2) / (width * np.sqrt(2 * np.pi)) @ self.spectrum.weights

    @property
    def omega(self):
        """From below the lowest weight that matters to 1 above it."""
        grid = np.arange(0.1, 1.5, 0.01)
        sizes = np.abs(self.gaussians(grid, 0.03))
        first = max(0.3, grid[np.argmax(sizes > 0.2 * sizes.max())])
        return first + np.array([-0.2, -0.1, 0, 0.1, 0.25, 0.4, 0.6, 0.8, 1.0])

    @property
    def peak(self):
        """At those energies, with a width of 0.2."""
        return np.abs(self.gaussians(np.linspace(*self.omega[[0, -1]], 60), 0.2)).max()

    def noise_factor(self):
        """The noise is relative to the size of C(t) nearby, so it does not vanish at a node."""
        times = np.arange(self.tp // 2 + 1)
        sizes = gn.mock.Spectrum(self.spectrum.energies, np.abs(self.spectrum.weights))
        envelope = sizes.correlator(times, tp=self.tp)
        shares = np.abs(self.spectrum.correlator(times, tp=self.tp)) / envelope
        nearby = np.exp(-np.abs(times - times[:, None]) / 3)
        relative = self.noise * np.exp(self.growth * times) * (shares * nearby).max(axis=1)
        matrix = 0.98 * self.correlation ** np.abs(times - times[:, None]) + 0.02 * np.eye(
            len(times)
        )
        return (relative * envelope)[:, None] * np.linalg.cholesky(matrix)

    def data(self, nconfig=None):
        factor, rng = self.noise_factor(), np.random.default_rng(self.seed)
        exact = self.spectrum.correlator(np.arange(len(factor)), tp=self.tp)
        if nconfig is None:
            return gv.gvar(exact + factor @ rng.normal(size=len(factor)), factor @ factor.T)
        return exact + np.sqrt(nconfig) * rng.normal(size=(nconfig, len(factor))) @ factor.T


def signed_fit(corr):
    return DataFit.plain(corr.measurement, corr.measurement.model.axis).fit


class SignedSet(AllowedSet):
    """The weights of either sign on a fine grid, within the total that the package assumed."""

    def __init__(self, case, corr):
        fit = signed_fit(corr)
        super().__init__(case, corr, fit)
        sizes = np.tile(1 / self.lengths, 2) / fit.total.error
        self.matrix = np.vstack([np.c_[self.matrix, -self.matrix], sizes])
        self.target = np.r_[self.target, fit.total.most / fit.total.error]
        self.lengths = np.tile(self.lengths, 2)
        self.best = best_fits(self.matrix, self.target[None], Solutions.empty(len(self.target)))
        # With its shifts, the package may find a lower chi^2.
        self.limit = min(self.best.chi2[0], fit.chi2 - self.left_out) + 4

    def gains(self, kernels):
        return np.c_[kernels, -kernels] / self.lengths


def pulls(values, truth):
    return (gv.mean(values) - truth) / gv.sdev(values)


def gaps(band):
    """Between the proven edges and those that a spectrum attains, over the width of the band."""
    ends = np.r_[band.upper - band.upper_edge.attained, band.lower_edge.attained - band.lower]
    return ends / (band.upper - band.lower)


def measure(seed, nconfig=None):
    case = SignedCase.numbered(seed)
    corr, omega = case.correlator(case.data(nconfig), signed=True), case.omega
    try:
        values = gn.estimate(corr, omega, WIDTHS).value
    except gn.PositivityError:
        return {}
    spec, truth = (
        gn.reconstruct(corr, omega, WIDTHS, nboot=100),
        [case.gaussians(omega, x) for x in WIDTHS],
    )
    rho = np.array([spec.fermion.rho, spec.boson.rho])
    weights = case.spectrum.weights
    found = {
        "gaussian": pulls(values, truth),
        "poisson": pulls(rho, case.truth(omega, WIDTHS)),
        "sums": pulls(
            np.r_[values.mean(axis=1), np.diff(values[1])],
            np.r_[np.mean(truth, axis=1), np.diff(truth[1])],
        ),
        "width": gv.sdev(values[1]) / case.peak,
    }
    if nconfig is not None:
        return found
    total = signed_fit(corr).total.most
    if np.abs(weights) @ np.exp(-case.spectrum.energies * case.tmin) < total:
        found["within total"] = True
    band = gn.bounds(corr, omega[::2], 0.2, kernel="gaussian", cl=0.999)
    found["bounds"] = np.all((band.lower <= truth[1][::2]) & (truth[1][::2] <= band.upper))
    found["gap"] = gaps(band)
    allowed = SignedSet(case, corr)
    offsets = (allowed.energies - omega[:, None]) / 0.2
    kernels = np.exp(case.tmin * np.minimum(allowed.energies, 50) - offsets**2 / 2) / (
        0.2 * np.sqrt(2 * np.pi)
    )
    if allowed.best.chi2[0] < allowed.limit:
        found["farthest"] = allowed.farthest(kernels, values[1], cone_solves=0)[0]
    limit = gn.extrapolate(spec)
    found["flagged"] = limit.flagged
    if (density := case.spectrum.density) is not None:
        found["limit"] = pulls(limit.rho, density(omega))[~limit.flagged]
        found["limit width"] = (
            gv.sdev(limit.rho) / np.abs(density(np.linspace(omega[0], omega[-1], 200))).max()
        )
    return found


def on_standard_lattice(seed):
    case = replace(SignedCase.numbered(seed), tp=64, tmin=1, growth=0.0, noise=1e-3)
    found = gn.estimate(case.correlator(case.data(), signed=True), case.omega, 0.2)
    return {"width": gv.sdev(found.value) / case.peak}


class Results:
    """Of cases that go through every family at every noise level."""

    def __init__(self, study, function, case_of, count, **options):
        first, scale = study.arguments.first_seed, study.arguments.scale
        seeds = range(first, first + max(1, int(count * scale)))
        found = study.each(function, seeds, **options)
        self.results = [(case_of(seed), x) for seed, x in zip(seeds, found, strict=True) if x]
        print(f"\n{len(self.results)} of {len(seeds)} cases passed the test of the fit")

    def __call__(self, *keys, **wanted):
        chosen = [
            x for case, x in self.results if all(getattr(case, k) == v for k, v in wanted.items())
        ]
        return np.hstack([[], *(np.ravel(x[key]) for x in chosen for key in keys if key in x)])

    def by_cell(self, title, cell, families, levels):
        rows = [[name, *(cell(family=name, noise=x) for x in levels)] for name in families]
        table(title, ["family", *(f"{x:.0e}".replace("-0", "-") for x in levels)], rows)

    def summary(self, keys):
        rows = [
            [key, len(self(key)), coverage(self(key)), f"{np.abs(self(key)).max(initial=0):.1f}"]
            for key in keys
        ]
        table("All cases", ["quantity", "values", "within 2 sigma", "largest pull"], rows)


def signed(study):
    get = Results(study, measure, SignedCase.numbered, 20 * CELLS)
    get.by_cell(
        "Gaussian / Poisson kernels within 2 sigma / median error over the peak at width 0.2",
        lambda **at: " / ".join(
            [
                coverage(get("gaussian", **at)),
                coverage(get("poisson", **at)),
                median(get("width", **at)),
            ]
        ),
        FAMILIES,
        NOISE_LEVELS,
    )
    get.by_cell(
        "The limit within 2 sigma / median error over the peak / flagged",
        lambda **at: " / ".join(
            [
                coverage(get("limit", **at)),
                median(get("limit width", **at)),
                f"{np.mean(np.r_[get('flagged', **at), 0]):.0%}",
            ]
        ),
        FAMILIES,
        NOISE_LEVELS,
    )
    get.summary(["gaussian", "poisson", "sums", "limit"])
    print(f"median error over the peak at noise 1e-3: {median(get('width', noise=1e-3))}")
    farthest = get("farthest")
    print(f"allowed spectra: median {median(farthest)}, farthest {farthest.max(initial=0):.2f}")
    print(f"bounds at cl=0.999 hold in {get('bounds').mean():.1%} of the cases")
    print(f"their gap: median {median(get('gap'), '.1%')}, largest {get('gap').max():.1%}")
    print(f"the truth is within the total in {len(get('within total'))} cases")


def signed_sharpness(study):
    widths = Results(study, on_standard_lattice, SignedCase.numbered, 5 * CELLS)("width")
    print(f"median error over the peak, at tp=64, tmin=1 and noise 1e-3: {median(widths)}")
    print("at each energy:", *map(median, widths.reshape(-1, 9).T))


def signed_samples(study):
    rows = []
    for nconfig in study.some([50, 500]):
        get = Results(study, measure, SignedCase.numbered, 5 * CELLS, nconfig=nconfig)
        found = get("gaussian", "poisson")
        rows.append(
            [
                nconfig,
                coverage(found),
                f"{np.abs(found).max():.1f}",
                median(get("width", noise=1e-3)),
            ]
        )
    table(
        "From samples", ["samples", "within 2 sigma", "largest pull", "error / peak at 1e-3"], rows
    )


STUDIES = (signed, signed_sharpness, signed_samples)
