"""Smeared spectral densities with honest errors, from GVar-valued Euclidean correlators."""

from . import mock
from .correlator import Correlator
from .errors import DataError, PickError, PositivityError, ReliabilityWarning, WorkerError
from .extrapolation.extrapolate import extrapolate
from .extrapolation.multifitter import ExtrapolationModel
from .interpolation import Interpolant
from .matsubara import Constraint, Matsubara
from .reconstruction import reconstruct

__version__ = "0.1.0"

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
    "extrapolate",
    "mock",
    "reconstruct",
]
