"""Smeared spectral densities with honest errors, from GVar-valued Euclidean correlators."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING

from ._support.errors import DataError, PickError, PositivityError, ReliabilityWarning, WorkerError
from ._support.storable import Storable as _Storable
from ._support.version import __version__
from .storage import old_names as _old_names

if TYPE_CHECKING:
    from . import interpolation, kernels, mock, plot
    from .certified.bounds import bounds
    from .certified.intervals import Bounds
    from .data.constraints import Constraint
    from .data.correlator import Correlator
    from .data.knowledge import DensityRange, KnownStates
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
    from .storage.archive import load, save

__all__ = [
    "Bounds",
    "Constraint",
    "Correlator",
    "DataError",
    "Density",
    "DensityRange",
    "Estimate",
    "Extrapolation",
    "ExtrapolationModel",
    "Interpolant",
    "KnownStates",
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

# Each name is imported when it is first used, so that a script pays only for what it needs.
_HOMES = {
    "Bounds": "certified.intervals",
    "Constraint": "data.constraints",
    "Correlator": "data.correlator",
    "Density": "reconstruction.densities",
    "DensityRange": "data.knowledge",
    "Estimate": "estimation.quantity",
    "Extrapolation": "extrapolation.limit",
    "ExtrapolationModel": "extrapolation.multifitter",
    "Interpolant": "interpolation",
    "KnownStates": "data.knowledge",
    "MatrixCorrelator": "data.matrix",
    "Matsubara": "data.matsubara",
    "Reconstruction": "reconstruction.densities",
    "bounds": "certified.bounds",
    "estimate": "estimation.estimate",
    "extrapolate": "extrapolation.extrapolate",
    "load": "storage.archive",
    "read": "io.read",
    "reconstruct": "reconstruction.reconstruct",
    "save": "storage.archive",
}

if not TYPE_CHECKING:  # a type checker would otherwise accept any misspelt name

    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        home = _import_module(f".{_HOMES.get(name, name)}", __name__)
        return getattr(home, name) if name in _HOMES else home


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


def _dumped(result: object, gvlist: list[object]) -> object:
    from .storage.dumps import Dumped

    return Dumped.of(result, gvlist)


def _reduced(result: object) -> tuple[object, ...]:
    from .storage.pickles import reduced

    return reduced(result)


_Storable.dumped, _Storable.reduced = _dumped, _reduced
_old_names.register()
