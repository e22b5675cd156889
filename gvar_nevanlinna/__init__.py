"""Smeared spectral densities with honest errors, from GVar-valued Euclidean correlators."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING

from ._support.errors import DataError, PickError, PositivityError, ReliabilityWarning, WorkerError
from ._support.storable import Storable as _Storable
from ._support.version import __version__
from .storage import old_names as _old_names

if TYPE_CHECKING:
    from . import interpolation, kernels, mock, plot
    from .data.constraints import Constraint
    from .data.correlator import Correlator
    from .data.integrals import Integrals
    from .data.knowledge import DensityRange, KnownStates
    from .data.matrix import MatrixCorrelator
    from .data.matsubara import Matsubara
    from .interpolation import Interpolant
    from .io.read import read
    from .results.certified.bounds import bounds
    from .results.certified.intervals import Bounds
    from .results.estimation.estimate import estimate
    from .results.estimation.integral import Estimate
    from .results.extrapolation.extrapolate import extrapolate
    from .results.extrapolation.extrapolation import Extrapolation
    from .results.extrapolation.multifitter import ExtrapolationModel
    from .results.physical.assumption import Physical
    from .results.reconstruction.reconstruct import reconstruct
    from .results.reconstruction.reconstruction import Density, Reconstruction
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
    "Integrals",
    "Interpolant",
    "KnownStates",
    "MatrixCorrelator",
    "Matsubara",
    "Physical",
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
    "Bounds": "results.certified.intervals",
    "Constraint": "data.constraints",
    "Correlator": "data.correlator",
    "Density": "results.reconstruction.reconstruction",
    "DensityRange": "data.knowledge",
    "Estimate": "results.estimation.integral",
    "Extrapolation": "results.extrapolation.extrapolation",
    "ExtrapolationModel": "results.extrapolation.multifitter",
    "Integrals": "data.integrals",
    "Interpolant": "interpolation",
    "KnownStates": "data.knowledge",
    "MatrixCorrelator": "data.matrix",
    "Matsubara": "data.matsubara",
    "Physical": "results.physical.assumption",
    "Reconstruction": "results.reconstruction.reconstruction",
    "bounds": "results.certified.bounds",
    "estimate": "results.estimation.estimate",
    "extrapolate": "results.extrapolation.extrapolate",
    "load": "storage.archive",
    "read": "io.read",
    "reconstruct": "results.reconstruction.reconstruct",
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


_Storable.dumped, _Storable.reduced, _Storable.revived = _dumped, _reduced, _old_names.revived
_old_names.register()
