"""From a correlator to certified bounds."""

from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike

from .._support.errors import DataError, PositivityError, require_choice
from .._support.gvars import combine
from .._support.memory import require_memory
from .._support.parallel import Runner, chunks
from .._support.types import STATISTICS, Floats, Statistics
from ..data import channels, checks
from ..data.channels import Checked, Data, Key
from ..data.measurement import Measurement
from ..data.positivity import fit_positive, positivity_error
from ..spectra.basis import Basis
from ..spectra.poisson import Kernel
from .edges import SIGNS, Edges, Region, certify_block
from .intervals import Bounds, Edge
from .targets import SHAPES, FunctionTarget, Target

# More share the cost of a proof's setup; fewer spread better over workers.
_POINTS_PER_TASK = 25
_REASONS = (
    "the data allow unlimited weight at high energy, where the kernel is not damped enough. Set "
    "emax, use the damped kernel, or with an oscillating tower change tmin by one",
    "the data allow unlimited weight near zero energy, or the kernel diverges there. Set emin",
    "the dual inequality could not be verified in float64. Set emin and emax closer together",
)


@overload
def bounds(
    corr: Data,
    omega: ArrayLike | None = ...,
    epsilon: ArrayLike | None = ...,
    *,
    statistics: Statistics | None,
    cl: float = ...,
    kernel: str | Callable[..., ArrayLike] = ...,
    damped: bool | None = ...,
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
    statistics: Statistics | None,
    cl: float = ...,
    kernel: str | Callable[..., ArrayLike] = ...,
    damped: bool | None = ...,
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
    statistics: Statistics | None,
    cl: float = 0.95,
    kernel: str | Callable[..., ArrayLike] = "poisson",
    damped: bool | None = None,
    emin: float | None = None,
    emax: float | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> Any:
    """Proven bounds on a smeared density, over all positive spectra that fit the data.

    The quantity is the integral over E of (1 +- exp(-tp E)) w(E) times the kernel. With the
    defaults it is that of `reconstruct`. The bounds hold at all points at once.

    Args:
        corr: As for `reconstruct`.
        omega, epsilon: The energies and the smearing widths. A function may do without them.
        statistics: "fermion" or "boson". A step or a function may take None: no thermal factor.
        cl: The confidence level.
        kernel: "poisson" or "gaussian", each with its mirror image; "step", the weight below omega
            with a Gaussian edge; or a function of an array of energies, `f(E, omega, epsilon)`, or
            `f(E)` if no points are given.
        damped: Whether the kernel has the factor exp(-(E - omega) tmin). By default only the
            Poisson kernel does, because without it and without `emax` it has no upper bound.
        emin, emax: Assume that there is no weight outside these energies.
        executor, progress: As for `reconstruct`.

    Returns:
        `Bounds`, or a dictionary of them.

    Raises:
        PositivityError: If no positive spectrum lies in the confidence region.
    """
    if not 0 < cl < 1:
        raise ValueError(f"cl must lie between 0 and 1, such as 0.95, not {cl!r}.")
    if not callable(kernel):
        require_choice("kernel", kernel, SHAPES)
    if statistics is not None or kernel in ("poisson", "gaussian"):
        require_choice("statistics", statistics, STATISTICS)
    if callable(kernel) and omega is None and epsilon is None:
        if damped:
            raise ValueError("The damping factor needs omega. Put the factor into your function.")
        kernel, omega, epsilon = partial(_of_energy_alone, kernel), np.zeros(1), np.zeros(1)
    else:
        omega, epsilon = checks.float_vector("omega", omega), checks.smearing_widths(epsilon)
    require_memory(0, 2 * len(omega) * len(epsilon))
    request = _Request(
        omega, epsilon, statistics, cl, kernel, kernel == "poisson" if damped is None else damped
    )
    runner = Runner(executor, progress)
    if isinstance(corr, Mapping):
        given = channels.checked_together(corr).items()
        return {key: _bounds(data, request, emin, emax, runner) for key, data in given}
    return _bounds(channels.checked(corr), request, emin, emax, runner)


def _of_energy_alone(function: Callable[[Floats], Any], energies: Floats, *_: float) -> Any:
    return function(energies)


@dataclass(frozen=True)
class _Request:
    omega: Floats
    epsilon: Floats
    statistics: Statistics | None
    cl: float
    shape: str | Callable[..., ArrayLike]
    damped: bool

    def target(self, kernel: Kernel, first_time: float) -> Target:
        kernel = kernel if self.damped else replace(kernel, damping=0.0)
        kernel.undamping(self.omega)
        if callable(self.shape):
            return FunctionTarget("function", self.statistics, kernel, first_time, self.shape)
        return Target(self.shape, self.statistics, kernel, first_time)


def _bounds(
    data: Checked, request: _Request, emin: float | None, emax: float | None, runner: Runner
) -> Bounds:
    given = channels.measurement(data)
    measurement, notes = _usable(given, emax)
    basis, noise = measurement.basis.within(emin, emax), measurement.noise
    fit, positivity = fit_positive(measurement, basis)
    limit = noise.quantile(request.cl)
    if not positivity.passed:
        raise positivity_error(given, basis, positivity)
    if fit.chi2 >= limit:
        raise PositivityError(
            f"No positive spectrum lies in the region of cl={request.cl:g}: the best one has "
            f"{positivity}. Valid data do this with a probability below 1 - cl. Raise cl or tmin."
        )
    channels.warn_of_heavy_tails(data)
    sdev = np.sqrt(np.diag(measurement.covariance))
    region = Region(
        fit, noise.whitener, measurement.mean, sdev, np.sqrt(limit), _repair_rows(basis, noise.bins)
    )
    target = request.target(given.basis.kernel, basis.kernel.damping)

    order = np.argsort(request.omega)
    blocks = [
        request.omega[order][part] + 1j * width
        for width in request.epsilon
        for part in chunks(len(order), _POINTS_PER_TASK)
    ]
    parts: list[Edges] = list(
        runner.map(partial(certify_block, region=region, target=target), blocks, "bounds")
    )
    shape = (len(request.epsilon), len(order))

    def joined(name: str) -> Floats:
        array = np.concatenate([getattr(part, name) for part in parts])
        return array.reshape(*shape, *array.shape[1:])[:, np.argsort(order)]

    certified, attained, duals, slopes, causes = map(
        joined, ("certified", "attained", "duals", "scale_slopes", "causes")
    )
    scale, dropped = channels.scale_deviation(data), len(given.mean) - len(measurement.mean)
    edges = []
    for side, sign in enumerate(SIGNS):
        value, coefficients = sign * certified[..., side] + 0.0, sign * duals[..., side, :]
        gvars = (
            combine(coefficients.reshape(value.size, -1), measurement.deviations).reshape(shape)
            + value
        )
        if scale is not None:
            gvars = gvars + slopes[..., side] * scale
        if measurement.normalisation is not None:
            gvars = gvars + np.where(np.isfinite(value), value, 0) * measurement.normalisation
        padded = np.pad(coefficients, [(0, 0), (0, 0), (dropped, 0)])
        edges.append(Edge(value, gvars, padded, sign * attained[..., side]))
    return Bounds(
        omega=request.omega,
        epsilon=request.epsilon,
        statistics=request.statistics,
        cl=float(request.cl),
        lower_edge=edges[0],
        upper_edge=edges[1],
        reasons=tuple(
            _REASONS[cause] for cause in np.unique(causes[np.isinf(certified)]).astype(int)
        ),
        sources=measurement.all_sources,
        shape=target.shape,
        kernel=target.kernel,
        emin=basis.emin,
        emax=basis.emax,
        chi2_limit=limit * noise.inflation,
        positivity=positivity,
        data=data,
        notes=(*channels.covariance_notes(measurement, inflated=False), *notes),
    )


def _usable(measurement: Measurement, emax: float | None) -> tuple[Measurement, list[str]]:
    """The data in the form that the proof needs, and notes on what was changed."""
    notes = []
    if measurement.basis.towers == 2 and len(set(measurement.basis.times % 2)) < 2:
        raise DataError("These times cannot tell the towers apart. Include even and odd times.")
    if measurement.svdcut is not None and measurement.svdcut < 0:
        measurement = replace(measurement, svdcut=-measurement.svdcut)
        notes.append(
            "the proof needs every mode, so those below the negative svdcut are raised to it"
        )
    while measurement.basis.towers_cancel and (emax is None or np.isinf(emax)):
        # Every valid dual has a zero there, so leaving the time out loses nothing.
        basis = measurement.basis
        notes.append(f"t={basis.times[0]} is unused: there the towers can cancel without limit")
        later = Basis.in_time(basis.times[1:], basis.tp, basis.s, basis.spacing)
        measurement = replace(
            measurement, values=measurement.values[1:], basis=later, fluctuations=None
        )
    return measurement, notes


def _repair_rows(basis: Basis, bins: Floats) -> Floats:
    """The data, or bins of them, in which both towers have the same sign; made positive."""
    if basis.towers == 2:
        opposed = basis.s[0] * basis.s[1] * (-1.0) ** basis.times < 0
        bins = bins[~np.any(bins[:, opposed], axis=1)]
    return np.sign(basis.s[0]) * bins
