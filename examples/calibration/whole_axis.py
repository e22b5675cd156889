"""Fermions with no particle-hole symmetry, in time and in frequency."""

from dataclasses import dataclass

import gvar as gv
import numpy as np

import gvar_nevanlinna as gn

from .report import coverage, median
from .signed import Results, pulls

NOISE_LEVELS = (1e-6, 1e-4, 1e-3)
OMEGA = np.array([-2, -1, -0.5, -0.2, 0, 0.2, 0.5, 1, 2])
WIDTHS = np.array([0.16, 0.3, 0.6])
_STEP = 0.004
_COMB = np.arange(-7 + _STEP / 2, 7, _STEP)


def _bell(e, centre, width):
    return np.exp(-(((e - centre) / width) ** 2) / 2) / width


def _semicircle(e, centre, radius):
    return np.sqrt(np.maximum(1 - ((e - centre) / radius) ** 2, 0)) / radius


def _band(rng):
    centre, radius = rng.uniform(-1, 1), rng.uniform(1.2, 3)
    return lambda e: _semicircle(e, centre, radius)


def _doped(rng):
    """Two Hubbard bands, and a narrow peak beside the Fermi level."""
    centres = rng.uniform([-2.5, -0.2, 1], [-1, 0.2, 3])
    widths, areas = rng.uniform([0.4, 0.08, 0.4], [0.8, 0.25, 0.8]), rng.uniform(0.15, 1, 3)
    return lambda e: sum(a * _bell(e, c, w) for c, w, a in zip(centres, widths, areas, strict=True))


def _gapped(rng):
    edges, radii, share = rng.uniform(0.1, 1, 2), rng.uniform(0.5, 1.5, 2), rng.uniform(0.1, 0.9)
    below, above = edges + radii
    return lambda e: (
        share * _semicircle(e, -below, radii[0]) + (1 - share) * _semicircle(e, above, radii[1])
    )


def _quasiparticle(rng):
    """A Lorentzian, with a satellite on one side."""
    centre, width, side = rng.uniform(-1, 1), rng.uniform(0.08, 0.3), rng.choice([-1.8, 1.8])
    return lambda e: (
        width / ((e - centre) ** 2 + width**2) * np.exp(-((e / 4) ** 4))
        + 0.4 * _bell(e, centre + side, 0.5)
    )


_DENSITIES = {"band": _band, "doped": _doped, "gapped": _gapped, "quasiparticle": _quasiparticle}
FAMILIES = (*_DENSITIES, "poles", "baryon")
CELLS = len(FAMILIES) * len(NOISE_LEVELS)


@dataclass(frozen=True)
class Fermion:
    seed: int
    family: str
    noise: float
    beta: float
    slices: int
    energies: np.ndarray
    weights: np.ndarray
    """Those of A, which add up to 1."""
    density: object = None

    @classmethod
    def numbered(cls, seed):
        rng, (level, family) = (
            np.random.default_rng([seed, 97]),
            divmod(seed % CELLS, len(FAMILIES)),
        )
        name, beta, slices = FAMILIES[family], rng.choice([2, 5, 10, 20, 40]), rng.choice([40, 100])
        if name == "baryon":
            beta = slices = rng.choice([32, 48, 64])
            sides = (np.cumsum(rng.uniform([x, 0.2, 0.3], [x + 0.3, 0.5, 0.8])) for x in (0.3, 0.5))
            energies = np.r_[next(sides), -next(sides)]
        elif name == "poles":
            energies = rng.uniform(-2.5, 2.5, rng.integers(2, 6))
        if name not in _DENSITIES:
            weights = rng.dirichlet(np.full(len(energies), 2))
            between = None if name == "baryon" else np.zeros_like
            return cls(seed, name, NOISE_LEVELS[level], beta, slices, energies, weights, between)
        shape = _DENSITIES[name](rng)
        area = shape(_COMB).sum() * _STEP
        given = _COMB, shape(_COMB) * _STEP / area, lambda e: shape(e) / area
        return cls(seed, name, NOISE_LEVELS[level], beta, slices, *given)

    @property
    def times(self):
        return np.linspace(0, self.beta, self.slices + 1)

    @property
    def unit_noise(self):
        return np.random.default_rng(self.seed).normal(size=self.slices + 1)

    def in_time(self):
        """A baryon has relative errors, and no data at its source."""
        exponents = -self.energies * self.times[:, None] - np.logaddexp(
            0, -self.beta * self.energies
        )
        sizes, options = np.exp(exponents) * self.weights, {"tp": self.beta, "whole_axis": True}
        exact, sdev = sizes.sum(axis=1), np.full(len(sizes), self.noise)
        if self.family == "baryon":
            exact, sdev = sizes @ np.sign(self.energies), 10 * self.noise * exact
            options |= {"backward": -1, "tmin": 1}
        data = gv.gvar(exact + sdev * self.unit_noise, sdev)
        return gn.Correlator(data, tdata=self.times, nconfig=np.inf, **{"backward": 1, **options})

    def in_frequency(self):
        """The exact G(iw), with the Fourier transform of the same noise."""
        frequencies = np.pi * np.arange(1, self.slices, 2) / self.beta
        waves = np.exp(1j * frequencies[:, None] * self.times[:-1]) * self.beta / self.slices
        green = (1 / (self.energies - 1j * frequencies[:, None])) @ self.weights
        green += waves @ self.unit_noise[:-1] * self.noise
        sdev = np.full(len(green), self.noise * self.beta / np.sqrt(2 * self.slices))
        parts = [gv.gvar(x.copy(), sdev) for x in (green.real, green.imag)]
        return gn.Matsubara(frequencies, parts, "fermion", whole_axis=True, nconfig=np.inf)

    def smeared(self, shape, damping=0.0):
        offsets = (self.energies - OMEGA[:, None]) / WIDTHS[:, None, None]
        factors = np.exp(damping * (np.abs(OMEGA[:, None]) - np.abs(self.energies)))
        return shape(offsets) * factors @ self.weights / WIDTHS[:, None]


def measure(seed):
    case, found = Fermion.numbered(seed), {}
    is_baryon = case.family == "baryon"
    poisson = case.smeared(lambda x: 1 / (np.pi * (1 + x**2)), 1.0 * is_baryon)
    gaussian = case.smeared(lambda x: np.exp(-(x**2) / 2) / np.sqrt(2 * np.pi))
    forms = {"time": case.in_time()} | ({} if is_baryon else {"frequency": case.in_frequency()})
    errors, bands = [], []
    for name, data in forms.items():
        try:
            spec = gn.reconstruct(data, OMEGA, WIDTHS, nboot=60)
        except gn.PositivityError:
            return {}
        values = gn.estimate(data, OMEGA, WIDTHS).value
        both = np.array([pulls(spec.fermion.rho, poisson), pulls(values, gaussian)])
        for side, sign in (("below", -1), ("zero", 0), ("above", 1)):
            found[f"{side} in {name}"] = both[..., np.sign(OMEGA) == sign]
        errors.append(gv.sdev([spec.fermion.rho, values])[..., OMEGA == 0])
        band = gn.bounds(data, OMEGA[::2], WIDTHS[1], cl=0.999)
        bands.append(np.all((band.lower <= poisson[1, ::2]) & (poisson[1, ::2] <= band.upper)))
        if case.density is not None:
            limit = gn.extrapolate(spec)
            found[f"limit in {name}"] = pulls(limit.rho, case.density(OMEGA))[~limit.flagged]
            found[f"flagged in {name}"] = limit.flagged
            found[f"width in {name}"] = gv.sdev(limit.rho) / (case.density(_COMB).max() or 1)
    if not is_baryon:
        # Such slices do not locate the tails of the spectrum, which the exact G(iw) does.
        found["coarse" if case.beta >= case.slices else "fine"] = errors[0] / errors[1]
    return found | {"bounds": bands}


def whole_axis(study):
    get = Results(study, measure, Fermion.numbered, 20 * CELLS)

    def both(name, **at):
        return get(f"{name} in time", f"{name} in frequency", **at)

    sides = ("below", "zero", "above")
    get.by_cell(
        "Within 2 sigma below / at / above zero",
        lambda **at: " / ".join(coverage(both(x, **at)) for x in sides),
        FAMILIES,
        NOISE_LEVELS,
    )
    get.by_cell(
        "The limit within 2 sigma / median error over the peak / flagged",
        lambda **at: " / ".join(
            [
                coverage(both("limit", **at)),
                median(both("width", **at)),
                f"{np.mean(np.r_[both('flagged', **at), 0]):.0%}",
            ]
        ),
        FAMILIES[:-1],
        NOISE_LEVELS,
    )
    get.summary([f"{x} in {name}" for x in (*sides, "limit") for name in ("time", "frequency")])
    for slices in ("fine", "coarse"):
        if len(ratios := get(slices)):
            print(
                f"errors at zero, in {slices} time slices over in frequency: median "
                f"{median(ratios)}, {np.mean(ratios > 2):.1%} above 2, largest {ratios.max():.2f}"
            )
    print(f"bounds at cl=0.999 hold in {get('bounds').mean():.1%} of the cases")


STUDIES = (whole_axis,)
