"""The integral of a smeared density that a user gives as a function."""

from collections.abc import Callable

import numpy as np

from .types import Floats


def integral(
    integrand: Callable[[float], Floats], breaks: Floats, low: float, high: float
) -> Floats:
    """Breaks as fine as the kernel keep peaks from being missed."""
    from scipy.integrate import quad_vec  # slow to import, and seldom needed

    total = quad_vec(integrand, *breaks[[0, -1]], points=breaks[1:-1], epsabs=0, epsrel=1e-9)[0]
    for start, stop in ((low, breaks[0]), (breaks[-1], high)):
        if start < stop:
            total += quad_vec(integrand, start, stop, epsabs=1e-10 * np.abs(total).max() + 1e-300)[
                0
            ]
    return total
