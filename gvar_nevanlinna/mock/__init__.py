"""Mock data with known spectra, and closure tests at the user's own lattice size and noise."""

from .closure import Closure, closure_test
from .families import FAMILIES, Spectrum, random_spectrum
from .noise import gaussian_data, samples

__all__ = [
    "FAMILIES",
    "Closure",
    "Spectrum",
    "closure_test",
    "gaussian_data",
    "random_spectrum",
    "samples",
]
