"""From a correlator to certified bounds."""

from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike

from .._support.errors import PositivityError
from .._support.gvars import combine
from .._support.memory import require_memory
from .._support.parallel import Runner, chunks
from .._support.types import Floats, Statistics
from ..data import any_input
from ..data.any_input import Checked, Data, Key
from ..data.assumptions import total_note
from ..data.constraints import Constraint, Constraints, constrained, constraints_by_key
from ..data.matrix import in_operators
from ..data.matrix_gain import matrix_note
from ..data.positivity import fit_positive
from ..data.positivity_causes import positivity_error
from ..spectra.basis import Basis
from .edges import SIGNS, Edges, Region, certify_block
from .intervals import Bounds, Edge
from .request import KernelLike, Request, require_points_in_use

# More share the cost of a proof's setup; fewer spread better over workers.
_POINTS_PER_TASK = 25
_REASONS = (
    "the data allow unlimited weight at high energy, where the kernel is not damped enough. Set "
    "emax (on the whole axis emin too), use the damped kernel, or with an oscillating tower change "
    "tmin by one",
    "the data allow unlimited weight near zero energy, or the kernel diverges there. Set emin",
    "the dual inequality could not be verified in float64. Set emin and emax closer together",
)


@overload
def bounds(
    corr: Data,
    omega: ArrayLike | None = ...,
    epsilon: ArrayLike | None = ...,
    *,
    statistics: Statistics | None = ...,
    cl: float = ...,
    kernel: KernelLike = ...,
    damped: bool | None = ...,
    damping: float | None = ...,
    constraints: Constraints = ...,
    emin: float | None = ...,
    emax: float | None = ...,
    executor: Executor | None = ...,
    progress: bool | None = ...,
) -> Bounds: ...
@overload
def bounds(
    corr: Mapping[Key, Data],
    omega: ArrayLike | None = ...,
    epsilon: ArrayLike | None = ...,
    *,
    statistics: Statistics | None = ...,
    cl: float = ...,
    kernel: KernelLike = ...,
    damped: bool | None = ...,
    damping: float | None = ...,
    constraints: Constraints = ...,
    emin: float | None = ...,
    emax: float | None = ...,
    executor: Executor | None = ...,
    progress: bool | None = ...,
) -> dict[Key, Bounds]: ...
def bounds(
    corr: Data | Mapping[Key, Data],
    omega: ArrayLike | None = None,
    epsilon: ArrayLike | None = None,
    *,
    statistics: Statistics | None = None,
    cl: float = 0.95,
    kernel: KernelLike = "poisson",
    damped: bool | None = None,
    damping: float | None = None,
    constraints: Constraints = (),
    emin: float | None = None,
    emax: float | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> Any:
    """Proven bounds on a smeared density, over all positive spectra that fit the data.

    For a signed weight they hold over all spectra within the total that the report states.

    The quantity is the integral over E of (1 +- exp(-tp E)) w(E) times the kernel. With
    `statistics` and the default kernel it is that of `reconstruct`. The bounds hold at all points
    at once.

    Args:
        corr: As for `reconstruct`.
        omega, epsilon: The energies and the smearing widths. A function may do without them.
        statistics: "fermion" or "boson"; or None, for no thermal factor and no mirror image.
        cl: The confidence level.
        kernel: "poisson" or "gaussian", each with its mirror image; "step", the weight below omega
            with a Gaussian edge; one from `kernels`; or a function of an array of energies,
            `f(E, omega, epsilon)`, or `f(E)` if no points are given.
        damped: Whether the kernel has the factor exp(-(E - omega) tmin). By default only the
            Poisson kernel does, because without it and without `emax` it has no upper bound.
        damping: A later time than tmin for that factor, as for `reconstruct`.
        constraints: As for `reconstruct`.
        emin, emax: Assume that there is no weight outside these energies.
        executor, progress: As for `reconstruct`.

    Returns:
        `Bounds`, or a dictionary of them.

    Raises:
        PositivityError: If no positive spectrum lies in the confidence region.
    """
    if not 0 < cl < 1:
        raise ValueError(f"cl must lie between 0 and 1, such as 0.95, not {cl!r}.")
    request = Request.checked(kernel, omega, epsilon, statistics, damped, damping)
    require_points_in_use([request], omega, epsilon)
    require_memory(0, 2 * len(request.z))
    runner, is_many, results = Runner(executor, progress), isinstance(corr, Mapping), {}
    given = any_input.by_key(corr)
    known = constraints_by_key(constraints, given, is_many)
    for key, data in given.items():
        with any_input.naming(key, is_many):
            results[key] = _bounds(data, known[key], request, cl, emin, emax, runner)
    return results if is_many else results[None]


def _bounds(
    data: Checked,
    constraints: tuple[Constraint, ...],
    request: Request,
    cl: float,
    emin: float | None,
    emax: float | None,
    runner: Runner,
) -> Bounds:
    given = any_input.measurement(data)
    measurement, notes = given.usable(emin, emax)
    if measurement.svdcut is not None and measurement.svdcut < 0:
        measurement = replace(measurement, svdcut=-measurement.svdcut)
        notes.append(
            "the proof needs every mode, so those below the negative svdcut are raised to it"
        )
    measurement = constrained(measurement, constraints)
    basis = measurement.basis.within(emin, emax)
    measurement = measurement.resolvable(basis)
    noise = measurement.noise
    fit, positivity = fit_positive(measurement, basis)
    limit = noise.quantile(cl)
    if not positivity.passed:
        raise positivity_error(measurement if constraints else given, basis, positivity)
    if fit.chi2 >= limit:
        raise PositivityError(
            f"No positive spectrum lies in the region of cl={cl:g}: the best one has "
            f"{positivity}. Valid data do this with a probability below 1 - cl. Raise cl or tmin."
        )
    any_input.warn_of_heavy_tails(data)
    sdev = np.sqrt(np.diag(measurement.covariance))
    region = Region(
        fit, noise.whitener, measurement.mean, sdev, np.sqrt(limit), _repair_rows(basis, noise.bins)
    )
    target = request.target(data, given.basis.kernel, basis.kernel)
    errors = any_input.subject(data).errors

    order = np.argsort(request.omega)
    blocks = [
        request.omega[order][part] + 1j * width
        for width in request.epsilon
        for part in chunks(len(order), _POINTS_PER_TASK)
    ]
    task = partial(certify_block, region=region, target=target, errors=list(errors))
    parts: list[Edges] = list(runner.map(task, blocks, "bounds"))
    shape = (len(request.epsilon), len(order))

    def joined(name: str) -> Floats:
        array = np.concatenate([getattr(part, name) for part in parts])
        return array.reshape(*shape, *array.shape[1:])[:, np.argsort(order)]

    certified, attained, duals, slopes, causes = map(
        joined, ("certified", "attained", "duals", "slopes", "causes")
    )
    unused = ~np.isin(given.basis.times, basis.times)
    edges = []
    for side, sign in enumerate(SIGNS):
        value, coefficients = sign * certified[..., side] + 0.0, sign * duals[..., side, :]
        gvars = (
            combine(coefficients.reshape(value.size, -1), measurement.deviations).reshape(shape)
            + value
        )
        for i, deviation in enumerate(errors.values()):
            gvars = gvars + slopes[..., side, i] * deviation
        if measurement.normalisation is not None:
            gvars = gvars + np.where(np.isfinite(value), value, 0) * measurement.normalisation
        places = np.repeat(np.searchsorted(basis.times, given.basis.times[unused]), basis.pairs)
        padded = np.insert(coefficients, places * basis.pairs, 0, axis=-1)
        edges.append(Edge(value, gvars, in_operators(data, padded), sign * attained[..., side]))
    finite = request.z[np.isfinite(certified).all(axis=-1).ravel()]
    return Bounds(
        omega=request.omega,
        epsilon=request.epsilon,
        statistics=request.statistics,
        cl=float(cl),
        lower_edge=edges[0],
        upper_edge=edges[1],
        reasons=tuple(
            _REASONS[cause] for cause in np.unique(causes[np.isinf(certified)]).astype(int)
        ),
        sources=measurement.all_sources,
        shape=request.shape.proven or request.shape.name,
        kernel=target.kernel,
        emin=basis.emin,
        emax=basis.emax,
        chi2_limit=limit * noise.inflation,
        positivity=positivity,
        data=data,
        notes=(
            *any_input.covariance_notes(measurement, inflated=False),
            *notes,
            *matrix_note(data, basis, fit, basis.weight, target.values, request.z),
        ),
        constraints=constraints,
        assumed=total_note(fit, basis.weight, target.values, finite, limit - fit.chi2),
    )


def _repair_rows(basis: Basis, bins: Floats) -> Floats:
    """The time slices, or bins of them, in which all towers have the same sign; made positive."""
    bins = bins[:, : bins.shape[1] - basis.extra_rows]
    if basis.pairs > 1:
        bins = bins[:, :: basis.pairs]
    bins = bins[bins.any(axis=1)]
    if basis.whole_axis and not len(basis.times):
        bins = bins[~np.any(bins[:, ~basis.matsubara.imaginary], axis=1)]
    if basis.oscillates:
        bins = bins[~np.any(bins[:, basis.opposed], axis=1)]
    if basis.backward < 0:
        # The two towers have opposite signs, and agree on an earlier time minus a later one.
        bins = bins[np.argsort(bins.argmax(axis=1))]
        bins = bins / bins.sum(axis=1, keepdims=True)
        half = len(bins) // 2
        bins = np.vstack(
            [bins[:half] - bins[::-1][:half], bins[:-1] - bins[-1], bins[0] - bins[1:]]
        )
    return np.sign(basis.s[0]) * bins
