"""A closure test with the times, period and covariance of the user's own correlator."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import gvar as gv
import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._support.errors import ContradictionError, PositivityError
from .._support.parallel import Runner
from .._support.report import table
from .._support.types import Floats
from ..data.correlator import Correlator
from ..data.data_fit import DataFit
from ..data.times.time_slices import TimeSlices
from ..problem.axis import Side
from ..problem.operators import Weight
from ..problem.positive_fit import PositiveFit
from ..results.reconstruction.reconstruct import reconstruct
from .families import FAMILIES, Spectrum, random_spectrum


@dataclass(frozen=True, repr=False, eq=False)
class Closure:
    """The outcome of a closure test. Arrays have the shape [trial, statistics, epsilon, omega]."""

    families: tuple[str, ...]
    """The family of each trial that passed the positivity test."""
    pulls: Floats
    """(result - truth) / error."""
    relative_errors: Floats
    """Error over the largest true value at the same epsilon."""
    refused: int
    """Trials that the positivity test or an assumption refused, although they were valid."""
    flagged: NDArray[np.bool_] | bool = False
    """Values that do not count: flagged ones, and limits of a spectrum that has no `density`."""
    is_assumed: bool = False

    @property
    def _is_usable(self) -> NDArray[np.bool_]:
        return ~np.broadcast_to(self.flagged, np.shape(self.pulls))

    @property
    def coverage(self) -> float:
        """The fraction of results within two sigma of the truth."""
        return float(np.mean(np.abs(self.pulls[self._is_usable]) < 2))

    def __str__(self) -> str:
        families = np.array(self.families)
        groups = {name: families == name for name in dict.fromkeys(self.families)}
        rows = []
        for name, chosen in {**groups, "all": np.ones(len(families), dtype=bool)}.items():
            is_usable = self._is_usable[chosen]
            pulls, errors = (x[chosen][is_usable] for x in (abs(self.pulls), self.relative_errors))
            rows.append([name, str(chosen.sum()), "-", "-", "-"])
            if len(pulls):
                found = np.mean(pulls < 2), pulls.max(), np.median(errors)
                rows[-1][2:] = map(format, found, (".1%", ".1f", ".2%"))
        header = ["family", "trials", "within 2 sigma", "largest pull", "median error / peak"]
        lines = [table(header, rows), f"{self.refused} trials refused by the positivity test"]
        if self.is_assumed:
            lines[1] += (
                f" or the assumption; {np.mean(self.flagged):.0%} of the values do not count"
            )
        return "\n".join(lines)


def closure_test(
    corr: Correlator,
    omega: ArrayLike,
    epsilon: ArrayLike,
    *,
    trials: int = 24,
    spectra: Sequence[Spectrum] | None = None,
    seed: int = 0,
    **options: Any,
) -> Closure:
    """Reconstruct known spectra from mock data like `corr`, and compare with the truth.

    The mock data have the times, `tp`, `s`, relative errors, correlations and number of samples of
    `corr`. The trials go in turn through `spectra` (in lattice units), by default through random
    ones of every family that start at the mass of `corr`, or for a signed weight differences of
    two. A backward tower has the same spectrum. `options` go to `reconstruct`. With `assume`,
    `epsilon` may be 0; give `spectra` that have any threshold or shape which it states.
    """
    if trials < 1 or (spectra is not None and not len(spectra)):
        raise ValueError("A closure test needs at least one trial and one spectrum.")
    model = corr.measurement.model
    if not isinstance(model, TimeSlices) or model.pairs > 1 or model.averaging is not None:
        raise ValueError("A closure test takes a plain Correlator, without thousands of times.")
    # The families are in lattice units, which for other times are those of their step.
    step = 1.0 if corr.times.dtype.kind == "i" else model.step
    spacing = model.spacing * step
    fit = DataFit.plain(corr.measurement).fit
    own = _normal_tower(fit, model, step)
    values, vectors = np.linalg.eigh(gv.evalcorr(corr.data))
    relative = (gv.sdev(corr.data) / _envelope(own, corr, step))[:, None] * vectors
    relative *= np.sqrt(np.maximum(values, 0))
    names = [name for name in FAMILIES if name != "staggered" or corr.s[1]]
    mass = float(np.clip((model.dominant_energy(fit) - model.shift) * spacing, 0.05, 2.5))
    rng = np.random.default_rng(seed)

    families, pulls, errors, flagged = [], [], [], []
    for trial in Runner(progress=None).map(int, range(trials), "closure test"):
        family = "given" if spectra else names[trial % len(names)]
        spectrum = (
            spectra[trial % len(spectra)]
            if spectra
            else random_spectrum(family, seed=int(rng.integers(2**31)), mass=mass)
        )
        if corr.signed and not spectra:
            spectrum = _less(
                spectrum, random_spectrum(family, seed=trial, mass=mass + rng.uniform(0, 0.3))
            )
        mock = _mock_correlator(corr, spectrum, relative, rng, step)
        try:
            spec = reconstruct(
                mock, omega, epsilon, **{"seed": trial, "progress": False, **options}
            )
        except (PositivityError, ContradictionError):
            continue
        rho = np.array([density.rho for density in spec.densities.values()])
        truth = np.array([d.smear(*_states(spectrum, corr, step)) for d in spec.densities.values()])
        flagged.append(np.array([x.flagged for x in spec.densities.values()]))
        if spectrum.density is None:
            flagged[-1][:, spec.epsilon == 0] = True
        elif (is_limit := spec.epsilon == 0).any():
            unit = model.spacing * step
            limit = unit * spectrum.density(np.maximum(spec.omega - model.offset, 1e-30) * unit)
            for values, name in zip(truth, spec.densities, strict=True):
                values[is_limit] = limit * spec.kernel.thermal(spec.omega, name)
        families.append(family)
        pulls.append((gv.mean(rho) - truth) / np.maximum(gv.sdev(rho), 1e-300))
        errors.append(gv.sdev(rho) / np.maximum(np.abs(truth).max(axis=-1, keepdims=True), 1e-300))
    if not families:
        raise PositivityError(
            "Every trial failed the positivity test, or contradicted `assume`. Check `spectra` and "
            "emax."
        )
    found = np.array(pulls), np.array(errors), trials - len(families), np.array(flagged)
    return Closure(tuple(families), *found, options.get("assume") is not None)


def _less(spectrum: Spectrum, other: Spectrum) -> Spectrum:
    energies = np.r_[spectrum.energies, other.energies]
    return replace(spectrum, energies=energies, weights=np.r_[spectrum.weights, -other.weights / 2])


def _states(spectrum: Spectrum, corr: Correlator, step: float) -> tuple[Floats, Floats]:
    """As results of `corr` have them."""
    model = corr.checked.model
    energies, weights = spectrum.energies / (model.spacing * step), spectrum.weights
    if model.whole_axis:
        energies, weights = (
            np.r_[energies, -energies],
            np.tile(weights * Side(beta=model.axis.factors.beta).occupancy(energies), 2),
        )
    return energies + model.offset, weights


def _normal_tower(fit: PositiveFit, model: TimeSlices, step: float) -> Spectrum:
    """The best fit in lattice units, without states that only the first time sees."""
    best = fit.envelopes(fit.best_amounts[None], Weight())
    energies = np.minimum((best.energies[best.states[0]] - model.shift) * model.spacing * step, 10)
    undamping = np.exp(energies * model.times[0] / step + model.shift * model.axis.factors.damping)
    return Spectrum(energies, best.weights[0] * undamping + 1e-300)


def _envelope(spectrum: Spectrum, corr: Correlator, step: float) -> Floats:
    sizes = replace(spectrum, weights=np.abs(spectrum.weights))
    return sizes.correlator(corr.times / step, tp=corr.tp and abs(corr.tp) / step, s=(1, 0))


def _mock_correlator(
    corr: Correlator, spectrum: Spectrum, relative: Floats, rng: np.random.Generator, step: float
) -> Correlator:
    measurement = corr.measurement
    tp = corr.tp and corr.tp * (corr.backward or 1) / step
    exact = spectrum.correlator(corr.times / step, tp=tp, s=corr.s)
    factor = _envelope(spectrum, corr, step)[:, None] * relative
    if np.isinf(measurement.nconfig):
        data = gv.gvar(exact + factor @ rng.normal(size=len(factor)), factor @ factor.T)
    else:
        count = int(measurement.nconfig)
        data = exact + np.sqrt(count) * rng.normal(size=(count, len(factor))) @ factor.T
    return Correlator(
        data,
        tp=corr.tp,
        tdata=corr.times.tolist(),
        s=corr.s,
        backward=corr.backward,
        tmax=corr.tmax,
        svdcut=measurement.svdcut,
        nconfig=measurement.nconfig,
        binsize=1,
        signed=corr.signed,
        whole_axis=corr.whole_axis,
        offset=corr.checked.model.offset or None,
        ainv=1 / corr.checked.model.spacing,
    )
