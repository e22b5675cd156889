"""The module paths by which pickles of earlier releases, and `gvar.dump` files, name our classes.

pickle finds a class by importing its module, so each path that is gone needs an entry in
`sys.modules`. They all lie inside this package, and load nothing until a file asks for a class.
"""

import sys
from functools import cache, partial
from importlib import import_module
from types import ModuleType
from typing import Any

_PACKAGE = __name__.partition(".")[0]
_LIMIT = "results.extrapolation"
# For each old module: the modules that now hold its classes. Any other class of it held only work
# that can be done again, and is read as `_Fields`.
_MOVED: dict[str, tuple[str, ...]] = {
    **dict.fromkeys(("basis", "bootstrap.reach", "correlator", "kernel", "matsubara"), ()),
    **dict.fromkeys(("certified.result", "positive.fit", "positivity", "storable"), ()),
    **dict.fromkeys(("data.covariance", "data.origin", "data.record"), ()),
    **dict.fromkeys(("spectra.design", "spectra.solver", "reconstruction.spline"), ()),
    **dict.fromkeys(("reconstruction.pipeline", "uncertainty.draws", "uncertainty.survey"), ()),
    "certified.intervals": ("results.certified.intervals",),
    "certified.kernel_errors": ("results.varied_kernel",),
    "data.folding": ("data.times.folding",),
    "errors": ("_support.errors",),
    "estimation.quantity": ("results.estimation.integral",),
    "extrapolation.isolated": ("results.physical.isolated",),
    "extrapolation.limit": (f"{_LIMIT}.extrapolation",),
    "extrapolation.models": (
        "engines.linear.models",
        "results.physical.assumption",
        f"{_LIMIT}.extrapolation",
    ),
    "extrapolation.multifitter": (f"{_LIMIT}.multifitter",),
    "extrapolation.positive": ("results.physical.positive_prior", f"{_LIMIT}.positive_fits"),
    "extrapolation.result": (f"{_LIMIT}.extrapolation",),
    "extrapolation.smeared": (f"{_LIMIT}.smeared",),
    "mock.spectra": ("mock.families",),
    "posterior.average": ("engines.posterior.average",),
    "posterior.problem": ("engines.posterior.grid",),
    "reconstruction.densities": ("results.reconstruction.reconstruction",),
    "spectra.basis": ("data.times.averaging",),
    "spectra.discrete": ("problem.spectra",),
    "spectra.fit": ("problem.spectra",),
    "spectra.operators": ("problem.operators",),
    "spectra.poisson": ("problem.factors",),
    "spectra.shapes": ("problem.kernel",),
    "uncertainty.sharing": ("engines.ellipsoid.sharing",),
}
_RENAMED = {"Kernel": "Factors", "Shape": "Kernel", "Positive": "Physical"}
_FUNCTIONS = ("_fit_function", "_then", "fit_function")
# The classes of the first release whose fields `format_1` migrates.
_OF_FORMAT_1 = {
    "certified.result": ("Bounds", "Edge"),
    "correlator": ("Correlator",),
    "extrapolation.result": ("Extrapolation",),
    "kernel": ("Kernel",),
    "matsubara": ("Constraint", "Matsubara"),
    "positivity": ("Positivity",),
    "results": ("Density", "Reconstruction", "Samples"),
}
# Attributes that inputs make again when they need them.
_WORK = ("measurement", "alone", "axes", "_elements", "_mixing", "_reversed", "_kept")


class _Fields:
    """Only holds what was pickled."""

    def __init__(self, *_: Any) -> None:
        pass


class _Migrating:
    """Turns into today's class once its fields are there."""

    def __setstate__(self, fields: dict[str, Any]) -> None:
        from .format_1 import build

        current = build(type(self).__name__, fields)
        vars(self).update(vars(current))
        self.__class__ = type(current)


class _Dump:
    """What `gvar.dump` stored in place of a result."""

    flattened: Any
    references: list[Any]

    def _distribute_gvars(self, gvlist: list[Any]) -> Any:
        import gvar as gv
        import numpy as np

        from .format_1 import build
        from .tree import Flattened, restore

        old = self.flattened
        primaries = np.array(gv.distribute_gvars(self.references, gvlist), dtype=object)
        return restore(Flattened(_node(old.tree), old.means, old.jacobian), primaries, build)


def _node(item: Any) -> tuple[str, Any]:
    name = type(item).__name__
    if name == "GVarRows":
        return "gvars", (item.first, item.shape)
    if name == "Record":
        return item.kind.__name__, _node(item.entries)[1]
    if name == "dict":
        return name, {key: _node(entry) for key, entry in item.items()}
    if name in ("list", "tuple"):
        return name, _node(dict(enumerate(item)))[1]
    return "value", item


def revived(state: dict[str, Any]) -> dict[str, Any]:
    """Today's attributes, from those that the second release pickled."""
    from ..data.checked_data import CheckedData
    from ..data.times.time_slices import TimeSlices

    state = {name: x for name, x in state.items() if name not in _WORK}
    if (record := state.pop("record", None)) and "matrix" not in state:
        old = vars(record).copy()
        basis = vars(old.pop("basis"))
        names = ("times", "tp", "s", "spacing", "backward", "averaging")
        state["checked"] = CheckedData(model=TimeSlices(*(basis[x] for x in names)), **old)
    return state


@cache
def _find(module: str, name: str) -> Any:
    kind: type = _Dump if name == "_Dumped" else _Fields
    if name in _OF_FORMAT_1.get(module, ()):
        kind = _Migrating
    elif module not in _MOVED or not (name.lstrip("_")[:1].isupper() or name in _FUNCTIONS):
        raise AttributeError(f"module '{_PACKAGE}.{module}' has no attribute {name!r}")
    else:
        for home in _MOVED[module]:
            if found := vars(import_module(f"{_PACKAGE}.{home}")).get(_RENAMED.get(name, name)):
                return found
    return type(name, (kind,), {"__module__": f"{_PACKAGE}.{module}"})


def register() -> None:
    parents = {x.rpartition(".")[0] for x in _MOVED} - {"", "data", "mock"}
    for module in {*_MOVED, *parents}:
        stand_in = ModuleType(f"{_PACKAGE}.{module}")
        vars(stand_in)["__getattr__"] = partial(_find, module)
        sys.modules.setdefault(stand_in.__name__, stand_in)
    # The first release had a module of this name, where there is now a folder.
    vars(import_module(f"{_PACKAGE}.results"))["__getattr__"] = partial(_find, "results")
