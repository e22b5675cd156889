"""From a correlator to smeared spectral densities."""

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from typing import Any, overload

import gvar as gv
import numpy as np
from numpy.typing import ArrayLike

from .._support.errors import DataError, require_choice, warn
from .._support.memory import require_memory
from .._support.parallel import Runner
from .._support.types import (
    BOSON_MAPS,
    METHODS,
    STATISTICS,
    BosonMap,
    Floats,
    GVars,
    Method,
    Statistics,
)
from ..data import channels, checks
from ..data.channels import Checked, Data, Key
from ..data.matsubara import Constraint, constrained
from ..data.measurement import Measurement, merge_sources
from ..data.positivity import Positivity, fit_positive, positivity_error
from ..data.validity import warn_outside_calibration
from ..interpolation.maps import form_of
from ..uncertainty.draws import opposite_pairs, paired, require_draws, whitened_draws
from ..uncertainty.response import linear_part, remainders
from ..uncertainty.rough_field import with_rough_error
from .densities import Density, Reconstruction, Samples
from .pipeline import Job, Outcome, SplineSamples, run
from .spline import SplineTransform

# The paper's. Finer costs time, and the spline's own error already dominates.
_SPLINE_REFINEMENT = 25


@overload
def reconstruct(
    corr: Data,
    omega: ArrayLike,
    epsilon: ArrayLike,
    *,
    nboot: int = ...,
    seed: int = ...,
    method: Method = ...,
    nodes: int | Mapping[Statistics, int] | None = ...,
    boson_map: BosonMap = ...,
    constraints: Sequence[Constraint] = ...,
    emin: float | None = ...,
    emax: float | None = ...,
    executor: Executor | None = ...,
    progress: bool | None = ...,
) -> Reconstruction: ...
@overload
def reconstruct(
    corr: Mapping[Key, Data],
    omega: ArrayLike,
    epsilon: ArrayLike,
    *,
    nboot: int = ...,
    seed: int = ...,
    method: Method = ...,
    nodes: int | Mapping[Statistics, int] | None = ...,
    boson_map: BosonMap = ...,
    constraints: Mapping[Key, Sequence[Constraint]] = ...,
    emin: float | None = ...,
    emax: float | None = ...,
    executor: Executor | None = ...,
    progress: bool | None = ...,
) -> dict[Key, Reconstruction]: ...
def reconstruct(
    corr: Data | Mapping[Key, Data],
    omega: ArrayLike,
    epsilon: ArrayLike,
    *,
    nboot: int = 500,
    seed: int = 0,
    method: Method = "spectral",
    nodes: int | Mapping[Statistics, int] | None = None,
    boson_map: BosonMap = "z",
    constraints: Sequence[Constraint] | Mapping[Key, Sequence[Constraint]] = (),
    emin: float | None = None,
    emax: float | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> Any:
    """Smeared spectral densities as GVars, from a Wertevorrat on every bootstrap sample.

    rho(omega) = integral dE (1 +- exp(-tp E)) w(E) exp(-(E - omega) tmin)
    [d(omega - E) +- d(omega + E)], with d(x) = epsilon / (pi (x^2 + epsilon^2)).

    Args:
        corr: A `Correlator`, a `Matsubara`, or a fermion and boson pair of them. A dictionary of
            these is resampled together, and gives a dictionary of results.
        omega, epsilon: The energies and the smearing widths.
        nboot, seed: The number of bootstrap samples, and their seed.
        method: "spectral" Fourier coefficients, or the paper's "spline".
        nodes: The number of Matsubara nodes, for both statistics or as a dictionary. By default,
            as many as the noise resolves.
        boson_map: "z" interpolates z G(z); "sqrt" is the paper's map.
        constraints: Further known values of G; for a dictionary, a dictionary of them.
        emin, emax: Assume that there is no weight outside these energies.
        executor: Any `concurrent.futures` executor. It does not change the result.
        progress: Show a progress bar. By default, for long runs on a terminal.

    Returns:
        A `Reconstruction`, or a dictionary of them.

    Raises:
        PositivityError: If no positive spectrum fits. The message names settings that do.
    """
    require_choice("method", method, METHODS)
    require_choice("boson_map", boson_map, BOSON_MAPS)
    omega, epsilon = checks.float_vector("omega", omega), checks.smearing_widths(epsilon)
    runner, is_many = Runner(executor, progress), isinstance(corr, Mapping)
    given: dict[Any, Checked] = channels.checked_together(
        corr if isinstance(corr, Mapping) else {None: corr}
    )
    known = _constraints_by_channel(constraints, given, is_many)
    require_draws(nboot, seed)
    require_memory(nboot, 2 * len(given) * len(omega) * len(epsilon))
    settings = {
        "nboot": int(nboot),
        "seed": int(seed),
        "method": method,
        "nodes": _node_counts(nodes),
        "boson_map": boson_map,
        "emin": emin,
        "emax": emax,
    }

    measurements = [channels.measurement(data) for data in given.values()]
    measurements = [
        constrained(each, known[key]) if known[key] else each
        for key, each in zip(given, measurements, strict=True)
    ]
    prepared = []
    halves = whitened_draws(measurements, nboot, seed)
    for (key, data), measurement, half in zip(given.items(), measurements, halves, strict=True):
        try:
            prepared.append(
                _Channel.of(data, known[key], measurement, half, omega, epsilon, settings)
            )
        except DataError as error:
            raise (type(error)(f"{key!r}: {error}") if is_many else error) from None

    jobs = [channel.job for channel in prepared]
    if len(jobs) > 1:
        outcomes = list(runner.map(partial(run, runner=Runner()), jobs, "correlators"))
    else:
        outcomes = [run(jobs[0], runner)]
    nonlinear, units = remainders([outcome.response for outcome in outcomes])
    results = [
        channel.result(outcome, remainder, units)
        for channel, outcome, remainder in zip(prepared, outcomes, nonlinear, strict=True)
    ]
    return dict(zip(given, results, strict=True)) if is_many else results[0]


@dataclass(frozen=True)
class _Channel:
    """One correlator: the job that workers get, and the GVars that stay here."""

    data: Checked
    constraints: tuple[Constraint, ...]
    measurement: Measurement
    positivity: Positivity
    job: Job
    omega: Floats
    epsilon: Floats
    settings: dict[str, Any]

    @classmethod
    def of(
        cls,
        data: Checked,
        constraints: tuple[Constraint, ...],
        measurement: Measurement,
        half_of_draws: Floats,
        omega: Floats,
        epsilon: Floats,
        settings: dict[str, Any],
    ) -> "_Channel":
        basis = measurement.basis.bounded(settings["emin"], settings["emax"])
        basis.kernel.undamping(omega)
        is_spline = settings["method"] == "spline"
        transform = SplineTransform(basis, _SPLINE_REFINEMENT) if is_spline else None
        fit, positivity = fit_positive(measurement, basis)
        if not positivity.passed:
            error = positivity_error(measurement, basis, positivity)
            if not is_spline:
                raise error
            warn(f"The errors of this result mean nothing. {error}")
        warn_outside_calibration(measurement, omega, epsilon)
        draws, spline = paired(half_of_draws, fit.rotation, settings["nboot"]), None
        if transform is not None:
            # The spline also sees the directions that no spectrum does.
            whitened = opposite_pairs(half_of_draws, settings["nboot"])
            whitened += (draws.values - whitened @ fit.rotation.T) @ fit.rotation
            spline = SplineSamples(transform, measurement.displaced(whitened))
        job = Job(
            fit=fit,
            draws=draws,
            z=(omega + 1j * epsilon[:, None]).ravel(),
            boson_map=settings["boson_map"],
            counts=settings["nodes"],
            is_positive=positivity.passed,
            needs_scale_slope=channels.scale_deviation(data) is not None,
            spline=spline,
        )
        settings = {**settings, "emin": basis.emin, "emax": basis.emax}
        return cls(data, constraints, measurement, positivity, job, omega, epsilon, settings)

    def result(self, outcome: Outcome, remainder: GVars, remainder_units: GVars) -> Reconstruction:
        bands, basis = outcome.bands, self.measurement.basis
        rho = linear_part(outcome.response, self.measurement, self.job.fit.rotation) + remainder
        statistical = outcome.response.sdev
        if self.job.needs_scale_slope:
            slopes = np.hstack([band.scale_slope for band in bands.values()])
            rho = rho + slopes * channels.scale_deviation(self.data)
            statistical = gv.sdev(rho)

        half_width = np.hstack([np.hypot(b.half_width, b.widening) for b in bands.values()])
        shape = (len(bands), len(self.epsilon), len(self.omega))
        centre, statistical, half_width = (
            array.reshape(shape) for array in (outcome.response.mean, statistical, half_width)
        )
        rho, units = with_rough_error(rho, half_width, self.omega, self.epsilon)
        densities = {}
        for index, (statistics, band) in enumerate(bands.items()):
            own = band.half_width.reshape(shape[1:])
            middle = _band_middle(centre[index], own, half_width[index])
            samples = Samples(
                band.parameters,
                form_of(statistics, self.job.boson_map),
                self.job.z.reshape(shape[1:]),
                basis.kernel,
                band.pick,
                int(np.count_nonzero(basis.matsubara_frequencies(statistics))),
            )
            densities[statistics] = Density(
                statistics=statistics,
                omega=self.omega,
                epsilon=self.epsilon,
                rho=rho[index],
                lower=middle - half_width[index],
                upper=middle + half_width[index],
                statistical=statistical[index],
                widened=(half_width[index] - own) / np.maximum(half_width[index], 1e-300),
                nodes=1j * band.parameters.nodes,
                samples=samples,
                kernel=basis.kernel,
            )
        own_sources = {"bootstrap": remainder_units, "Wertevorrat": units}
        return Reconstruction(
            omega=self.omega,
            epsilon=self.epsilon,
            densities=densities,
            sources=merge_sources(self.measurement.all_sources, own_sources),
            positivity=self.positivity,
            data=self.data,
            constraints=self.constraints,
            settings=self.settings,
            notes=channels.covariance_notes(self.measurement),
            extremes=outcome.extremes,
        )


def _band_middle(centre: Floats, own: Floats, half_width: Floats) -> Floats:
    """Widening does not take a band across zero; it grows on the other side instead."""
    one_signed = np.abs(centre) >= own * (1 - 1e-9)
    return np.where(one_signed, np.copysign(np.maximum(np.abs(centre), half_width), centre), centre)


def _node_counts(nodes: int | Mapping[Statistics, int] | None) -> dict[Statistics, int]:
    if nodes is None:
        return {}
    counts = dict(nodes) if isinstance(nodes, Mapping) else dict.fromkeys(STATISTICS, nodes)
    for statistics, count in counts.items():
        require_choice("Each key of nodes", statistics, STATISTICS)
        if not isinstance(count, int | np.integer) or count < 1:
            raise ValueError(f"nodes must be a positive number of nodes, not {count!r}.")
    return counts


def _constraints_by_channel(
    constraints: Any, channels: Mapping[Any, Checked], is_many: bool
) -> dict[Any, tuple[Constraint, ...]]:
    if not is_many:
        constraints = {None: constraints}
    elif constraints and not (
        isinstance(constraints, Mapping) and set(constraints) <= set(channels)
    ):
        raise TypeError("For a dictionary of correlators, give constraints under the same keys.")
    known = {key: tuple((constraints or {}).get(key, ())) for key in channels}
    if not all(isinstance(each, Constraint) for group in known.values() for each in group):
        raise TypeError("constraints must be a list of Constraint.")
    return known
