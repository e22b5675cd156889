"""Ready kernels K, for `estimate` and `bounds`. The result is the integral of w(E) K(E).

Energies are in the units of the correlator's `ainv`. The normalisation of C(t) is yours:
the kernels of a vector current expect w = E^2 R(E) / (12 pi^2), so C(t) in lattice units needs
the factor Z^2 ainv^3, before or after. A mass, or any other number, may be a GVar.

Example:
    >>> print(f"{window(0.3, 0.7)(0.5):.0f} {gaussian()(0.5, 0.5, 0.1):.3f}")
    1 3.989
"""

import inspect
from collections.abc import Callable
from dataclasses import replace
from functools import partial, wraps
from typing import Any, Literal, ParamSpec

import gvar as gv
import numpy as np
from scipy import special

from ._support.errors import require_choice
from ._support.gvars import directions_of
from ._support.stand_in import StandIn
from ._support.types import Floats
from .problem.kernel import TINY_ENERGY, Kernel, Peak

__all__ = [
    "a_mu",
    "cauchy",
    "gaussian",
    "inclusive",
    "r_ratio",
    "step",
    "tau_decay",
    "transport",
    "window",
]

# Constants of nature, in GeV and fm.
_ALPHA, _HBAR_C = 1 / 137.035999, 0.1973269804
_MUON_MASS, _TAU_MASS = 0.1056583755, 1.77693
# Of the quadrature over the photon's momentum. These give a_mu to 1e-5; more only cost time.
_MOMENTA = 200


_Given = ParamSpec("_Given")


def _taking_gvars(make: Callable[_Given, Kernel]) -> Callable[_Given, Kernel]:
    """The kernel is made at their means, and keeps them as its parameters."""

    @wraps(make)
    def made(*given: _Given.args, **named: _Given.kwargs) -> Kernel:
        bound = inspect.signature(make).bind(*given, **named)
        uncertain = {name: x for name, x in bound.arguments.items() if isinstance(x, gv.GVar)}
        bound.arguments.update({name: x.mean for name, x in uncertain.items()})
        shape = make(*bound.args, **bound.kwargs)
        if not uncertain:
            return shape
        parameters = shape.parameters | uncertain
        return replace(
            shape, parameters=parameters, function=partial(_linear, shape.name, parameters)
        )

    return made


def _remade(name: str, parameters: dict[str, Any]) -> Kernel:
    return globals()[name](**{key: x for key, x in parameters.items() if x is not None})


def _linear(name: str, parameters: dict[str, Any], *arguments: Any) -> Any:
    """Its values, as GVars if the parameters are. In a user's function they are numbers."""
    parameters = {key: float(x) if isinstance(x, StandIn) else x for key, x in parameters.items()}
    uncertain = {key: x for key, x in parameters.items() if isinstance(x, gv.GVar)}

    def at(value: Callable[[Any], Any]) -> Any:
        moved = {key: float(value(x)) for key, x in uncertain.items()}
        return _remade(name, parameters | moved)(*arguments)

    values = at(gv.mean)
    for each in directions_of(np.array(list(uncertain.values()), dtype=object)):
        up, down = (at(partial(each.moved, sigmas=x)) for x in (1, -1))
        values = values + (up - down) / 2 * each.unit
    return values


def gaussian(*, positive: bool = False) -> Kernel:
    """A Gaussian of width epsilon at omega, with unit area; if `positive`, unit area on E > 0."""
    if positive:
        return Kernel("gaussian", {"positive": True}, _positive_gaussian, peak=Peak())
    function = partial(_peak, Peak())
    return Kernel("gaussian", {}, function, proven="gaussian", peak=Peak(), has_mirror=True)


def cauchy(power: float = 1) -> Kernel:
    """(1 + ((E - omega) / epsilon)^2)^-power, with unit area. Power 1 is Poisson's kernel."""
    _require(1 <= power <= 20, "power must lie between 1 and 20", power)
    peak, proven = Peak(power), "poisson" if power == 1 else None
    return Kernel(
        "cauchy", {"power": power}, partial(_peak, peak), proven=proven, peak=peak, has_mirror=True
    )


def step() -> Kernel:
    """The weight below omega, with a Gaussian edge of width epsilon. `window` has sharp ones."""
    return Kernel("step", {}, _step, proven="step")


@_taking_gvars
def window(low: Any = None, high: Any = None, *, width: Any = 0.0) -> Kernel:
    """The weight at low <= E < high, with sharp edges or Gaussian ones of that width.

    None leaves a side open, which makes it a step. It takes no omega and epsilon.
    """
    ends = (-np.inf if low is None else low, np.inf if high is None else high)
    _require(ends[0] < ends[1], "low must be below high", (low, high))
    _require(0 <= width < np.inf, "width must not be negative", width)
    parameters = {"low": low, "high": high, "width": width}
    function = partial(_window, *ends, width)
    edges = tuple(x for x in (low, high) if x is not None)
    return Kernel("window", parameters, function, has_points=False, edges=edges)


def r_ratio() -> Kernel:
    """The R-ratio, smeared with a Gaussian (arXiv:2212.08467). It needs `emin`."""
    return Kernel("r_ratio", {}, _r_ratio, peak=Peak())


def transport() -> Kernel:
    """The bosonic rho(E) / E, smeared with a Gaussian and its image; omega may be 0.

    Here rho = (1 - exp(-tp E)) w, so a transport coefficient is a multiple of this at omega = 0.
    """
    return Kernel("transport", {}, _transport, peak=Peak(), statistics="boson")


@_taking_gvars
def tau_decay(
    channel: Literal["transverse", "longitudinal"] = "transverse",
    *,
    smoothing: Any = 0.0,
    mass: Any = None,
) -> Kernel:
    """One current's share of R_tau / (S_EW |V|^2) (arXiv:2308.03125). It needs `emin`.

    With x = E / mass it is 24 pi^2 (1 - x^2)^2 step / (mass^3 x), times 1 + 2 x^2 if transverse,
    and step = 1 / (1 + exp((x - 1) / smoothing)). Without `mass`, energies are in GeV.
    """
    require_choice("channel", channel, ("transverse", "longitudinal"))
    _require(0 <= smoothing < np.inf, "smoothing must not be negative", smoothing)
    _require(mass is None or 0 < mass < np.inf, "mass must be positive", mass)
    return Kernel(
        "tau_decay",
        {"channel": channel, "smoothing": smoothing, "mass": mass},
        partial(_tau_decay, channel == "transverse", smoothing, mass or _TAU_MASS),
        has_points=False,
        needs_scale=mass is None,
    )


@_taking_gvars
def inclusive(w0: Any, power: int = 0, *, smoothing: Any = 0.0) -> Kernel:
    """(w0 - E)^power below w0, as in an inclusive semileptonic decay.

    The step is 1 / (1 + exp((E - w0) / smoothing)), or sharp. It takes no omega and epsilon.
    """
    _require(np.isfinite(w0), "w0 must be a finite energy", w0)
    _require(power in range(10), "power must be a whole number from 0 to 9", power)
    _require(0 <= smoothing < np.inf, "smoothing must not be negative", smoothing)
    return Kernel(
        "inclusive",
        {"w0": w0, "power": int(power), "smoothing": smoothing},
        partial(_inclusive, w0, int(power), smoothing),
        has_points=False,
        edges=() if smoothing else (w0,),
    )


@_taking_gvars
def a_mu(t0: Any = None, t1: Any = None, *, delta: Any = 0.15, mass: Any = None) -> Kernel:
    """The hadronic vacuum polarisation's part of the muon's g - 2, or a window of it in time.

    The window is [tanh((t - t0) / delta) - tanh((t - t1) / delta)] / 2, with times in fm; None
    leaves a side open. Energies are in GeV. It needs `emin`, and for tmin > 0 also `emax`.
    `mass` is the lepton's, by default the muon's.
    """
    ends = [x for x in (t0, t1) if x is not None]
    _require(all(0 <= x < 100 for x in ends), "t0 and t1 are times in fm", (t0, t1))
    _require(len(ends) < 2 or ends[0] < ends[1], "t0 must be before t1", (t0, t1))
    _require(0.005 <= delta < np.inf, "delta must be at least 0.005 fm", delta)
    _require(mass is None or 0 < mass < np.inf, "mass must be positive", mass)
    momenta = _momenta(mass or _MUON_MASS)
    early, late = (
        None if t is None else _up_to(momenta, t / _HBAR_C, delta / _HBAR_C) for t in (t0, t1)
    )
    parameters = {"t0": t0, "t1": t1, "delta": delta if ends else None, "mass": mass}
    function = partial(_a_mu, momenta, early, late)
    return Kernel("a_mu", parameters, function, has_points=False, needs_scale=True)


def _require(condition: bool, rule: str, value: Any) -> None:
    if not condition:
        raise ValueError(f"{rule}, but got {value!r}.")


def _peak(peak: Peak, energies: Floats, omega: float, epsilon: float) -> Floats:
    return peak((energies - omega) / epsilon) / epsilon


def _positive_gaussian(energies: Floats, omega: float, epsilon: float) -> Floats:
    return _peak(Peak(), energies, omega, epsilon) / special.ndtr(omega / epsilon)


def _step(energies: Floats, omega: float, epsilon: float) -> Floats:
    return special.ndtr((omega - energies) / epsilon)


def _window(low: float, high: float, width: float, energies: Floats) -> Floats:
    if width:
        return _step(energies, high, width) - _step(energies, low, width)
    return 1.0 * ((low <= energies) & (energies < high))


def _r_ratio(energies: Floats, omega: float, epsilon: float) -> Floats:
    smeared = _peak(Peak(), energies, omega, epsilon)
    return 12 * np.pi**2 * smeared / np.maximum(energies, TINY_ENERGY) ** 2


def _transport(energies: Floats, omega: float, epsilon: float) -> Floats:
    both = _peak(Peak(), energies, omega, epsilon) + _peak(Peak(), energies, -omega, epsilon)
    return both / np.maximum(energies, TINY_ENERGY)


def _tau_decay(is_transverse: bool, smoothing: float, mass: float, energies: Floats) -> Floats:
    x = np.maximum(energies, TINY_ENERGY) / mass
    edge = special.expit((1 - x) / smoothing) if smoothing else x < 1
    return 24 * np.pi**2 / mass**3 * (1 + 2 * x**2 * is_transverse) * (1 - x**2) ** 2 * edge / x


def _inclusive(w0: float, power: int, smoothing: float, energies: Floats) -> Floats:
    room = w0 - energies
    return room**power * (special.expit(room / smoothing) if smoothing else room > 0)


def _momenta(mass: float) -> tuple[Floats, Floats]:
    """Q^2, and weights such that a_mu is their sum with the subtracted Pi(Q^2)."""
    x, weights = special.roots_sh_legendre(_MOMENTA)
    return mass**2 * x**2 / (1 - x), 4 * _ALPHA**2 * (1 - x) * weights


def _up_to(momenta: tuple[Floats, Floats], end: float, delta: float) -> tuple[Floats, Floats]:
    """Times, and weights such that their sum with C(t) is the part of a_mu before `end`."""
    # The trapezoidal rule in log(t) converges exponentially, once it resolves the edge.
    spacing = min(0.1, delta / (end + delta) / 3)
    t = np.exp(np.arange(np.log(1e-5), np.log(end + 20 * delta), spacing))
    squares, weights = momenta
    x = np.outer(t, np.sqrt(squares)) / 2
    # 1 - (sin(x) / x)^2 cancels at small x.
    deficit = np.where(x < 1e-2, x**2 / 3 * (1 - 2 * x**2 / 15), 1 - np.sinc(x / np.pi) ** 2)
    return t, deficit @ weights * t**3 * spacing * special.expit(2 * (end - t) / delta)


def _a_mu(
    momenta: tuple[Floats, Floats],
    early: tuple[Floats, Floats] | None,
    late: tuple[Floats, Floats] | None,
    energies: Floats,
) -> Floats:
    energies = np.maximum(energies, TINY_ENERGY)[..., None]
    if late is None:
        squares, weights = momenta
        total = 2 * squares / (energies**3 * (energies**2 + squares)) @ weights
    else:
        total = np.exp(-energies * late[0]) @ late[1]
    return total if early is None else total - np.exp(-energies * early[0]) @ early[1]
