"""The integral of a smeared density that a user gives as a function."""

from collections.abc import Callable

import numpy as np

from .types import Floats


def integral(integrand: Callable[[float], Floats], breaks: Floats, high: float) -> Floats:
    """From the first break to `high`. Breaks as fine as the kernel keep peaks from being missed."""
    from scipy.integrate import quad_vec  # slow to import, and seldom needed

    low, top = breaks[0], breaks[-1]
    total = quad_vec(integrand, low, top, points=breaks[1:-1], epsabs=0, epsrel=1e-9)[0]
    if top < high:
        total += quad_vec(integrand, top, high, epsabs=1e-10 * np.abs(total).max() + 1e-300)[0]
    return total
