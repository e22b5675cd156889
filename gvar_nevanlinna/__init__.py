"""Smeared spectral densities with honest errors, from GVar-valued Euclidean correlators."""

from . import interpolation, kernels, mock, plot
from ._support.errors import DataError, PickError, PositivityError, ReliabilityWarning, WorkerError
from ._support.version import __version__
from .certified.bounds import bounds
from .certified.intervals import Bounds
from .data.constraints import Constraint
from .data.correlator import Correlator
from .data.matrix import MatrixCorrelator
from .data.matsubara import Matsubara
from .estimation.estimate import estimate
from .estimation.quantity import Estimate
from .extrapolation.extrapolate import extrapolate
from .extrapolation.limit import Extrapolation
from .extrapolation.multifitter import ExtrapolationModel
from .interpolation import Interpolant
from .io.read import read
from .reconstruction.densities import Density, Reconstruction
from .reconstruction.reconstruct import reconstruct
from .storage import old_names as _old_names
from .storage.archive import load, save

__all__ = [
    "Bounds",
    "Constraint",
    "Correlator",
    "DataError",
    "Density",
    "Estimate",
    "Extrapolation",
    "ExtrapolationModel",
    "Interpolant",
    "MatrixCorrelator",
    "Matsubara",
    "PickError",
    "PositivityError",
    "Reconstruction",
    "ReliabilityWarning",
    "WorkerError",
    "__version__",
    "bounds",
    "estimate",
    "extrapolate",
    "interpolation",
    "kernels",
    "load",
    "mock",
    "plot",
    "read",
    "reconstruct",
    "save",
]

_old_names.register()
