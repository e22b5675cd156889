"""Ready kernels K, for `estimate` and `bounds`. The result is the integral of w(E) K(E).

Energies are in the units of the correlator's `ainv`. The normalisation of C(t) is yours:
the kernels of a vector current expect w = E^2 R(E) / (12 pi^2), so C(t) in lattice units needs
the factor Z^2 ainv^3, before or after.

Example:
    >>> print(f"{window(0.3, 0.7)(0.5):.0f} {gaussian()(0.5, 0.5, 0.1):.3f}")
    1 3.989
"""

from functools import partial
from typing import Any, Literal

import numpy as np
from scipy import special

from ._support.errors import require_choice
from ._support.types import Floats
from .spectra.shapes import TINY_ENERGY, Peak, Shape

__all__ = ["a_mu", "cauchy", "gaussian", "r_ratio", "step", "tau_decay", "transport", "window"]

# Constants of nature, in GeV and fm.
_ALPHA, _HBAR_C = 1 / 137.035999, 0.1973269804
_MUON_MASS, _TAU_MASS = 0.1056583755, 1.77693
# Of the quadrature over the photon's momentum. These give a_mu to 1e-5; more only cost time.
_MOMENTA = 200


def gaussian(*, positive: bool = False) -> Shape:
    """A Gaussian of width epsilon at omega, with unit area; if `positive`, unit area on E > 0."""
    if positive:
        return Shape("gaussian", {"positive": True}, _positive_gaussian, peak=Peak())
    function = partial(_peak, Peak())
    return Shape("gaussian", {}, function, proven="gaussian", peak=Peak(), has_mirror=True)


def cauchy(power: float = 1) -> Shape:
    """(1 + ((E - omega) / epsilon)^2)^-power, with unit area. Power 1 is Poisson's kernel."""
    _require(1 <= power <= 20, "power must lie between 1 and 20", power)
    peak, proven = Peak(power), "poisson" if power == 1 else None
    return Shape(
        "cauchy", {"power": power}, partial(_peak, peak), proven=proven, peak=peak, has_mirror=True
    )


def step() -> Shape:
    """The weight below omega, with a Gaussian edge of width epsilon. `window` has sharp ones."""
    return Shape("step", {}, _step, proven="step")


def window(low: float | None = None, high: float | None = None, *, width: float = 0.0) -> Shape:
    """The weight at low <= E < high, with sharp edges or Gaussian ones of that width.

    None leaves a side open, which makes it a step. It takes no omega and epsilon.
    """
    ends = (-np.inf if low is None else low, np.inf if high is None else high)
    _require(ends[0] < ends[1], "low must be below high", (low, high))
    _require(0 <= width < np.inf, "width must not be negative", width)
    parameters, function = (
        {"low": low, "high": high, "width": width},
        partial(_window, *ends, width),
    )
    jumps = tuple(x for x in (low, high) if x is not None)
    return Shape("window", parameters, function, has_points=False, jumps=jumps)


def r_ratio() -> Shape:
    """The R-ratio, smeared with a Gaussian (arXiv:2212.08467). It needs `emin`."""
    return Shape("r_ratio", {}, _r_ratio, peak=Peak())


def transport() -> Shape:
    """The bosonic rho(E) / E, smeared with a Gaussian and its image; omega may be 0.

    Here rho = (1 - exp(-tp E)) w, so a transport coefficient is a multiple of this at omega = 0.
    """
    return Shape("transport", {}, _transport, peak=Peak(), statistics="boson")


def tau_decay(
    channel: Literal["transverse", "longitudinal"] = "transverse",
    *,
    smoothing: float = 0.0,
    mass: float | None = None,
) -> Shape:
    """One current's share of R_tau / (S_EW |V|^2) (arXiv:2308.03125). It needs `emin`.

    With x = E / mass it is 24 pi^2 (1 - x^2)^2 step / (mass^3 x), times 1 + 2 x^2 if transverse,
    and step = 1 / (1 + exp((x - 1) / smoothing)). Without `mass`, energies are in GeV.
    """
    require_choice("channel", channel, ("transverse", "longitudinal"))
    _require(0 <= smoothing < np.inf, "smoothing must not be negative", smoothing)
    _require(mass is None or 0 < mass < np.inf, "mass must be positive", mass)
    return Shape(
        "tau_decay",
        {"channel": channel, "smoothing": smoothing, "mass": mass},
        partial(_tau_decay, channel == "transverse", smoothing, mass or _TAU_MASS),
        has_points=False,
        needs_scale=mass is None,
    )


def a_mu(t0: float | None = None, t1: float | None = None, *, delta: float = 0.15) -> Shape:
    """The hadronic vacuum polarisation's part of the muon's g - 2, or a window of it in time.

    The window is [tanh((t - t0) / delta) - tanh((t - t1) / delta)] / 2, with times in fm; None
    leaves a side open. Energies are in GeV. It needs `emin`, and for tmin > 0 also `emax`.
    """
    ends = [x for x in (t0, t1) if x is not None]
    _require(all(0 <= x < 100 for x in ends), "t0 and t1 are times in fm", (t0, t1))
    _require(len(ends) < 2 or ends[0] < ends[1], "t0 must be before t1", (t0, t1))
    _require(0.005 <= delta < np.inf, "delta must be at least 0.005 fm", delta)
    early, late = (None if t is None else _up_to(t / _HBAR_C, delta / _HBAR_C) for t in (t0, t1))
    parameters = {"t0": t0, "t1": t1, "delta": delta if ends else None}
    return Shape(
        "a_mu", parameters, partial(_a_mu, early, late), has_points=False, needs_scale=True
    )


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


def _momenta() -> tuple[Floats, Floats]:
    """Q^2, and weights such that a_mu is their sum with the subtracted Pi(Q^2)."""
    x, weights = special.roots_sh_legendre(_MOMENTA)
    return _MUON_MASS**2 * x**2 / (1 - x), 4 * _ALPHA**2 * (1 - x) * weights


def _up_to(end: float, delta: float) -> tuple[Floats, Floats]:
    """Times, and weights such that their sum with C(t) is the part of a_mu before `end`."""
    # The trapezoidal rule in log(t) converges exponentially, once it resolves the edge.
    spacing = min(0.1, delta / (end + delta) / 3)
    t = np.exp(np.arange(np.log(1e-5), np.log(end + 20 * delta), spacing))
    squares, weights = _momenta()
    x = np.outer(t, np.sqrt(squares)) / 2
    # 1 - (sin(x) / x)^2 cancels at small x.
    deficit = np.where(x < 1e-2, x**2 / 3 * (1 - 2 * x**2 / 15), 1 - np.sinc(x / np.pi) ** 2)
    return t, deficit @ weights * t**3 * spacing * special.expit(2 * (end - t) / delta)


def _a_mu(
    early: tuple[Floats, Floats] | None, late: tuple[Floats, Floats] | None, energies: Floats
) -> Floats:
    energies = np.maximum(energies, TINY_ENERGY)[..., None]
    if late is None:
        squares, weights = _momenta()
        total = 2 * squares / (energies**3 * (energies**2 + squares)) @ weights
    else:
        total = np.exp(-energies * late[0]) @ late[1]
    return total if early is None else total - np.exp(-energies * early[0]) @ early[1]
