"""Nevanlinna-Pick interpolation: complex analysis that knows nothing of gvar or lattices.

The modules work with p = -i z and a function Z(p) that maps the right half-plane into itself.
`maps` relates Z to the Green function.
"""

from .interpolant import Interpolant
from .maps import cayley, inverse_cayley, inverse_sqrt_cayley, sqrt_cayley
from .unit_disk import pick_eigenvalues, pick_matrix

__all__ = [
    "Interpolant",
    "cayley",
    "inverse_cayley",
    "inverse_sqrt_cayley",
    "pick_eigenvalues",
    "pick_matrix",
    "sqrt_cayley",
]
