"""The migration of format 1, which stored the fields of the classes of its day.

Each function gets those fields, and gives the entries of format 2.
"""

from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np

from ..results.extrapolation.linear_limit import fitted
from . import schema
from .record import Entries

# These were only ever parts of others, whose functions read their fields.
_PARTS = (
    "Basis",
    "Extremes",
    "GreenRows",
    "Measurement",
    "Priors",
    "SchurParameters",
    "Spectra",
    "Window",
)


def _picked(old: Any, *names: str) -> Entries:
    return {name: getattr(old, name) for name in names}


def _points(old: Any) -> Entries:
    return _picked(old, "omega", "epsilon")


def _correlator(old: Any) -> Entries:
    measurement, basis = old._measurement, old._measurement.basis
    return {
        "tag": old.datatag,
        "times": basis.times,
        "units": {},
        "averaged": None,
        **_picked(measurement, "values", "sources", "fluctuations"),
        "settings": {
            "tp": basis.tp,
            "s": np.array(basis.s),
            "backward": None,
            "nconfig_estimated": measurement.nconfig_inferred,
            **_picked(measurement, "svdcut", "nconfig"),
            **_picked(old, "ainv", "binsize", "sampling"),
        },
        "all_times": _picked(old._all_times, "times", "mean", "covariance"),
    }


def _matsubara(old: Any) -> Entries:
    return {
        **_picked(old, "statistics", "frequencies", "values", "sources", "kernel"),
        "settings": _picked(old, "svdcut", "nconfig"),
        "notes": (),
    }


def _samples(old: Any) -> Entries:
    return {
        "points": {"omega": old._z[0].real, "epsilon": old._z[:, 0].imag},
        "kernel": old._kernel,
        "map": old._form,
        "nodes": 1j * old._parameters.nodes,
        "schur_parameters": old._parameters.q,
        "schur_offsets": old._parameters.offset,
        "nodes_used": old._parameters.passing,
        "subtracted": [],
        "nodes_passing_pick": old.pick,
        "nodes_offered": old.offered,
    }


def _density(old: Any) -> Entries:
    return {**vars(old), "points": _points(old)}


def _reconstruction(old: Any) -> Entries:
    spectra = old._extremes.spectra
    return {
        **_picked(old, "data", "constraints", "settings", "sources", "positivity", "notes"),
        "points": _points(old),
        "values": old.densities,
        "extreme_spectra": {
            "energies": spectra.energies[spectra.states],
            "weights": spectra.weights,
        },
        "shared_structure": None,
    }


def _bounds(old: Any) -> Entries:
    return {
        **_picked(old, "data", "kernel", "sources", "chi2_limit", "positivity", "reasons", "notes"),
        "settings": {**_picked(old, "statistics", "cl", "emin", "emax"), "kernel": old.shape},
        "points": _points(old),
        "constraints": (),
        "values": {"lower": old.lower_edge, "upper": old.upper_edge},
    }


def _smeared(old: Any) -> Entries:
    return {
        **_picked(old, "kernel", "sources"),
        "points": _points(old),
        "values": old.rho,
        "no_limit": old.near_narrow_peak,
        "profiles": [],
        "sharp": None,
        "quantity": "the weight w(omega)",
    }


def _extrapolation(old: Any) -> Entries:
    resolution = np.array([x.resolution for x in fitted(old.smeared, old.model, old._priors.given)])
    return {
        "data": old.spec,
        "fitted": old.smeared,
        "settings": old.model,
        "points": {"omega": old.omega},
        "values": {**_picked(old, "rho", "chi2", "Q"), "resolution": resolution},
        "sources": old.sources,
        "priors": _picked(old._priors, "widths", "phases", "units", "given"),
    }


_MIGRATIONS: dict[str, tuple[str, Callable[[Any], Entries]]] = {
    "Bounds": ("bounds", _bounds),
    "Constraint": ("constraint", lambda old: {**vars(old), "kernel": None, "value": None}),
    "Correlator": ("correlator", _correlator),
    "Density": ("density", _density),
    "Edge": ("edge", vars),
    "Extrapolation": ("extrapolation", _extrapolation),
    "Kernel": ("kernel", vars),
    "Matern": ("model", lambda old: {"model": "matern", "length": old.lengths}),
    "Matsubara": ("matsubara", _matsubara),
    "Polynomial": ("model", lambda old: {"model": "polynomial", "order": old.order}),
    "Positivity": ("positivity", vars),
    "Reconstruction": ("reconstruction", _reconstruction),
    "Samples": ("samples", _samples),
    "Smeared": ("smeared", _smeared),
}


def build(name: str, fields: Entries) -> Any:
    """Today's object for the class of that name."""
    old = SimpleNamespace(**fields)
    if name in _PARTS:
        return old
    kind, migrate = _MIGRATIONS[name]
    return schema.build(kind, migrate(old))
