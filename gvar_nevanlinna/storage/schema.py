"""Format 2: the one place that maps the classes to what is stored.

The names in quotes are the format, and docs/saved-results.md explains each of them. A later
release may add an entry with a default, and must never rename or remove one.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from .. import kernels
from ..data.chains.chain import Chain
from ..data.checked_data import CheckedData
from ..data.checks import central_ainv, central_offset
from ..data.constraints import Constraint, StoredFunction, table_of
from ..data.correlator import Correlator
from ..data.input import Input
from ..data.integrals import AnyKernel, Integrals
from ..data.knowledge import DensityRange, KnownStates, Tabulated
from ..data.matrix import Element, MatrixCorrelator
from ..data.matsubara import Matsubara
from ..data.noise.unit_gvars import UnitGVars
from ..data.observed import Observed
from ..data.positivity import Positivity
from ..data.times.averaging import Averaging
from ..data.times.folding import Window
from ..data.times.time_slices import TimeSlices
from ..engines.linear.models import Matern, Polynomial
from ..engines.posterior.average import Gaussian
from ..engines.posterior.grid import Grid
from ..interpolation.schur import SchurParameters
from ..problem.axis import Axis
from ..problem.factors import Factors
from ..problem.kernel import Kernel, Peak
from ..problem.spectra import Spectra
from ..problem.table import Table
from ..results.certified.intervals import Bounds, Edge
from ..results.estimation.integral import Estimate
from ..results.extrapolation.extrapolation import Band, Extrapolation, Model, Priors
from ..results.extrapolation.smeared import Profile, Smeared
from ..results.physical.assumption import Physical
from ..results.physical.isolated import State
from ..results.physical.positive_prior import Further, Linear, PositivePrior
from ..results.reconstruction.reconstruction import Density, Reconstruction, Samples
from ..results.smeared_result import SmearedResult
from .record import Entries, Record

FORMAT_VERSION = 2

_POINTS = "points/omega points/epsilon"
_OF_RESULTS = f"data constraints {_POINTS} sources positivity notes assumed? known?"
_OF_SMEARED = f"{_OF_RESULTS} limits? omega_gvars? of_points? shared_structure assumption?"
_SCHUR = {"schur_parameters": "q", "schur_offsets": "offset", "nodes_used": "passing"}


def _write_slices(checked: CheckedData[TimeSlices]) -> Entries:
    model, early, runs = checked.model, checked.all_times, checked.model.averaging
    return {
        "times": model.times,
        "settings/tp": model.tp,
        "settings/s": np.array(model.s),
        "settings/backward": model.backward or None,
        "settings/whole_axis": model.whole_axis,
        "settings/signed": model.signed or None,
        "averaged": runs and {"times": runs.times, "starts": runs.starts},
        "all_times": early
        and {"times": early.times, "mean": early.mean, "covariance": early.covariance},
    }


def _read_slices(e: Entries) -> Entries:
    settings, early, runs = e["settings"], e["all_times"], e["averaged"]
    model = TimeSlices(
        e["times"],
        settings["tp"],
        (float(settings["s"][0]), float(settings["s"][1])),
        1 / central_ainv(settings["ainv"]),
        settings["backward"] or 0,
        runs and Averaging(runs["times"], runs["starts"]),
        offset=central_offset(settings.get("offset")),
        whole_axis=settings.get("whole_axis", False),
        signed=settings.get("signed") or 0.0,
    )
    window = early and Window(early["times"], early["mean"], early["covariance"])
    return {"model": model, "all_times": window}


_CHECKED = (
    "tag=datatag values sources fluctuations notes? tails? reversed=is_reversed? settings/ainv "
    "settings/svdcut settings/nconfig settings/nconfig_estimated=nconfig_inferred "
    "settings/binsize settings/sampling settings/ensemble? settings/offset?"
)
_TABLE = Record(Table, "ends series")
_AXIS = Record(Axis, "kernel=factors finest highest origin emin emax hiding")
_OF_ANY_KERNEL = Record(
    CheckedData,
    _CHECKED,
    lambda x: {
        "table": _TABLE.entries(x.model.table),
        "axis": _AXIS.entries(x.model.axis),
        "settings/signed": x.model.signed or None,
    },
    lambda e: {
        "model": AnyKernel(
            _TABLE.build(e["table"]), _AXIS.build(e["axis"]), signed=e["settings"]["signed"] or 0.0
        )
    },
)
_SAMPLED = Record(
    Observed,
    "values fluctuations tails notes",
    lambda x: {"sampling": x.chain.sampling, "binsize": x.chain.binsize, "ensemble": x.chain.name},
    lambda e: {"chain": Chain(e["sampling"], e["binsize"], ensemble=e["ensemble"])},
)
_IN_TIME = Record(CheckedData, _CHECKED, _write_slices, _read_slices)


def _listed_units(units: UnitGVars) -> Entries:
    return {"units": units.all_units(), "keyed_units": units.all_keyed()}


def _write_units(data: Input) -> Entries:
    own, whole = data.measurement.units, data.channel.measurement.units
    return {**_listed_units(own), "whole": None if whole is own else _listed_units(whole)}


def adopt_units(made: Any, e: Entries) -> dict[int, int]:
    """As `UnitGVars.adopt`, for anything that was built from those entries."""
    if not isinstance(made, Input | Matsubara) or "units" not in e:
        return {}
    own = made.units if isinstance(made, Matsubara) else made.measurement.units
    twins = own.adopt(e["units"], e.get("keyed_units", {}))
    if isinstance(made, Input) and (whole := e.get("whole")):
        twins |= made.channel.measurement.units.adopt(whole["units"], whole.get("keyed_units", {}))
    return twins


def _of_input(kind: Any, checked: Record) -> Record:
    return Record(
        kind,
        written=lambda x: checked.entries(x.checked) | _write_units(x),
        read=lambda e: {"checked": checked.build(e)},
        make=kind.of,
    )


def _write_matsubara(data: Matsubara) -> Entries:
    sampled = data.sampled and _SAMPLED.entries(data.sampled)
    return {"settings/signed": data.signed or None, "sampled": sampled, **_listed_units(data.units)}


def _read_matsubara(e: Entries) -> Entries:
    sampled = e.get("sampled") and _SAMPLED.build(e["sampled"])
    return {"signed": e["settings"].get("signed") or False, "sampled": sampled}


def _read_kernel(e: Entries) -> Entries:
    if not e.get("table"):
        return {"kernel": e["kernel"]}
    return {"kernel": replace(e["kernel"], function=StoredFunction(_TABLE.build(e["table"])))}


def _write_limits(x: DensityRange) -> Entries:
    limits = enumerate({"lower": x.lower, "upper": x.upper}.items())
    return {name: vars(x.tabulated(i)) if callable(y) else y for i, (name, y) in limits}


def _read_limits(e: Entries) -> Entries:
    return {x: Tabulated(**e[x]) if isinstance(e[x], dict) else e[x] for x in ("lower", "upper")}


def _write_samples(samples: Samples) -> Entries:
    first, *others = ({x: getattr(part, y) for x, y in _SCHUR.items()} for part in samples.parts)
    points = {"points/omega": samples.z[0].real, "points/epsilon": samples.z[:, 0].imag}
    return {**points, "nodes": 1j * samples.parts[0].nodes, **first, "subtracted": others}


def _read_samples(e: Entries) -> Entries:
    stored = ({y: part[x] for x, y in _SCHUR.items()} for part in (e, *e["subtracted"]))
    z = e["points"]["omega"] + 1j * e["points"]["epsilon"][:, None]
    return {"parts": [SchurParameters(-1j * e["nodes"], **x) for x in stored], "z": z}


def _write_result(result: SmearedResult) -> Entries:
    spectra = result.extremes
    listed = {"energies": spectra.energies[spectra.states], "weights": spectra.weights}
    settings = {name: x for name, x in result.settings.items() if name != "rerun"}
    return {"settings": settings, **{f"extreme_spectra/{name}": x for name, x in listed.items()}}


def _read_result(e: Entries) -> Entries:
    stored = e["extreme_spectra"]
    extremes = Spectra.listed(stored["energies"], stored["weights"])
    return {"settings": e["settings"], "extremes": extremes}


def _kernel(name: str, parameters: Entries, has_points: bool) -> Kernel:
    if name in kernels.__all__:
        return kernels._remade(name, parameters)
    return Kernel(name, parameters, has_points=has_points)


def _write_profiles(smeared: Smeared) -> Entries:
    return {
        "profiles": [{"power": x.peak.power, "sign": x.sign} for x in smeared.profiles],
        "axis": smeared.axis and {"centre": smeared.axis[0], "scale": smeared.axis[1]},
    }


def _read_profiles(e: Entries) -> Entries:
    return {
        "profiles": tuple(Profile(Peak(x["power"]), x["sign"]) for x in e["profiles"]),
        "axis": (e["axis"]["centre"], e["axis"]["scale"]) if e.get("axis") else None,
    }


_MODELS = {
    "positive": Record(
        Physical,
        "narrowest threshold threshold_power ndraw seed",
        lambda x: {"asymptotic": x.asymptotic and _TABLE.entries(table_of(x.asymptotic))},
        lambda e: {"asymptotic": (x := e.get("asymptotic")) and StoredFunction(_TABLE.build(x))},
    ),
    "matern": Record(Matern, "length=lengths"),
    "polynomial": Record(Polynomial, "order"),
}
_GRID, _BAND = Record(Grid, "energies onset scale"), Record(Band, "energies quantiles examples")
_GAUSSIAN = Record(
    Gaussian,
    "mean factor kept misfit chances",
    lambda x: {"grid": _GRID.entries(x.grid)},
    lambda e: {"grid": _GRID.build(e["grid"])},
)
_LINEAR_PRIORS = Record(Priors, "widths phases units given")
_FURTHER = Record(
    Further,
    "values=gvars",
    lambda x: x.model._asdict(),
    lambda e: {"model": Linear._make(e[x] for x in Linear._fields)},
)
_POSITIVE_PRIOR = Record(
    PositivePrior,
    "deviations factors rotation units",
    lambda x: {
        "parts": [*map(_GAUSSIAN.entries, x.parts)],
        "further": x.further and _FURTHER.entries(x.further),
    },
    lambda e: {
        "parts": tuple(map(_GAUSSIAN.build, e["parts"])),
        "further": (x := e.get("further")) and _FURTHER.build(x),
    },
)


def _write_model(model: Model) -> Entries:
    name = next(name for name, x in _MODELS.items() if isinstance(model, x.kind))
    return {"model": name, **_MODELS[name].entries(model)}


def _write_priors(limit: Extrapolation) -> Entries:
    record = _LINEAR_PRIORS if isinstance(limit.priors, Priors) else _POSITIVE_PRIOR
    found = {"priors": record.entries(limit.priors), "values/flagged": limit.flagged}
    return {**found, "band": limit.band and _BAND.entries(limit.band)}


def _read_priors(e: Entries) -> Entries:
    record = _POSITIVE_PRIOR if "parts" in e["priors"] else _LINEAR_PRIORS
    return {"priors": record.build(e["priors"]), "band": e.get("band") and _BAND.build(e["band"])}


_TYPES = {
    "element": Record(
        Element,
        "matrix left right",
        _write_units,
        make=lambda matrix, left, right: matrix.project(left, right),
    ),
    "matrix": Record(
        MatrixCorrelator,
        "operators=srcs",
        lambda x: _IN_TIME.entries(x.checked),
        lambda e: {"checked": _IN_TIME.build(e)},
        MatrixCorrelator.of,
    ),
    "correlator": _of_input(Correlator, _IN_TIME),
    "integrals": _of_input(Integrals, _OF_ANY_KERNEL),
    "matsubara": Record(
        Matsubara,
        "statistics frequencies values sources kernel real? notes settings/svdcut settings/nconfig "
        "settings/ainv?",
        _write_matsubara,
        _read_matsubara,
        Matsubara.derived,
    ),
    "constraint": Record(
        Constraint,
        "z statistics real imag value",
        lambda x: {"kernel": x.kernel, "table": x.table and _TABLE.entries(x.table)},
        _read_kernel,
    ),
    "known_states": Record(KnownStates, "energies weights below"),
    "density_range": Record(DensityRange, "start stop", _write_limits, _read_limits),
    "kernel": Record(Factors, "damping beta zero? backward_damping=backward?"),
    "shape": Record(Kernel, "name parameters has_points", make=_kernel),
    "positivity": Record(Positivity, "chi2 dof Q"),
    "reconstruction": Record(
        Reconstruction, f"{_OF_SMEARED} values=densities", _write_result, _read_result
    ),
    "density": Record(
        Density,
        f"statistics {_POINTS} kernel rho lower upper statistical widened nodes samples "
        "default_error? marks?",
    ),
    "samples": Record(
        Samples,
        "kernel map=form nodes_passing_pick=pick nodes_offered=offered",
        _write_samples,
        _read_samples,
    ),
    "estimate": Record(
        Estimate,
        f"{_OF_SMEARED} kernel values/value values/lower values/upper values/statistical "
        "values/default_error? values/marks? extreme_spectra/damping=extremes_damping",
        _write_result,
        _read_result,
    ),
    "bounds": Record(
        Bounds,
        f"{_OF_RESULTS} kernel values/lower=lower_edge values/upper=upper_edge chi2_limit reasons "
        "settings/statistics settings/cl settings/kernel=shape settings/emin settings/emax",
    ),
    "edge": Record(Edge, "value gvars coefficients attained"),
    "extrapolation": Record(
        Extrapolation,
        "data=spec fitted=smeared settings=model points/omega values/rho values/chi2 values/Q "
        "values/resolution values/not_converged=unsettled? sources states? assumption? "
        "contradicted=is_contradicted?",
        _write_priors,
        _read_priors,
    ),
    "smeared": Record(
        Smeared,
        f"{_POINTS} kernel values=rho sources no_limit=near_narrow_peak sharp quantity period? "
        "damping_fixed=is_damping_fixed?",
        _write_profiles,
        _read_profiles,
    ),
    "model": Record(
        Model,
        written=_write_model,
        read=lambda e: {"model": _MODELS[e["model"]].build(e)},
        make=lambda model: model,
    ),
    "state": Record(State, "energy weight probability"),
}


def describe(result: Any) -> tuple[str, Entries]:
    """The type of an object and its entries, which may hold further objects."""
    for name, record in _TYPES.items():
        if isinstance(result, record.kind):
            return name, record.entries(result)
    raise TypeError(
        f"Cannot save a {type(result)}. Save results, GVars, arrays or dictionaries of them."
    )


def knows(name: str) -> bool:
    return name in _TYPES


def build(name: str, entries: Entries) -> Any:
    """Undo `describe`."""
    adopt_units(made := _TYPES[name].build(entries), entries)
    return made
