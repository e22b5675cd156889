"""Smeared spectral densities with honest errors, from GVar-valued Euclidean correlators."""

from . import mock, plot
from ._version import __version__
from .certified.bounds import bounds
from .correlator import Correlator
from .errors import DataError, PickError, PositivityError, ReliabilityWarning, WorkerError
from .extrapolation.extrapolate import extrapolate
from .extrapolation.multifitter import ExtrapolationModel
from .interpolation import Interpolant
from .io.archive import load, save
from .io.read import read
from .matsubara import Constraint, Matsubara
from .reconstruction import reconstruct

__all__ = [
    "Constraint",
    "Correlator",
    "DataError",
    "ExtrapolationModel",
    "Interpolant",
    "Matsubara",
    "PickError",
    "PositivityError",
    "ReliabilityWarning",
    "WorkerError",
    "__version__",
    "bounds",
    "extrapolate",
    "load",
    "mock",
    "plot",
    "read",
    "reconstruct",
    "save",
]
