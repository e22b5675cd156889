"""Format 2: the one place that maps the classes to what is stored.

The names in quotes are the format, and docs/saved-results.md explains each of them. A later
release may add an entry with a default, and must never rename or remove one.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .. import kernels
from ..data.checked_data import CheckedData, central_ainv, central_offset
from ..data.constraints import Constraint
from ..data.correlator import Correlator
from ..data.knowledge import DensityRange, KnownStates, Tabulated
from ..data.matrix import Element, MatrixCorrelator
from ..data.matsubara import Matsubara
from ..data.noise.unit_gvars import UnitGVars
from ..data.positivity import Positivity
from ..data.times.folding import Window
from ..engines.linear.models import Matern, Model, Polynomial, Positive
from ..engines.posterior.average import Gaussian
from ..engines.posterior.grid_problem import Grid
from ..interpolation.schur import SchurParameters
from ..problem.factors import Factors
from ..problem.green_rows import Averaging
from ..problem.kernel import Kernel, Peak
from ..problem.problem import Basis
from ..problem.spectra import Spectra
from ..results.certified.intervals import Bounds, Edge
from ..results.estimation.integral import Estimate
from ..results.extrapolation.extrapolation import Band, Extrapolation, Priors
from ..results.extrapolation.isolated import State
from ..results.extrapolation.positive_prior import PositivePrior
from ..results.extrapolation.smeared import Profile, Smeared
from ..results.reconstruction.reconstruction import Density, Reconstruction, Samples

FORMAT_VERSION = 2

Entries = dict[str, Any]


def _points(result: Any) -> Entries:
    return {"omega": result.omega, "epsilon": result.epsilon}


def _listed(spectra: Spectra) -> Entries:
    return {"energies": spectra.energies[spectra.states], "weights": spectra.weights}


def _write_record(record: CheckedData) -> Entries:
    basis, early, averaging = record.basis, record.all_times, record.basis.averaging
    return {
        "tag": record.datatag,
        "times": basis.times,
        "values": record.values,
        "sources": record.sources,
        "settings": {
            "tp": basis.tp,
            "s": np.array(basis.s),
            "backward": basis.backward or None,
            "ainv": record.ainv,
            "svdcut": record.svdcut,
            "nconfig": record.nconfig,
            "nconfig_estimated": record.nconfig_inferred,
            "binsize": record.binsize,
            "sampling": record.sampling,
            "ensemble": record.ensemble,
            "offset": record.offset,
            "whole_axis": basis.whole_axis,
            "signed": basis.signed or None,
        },
        "notes": record.notes,
        "tails": record.tails,
        "averaged": averaging and {"times": averaging.times, "starts": averaging.starts},
        "fluctuations": record.fluctuations,
        "reversed": record.is_reversed,
        "all_times": early
        and {"times": early.times, "mean": early.mean, "covariance": early.covariance},
    }


def _read_record(e: Entries) -> CheckedData:
    settings, early, runs = e["settings"], e["all_times"], e["averaged"]
    basis = Basis.in_time(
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
    return CheckedData(
        datatag=e["tag"],
        basis=basis,
        values=e["values"],
        sources=e["sources"],
        ainv=settings["ainv"],
        svdcut=settings["svdcut"],
        nconfig=settings["nconfig"],
        nconfig_inferred=settings["nconfig_estimated"],
        binsize=settings["binsize"],
        sampling=settings["sampling"],
        fluctuations=e["fluctuations"],
        all_times=early and Window(early["times"], early["mean"], early["covariance"]),
        is_reversed=e.get("reversed", False),
        notes=e.get("notes", ()),
        ensemble=settings.get("ensemble"),
        tails=e.get("tails"),
        offset=settings.get("offset"),
    )


def _write_origin(origin: UnitGVars) -> Entries:
    return {"units": origin.all_units(), "keyed_units": origin.all_keyed()}


def _units(corr: Correlator) -> Entries:
    own, whole = corr.measurement.origin, corr.channel.measurement.origin
    return {**_write_origin(own), "whole": None if whole is own else _write_origin(whole)}


def adopt_units(corr: Correlator, e: Entries) -> dict[int, int]:
    """As `UnitGVars.adopt`."""
    twins = corr.measurement.origin.adopt(e["units"], e.get("keyed_units", {}))
    if whole := e.get("whole"):
        twins |= corr.channel.measurement.origin.adopt(whole["units"], whole.get("keyed_units", {}))
    return twins


def _with_units(corr: Correlator, e: Entries) -> Correlator:
    adopt_units(corr, e)
    return corr


def _write_constraint(x: Constraint) -> Entries:
    point = {"z": x.z, "statistics": x.statistics, "real": x.real, "imag": x.imag}
    return {**point, "kernel": x.kernel, "value": x.value}


def _read_constraint(e: Entries) -> Constraint:
    point = {name: e[name] for name in ("z", "statistics", "real", "imag")}
    return Constraint(**point, kernel=e["kernel"], value=e["value"])


def _write_range(x: DensityRange) -> Entries:
    def stored(limit: Any, side: int) -> Any:
        return vars(x.tabulated(side)) if callable(limit) else limit

    return {
        "lower": stored(x.lower, 0),
        "upper": stored(x.upper, 1),
        "start": x.start,
        "stop": x.stop,
    }


def _read_range(e: Entries) -> DensityRange:
    limits = (Tabulated(**x) if isinstance(x, dict) else x for x in (e["lower"], e["upper"]))
    return DensityRange(*limits, start=e["start"], stop=e["stop"])


def _write_matsubara(data: Matsubara) -> Entries:
    return {
        "statistics": data.statistics,
        "frequencies": data.frequencies,
        "values": data.values,
        "sources": data.sources,
        "kernel": data.kernel,
        "settings": {"svdcut": data.svdcut, "nconfig": data.nconfig, "signed": data.signed or None},
        "real": data.real,
        "notes": data.notes,
    }


def _read_matsubara(e: Entries) -> Matsubara:
    data = Matsubara.derived(
        e["frequencies"],
        e["values"],
        e["statistics"],
        e["sources"],
        e["kernel"],
        svdcut=e["settings"]["svdcut"],
        nconfig=e["settings"]["nconfig"],
        real=e.get("real"),
        signed=e["settings"].get("signed") or 0.0,
    )
    data.notes = e["notes"]
    return data


def _write_schur(parameters: SchurParameters) -> Entries:
    return {
        "schur_parameters": parameters.q,
        "schur_offsets": parameters.offset,
        "nodes_used": parameters.passing,
    }


def _write_samples(samples: Samples) -> Entries:
    return {
        "points": {"omega": samples.z[0].real, "epsilon": samples.z[:, 0].imag},
        "kernel": samples.kernel,
        "map": samples.form,
        "nodes": 1j * samples.parts[0].nodes,
        **_write_schur(samples.parts[0]),
        "subtracted": [_write_schur(part) for part in samples.parts[1:]],
        "nodes_passing_pick": samples.pick,
        "nodes_offered": samples.offered,
    }


def _read_samples(e: Entries) -> Samples:
    parts = [
        SchurParameters(
            -1j * e["nodes"], x["schur_parameters"], x["schur_offsets"], x["nodes_used"]
        )
        for x in (e, *e["subtracted"])
    ]
    z = e["points"]["omega"] + 1j * e["points"]["epsilon"][:, None]
    return Samples(parts, e["map"], z, e["kernel"], e["nodes_passing_pick"], e["nodes_offered"])


def _write_density(density: Density) -> Entries:
    return {
        "statistics": density.statistics,
        "points": _points(density),
        "kernel": density.kernel,
        "rho": density.rho,
        "lower": density.lower,
        "upper": density.upper,
        "statistical": density.statistical,
        "widened": density.widened,
        "nodes": density.nodes,
        "samples": density.samples,
    }


def _read_density(e: Entries) -> Density:
    return Density(
        statistics=e["statistics"],
        omega=e["points"]["omega"],
        epsilon=e["points"]["epsilon"],
        kernel=e["kernel"],
        rho=e["rho"],
        lower=e["lower"],
        upper=e["upper"],
        statistical=e["statistical"],
        widened=e["widened"],
        nodes=e["nodes"],
        samples=e["samples"],
    )


def _write_reconstruction(spec: Reconstruction) -> Entries:
    return {
        "data": spec.data,
        "constraints": spec.constraints,
        "settings": spec.settings,
        "points": _points(spec),
        "values": spec.densities,
        "sources": spec.sources,
        "positivity": spec.positivity,
        "notes": spec.notes,
        "assumed": spec.assumed,
        "known": spec.known,
        "omega_gvars": spec.omega_gvars,
        "of_points": spec.of_points,
        "extreme_spectra": _listed(spec.extremes),
        "shared_structure": spec.shared_structure,
    }


def _read_reconstruction(e: Entries) -> Reconstruction:
    extreme = e["extreme_spectra"]
    return Reconstruction(
        data=e["data"],
        constraints=e["constraints"],
        settings=e["settings"],
        omega=e["points"]["omega"],
        epsilon=e["points"]["epsilon"],
        densities=e["values"],
        assumed=e.get("assumed", ()),
        known=e.get("known", ()),
        sources=e["sources"],
        positivity=e["positivity"],
        notes=e["notes"],
        extremes=Spectra.listed(extreme["energies"], extreme["weights"]),
        shared_structure=e["shared_structure"],
        omega_gvars=e.get("omega_gvars"),
        of_points=e.get("of_points"),
    )


def _write_estimate(estimate: Estimate) -> Entries:
    return {
        "data": estimate.data,
        "constraints": estimate.constraints,
        "settings": estimate.settings,
        "points": _points(estimate),
        "kernel": estimate.kernel,
        "values": {
            "value": estimate.value,
            "lower": estimate.lower,
            "upper": estimate.upper,
            "statistical": estimate.statistical,
        },
        "sources": estimate.sources,
        "positivity": estimate.positivity,
        "notes": estimate.notes,
        "assumed": estimate.assumed,
        "known": estimate.known,
        "omega_gvars": estimate.omega_gvars,
        "of_points": estimate.of_points,
        "extreme_spectra": {**_listed(estimate.extremes), "damping": estimate.extremes_damping},
        "shared_structure": estimate.shared_structure,
    }


def _read_estimate(e: Entries) -> Estimate:
    extreme, values = e["extreme_spectra"], e["values"]
    return Estimate(
        constraints=e["constraints"],
        data=e["data"],
        settings=e["settings"],
        omega=e["points"]["omega"],
        epsilon=e["points"]["epsilon"],
        kernel=e["kernel"],
        value=values["value"],
        lower=values["lower"],
        upper=values["upper"],
        statistical=values["statistical"],
        sources=e["sources"],
        positivity=e["positivity"],
        notes=e["notes"],
        extremes=Spectra.listed(extreme["energies"], extreme["weights"]),
        extremes_damping=extreme["damping"],
        assumed=e.get("assumed", ()),
        known=e.get("known", ()),
        shared_structure=e["shared_structure"],
        omega_gvars=e.get("omega_gvars"),
        of_points=e.get("of_points"),
    )


def _read_shape(e: Entries) -> Kernel:
    if e["name"] not in kernels.__all__:
        return Kernel(e["name"], e["parameters"], has_points=e["has_points"])
    return kernels._remade(e["name"], e["parameters"])


def _write_edge(edge: Edge) -> Entries:
    return {
        "value": edge.value,
        "gvars": edge.gvars,
        "coefficients": edge.coefficients,
        "attained": edge.attained,
    }


def _read_edge(e: Entries) -> Edge:
    return Edge(e["value"], e["gvars"], e["coefficients"], e["attained"])


def _write_bounds(bounds: Bounds) -> Entries:
    return {
        "data": bounds.data,
        "constraints": bounds.constraints,
        "settings": {
            "statistics": bounds.statistics,
            "cl": bounds.cl,
            "kernel": bounds.shape,
            "emin": bounds.emin,
            "emax": bounds.emax,
        },
        "points": _points(bounds),
        "kernel": bounds.kernel,
        "values": {"lower": bounds.lower_edge, "upper": bounds.upper_edge},
        "sources": bounds.sources,
        "chi2_limit": bounds.chi2_limit,
        "positivity": bounds.positivity,
        "reasons": bounds.reasons,
        "notes": bounds.notes,
        "assumed": bounds.assumed,
        "known": bounds.known,
    }


def _read_bounds(e: Entries) -> Bounds:
    settings = e["settings"]
    return Bounds(
        constraints=e["constraints"],
        data=e["data"],
        statistics=settings["statistics"],
        cl=settings["cl"],
        shape=settings["kernel"],
        emin=settings["emin"],
        emax=settings["emax"],
        omega=e["points"]["omega"],
        epsilon=e["points"]["epsilon"],
        kernel=e["kernel"],
        lower_edge=e["values"]["lower"],
        upper_edge=e["values"]["upper"],
        sources=e["sources"],
        chi2_limit=e["chi2_limit"],
        positivity=e["positivity"],
        reasons=e["reasons"],
        assumed=e.get("assumed", ()),
        known=e.get("known", ()),
        notes=e["notes"],
    )


def _write_smeared(smeared: Smeared) -> Entries:
    return {
        "points": _points(smeared),
        "kernel": smeared.kernel,
        "values": smeared.rho,
        "sources": smeared.sources,
        "no_limit": smeared.near_narrow_peak,
        "profiles": [{"power": x.peak.power, "sign": x.sign} for x in smeared.profiles],
        "sharp": smeared.sharp,
        "quantity": smeared.quantity,
        "period": smeared.period,
        "damping_fixed": smeared.is_damping_fixed,
        "axis": smeared.axis and {"centre": smeared.axis[0], "scale": smeared.axis[1]},
    }


def _read_smeared(e: Entries) -> Smeared:
    omega, epsilon = e["points"]["omega"], e["points"]["epsilon"]
    profiles = tuple(Profile(Peak(x["power"]), x["sign"]) for x in e["profiles"])
    given = e["values"], e["kernel"], e["sources"], e["no_limit"], profiles, e["sharp"]
    axis = (e["axis"]["centre"], e["axis"]["scale"]) if e.get("axis") else None
    later = e.get("period"), e.get("damping_fixed", False), axis
    return Smeared(omega, epsilon, *given, e["quantity"], *later)


def _write_model(model: Model) -> Entries:
    if isinstance(model, Positive):
        known = {"threshold": model.threshold, "threshold_power": model.power}
        sampling = {"ndraw": model.ndraw, "seed": model.seed}
        return {"model": "positive", "narrowest": model.narrowest, **known, **sampling}
    if isinstance(model, Matern):
        return {"model": "matern", "length": model.lengths}
    return {"model": "polynomial", "order": model.order}


def _read_model(e: Entries) -> Model:
    if e["model"] == "positive":
        return Positive(e["narrowest"], e["threshold"], e["threshold_power"], e["ndraw"], e["seed"])
    return Matern(e["length"]) if e["model"] == "matern" else Polynomial(e["order"])


def _write_priors(priors: Priors | PositivePrior) -> Entries:
    if isinstance(priors, Priors):
        return {
            "widths": priors.widths,
            "phases": priors.phases,
            "units": priors.units,
            "given": priors.given,
        }
    parts = [
        {
            "grid": {"energies": x.grid.energies, "onset": x.grid.onset, "scale": x.grid.scale},
            "mean": x.mean,
            "factor": x.factor,
            "kept": x.kept,
            "misfit": x.misfit,
            "chances": x.chances,
        }
        for x in priors.parts
    ]
    return {
        "parts": parts,
        "deviations": priors.deviations,
        "factors": priors.factors,
        "rotation": priors.rotation,
        "units": priors.units,
    }


def _read_priors(e: Entries) -> Priors | PositivePrior:
    if "parts" not in e:
        return Priors(e["widths"], e["phases"], e["units"], e["given"])
    parts = tuple(
        Gaussian(
            Grid(x["grid"]["energies"], x["grid"]["onset"], x["grid"]["scale"]),
            *(x[name] for name in ("mean", "factor", "kept", "misfit", "chances")),
        )
        for x in e["parts"]
    )
    return PositivePrior(parts, e["deviations"], e["factors"], e["rotation"], e["units"])


def _write_extrapolation(limit: Extrapolation) -> Entries:
    band = limit.band
    return {
        "data": limit.spec,
        "fitted": limit.smeared,
        "settings": limit.model,
        "points": {"omega": limit.omega},
        "values": {
            "rho": limit.rho,
            "chi2": limit.chi2,
            "Q": limit.Q,
            "resolution": limit.resolution,
            "flagged": limit.flagged,
            "not_converged": limit.unsettled,
        },
        "sources": limit.sources,
        "priors": _write_priors(limit.priors),
        "states": limit.states,
        "band": band
        and {"energies": band.energies, "quantiles": band.quantiles, "examples": band.examples},
    }


def _read_extrapolation(e: Entries) -> Extrapolation:
    band = e.get("band")
    return Extrapolation(
        spec=e["data"],
        smeared=e["fitted"],
        model=e["settings"],
        omega=e["points"]["omega"],
        rho=e["values"]["rho"],
        chi2=e["values"]["chi2"],
        Q=e["values"]["Q"],
        resolution=e["values"]["resolution"],
        sources=e["sources"],
        priors=_read_priors(e["priors"]),
        states=e.get("states", ()),
        unsettled=e["values"].get("not_converged"),
        band=band and Band(band["energies"], band["quantiles"], band["examples"]),
    )


class _Type(NamedTuple):
    classes: Any
    write: Callable[[Any], Entries]
    read: Callable[[Entries], Any]


_TYPES = {
    "element": _Type(
        Element,
        lambda x: {"matrix": x.matrix, "left": x.left, "right": x.right, **_units(x)},
        lambda e: _with_units(e["matrix"].project(e["left"], e["right"]), e),
    ),
    "matrix": _Type(
        MatrixCorrelator,
        lambda x: {**_write_record(x.record), "operators": x.srcs},
        lambda e: MatrixCorrelator.of(_read_record(e), e["operators"]),
    ),
    "correlator": _Type(
        Correlator,
        lambda x: {**_write_record(x.record), **_units(x)},
        lambda e: _with_units(Correlator.of(_read_record(e)), e),
    ),
    "matsubara": _Type(Matsubara, _write_matsubara, _read_matsubara),
    "constraint": _Type(Constraint, _write_constraint, _read_constraint),
    "known_states": _Type(
        KnownStates,
        lambda x: {"energies": x.energies, "weights": x.weights, "below": x.below},
        lambda e: KnownStates(e["energies"], e["weights"], below=e["below"]),
    ),
    "density_range": _Type(DensityRange, _write_range, _read_range),
    "kernel": _Type(
        Factors,
        lambda x: {
            "damping": x.damping,
            "beta": x.beta,
            "zero": x.zero,
            "backward_damping": x.backward,
        },
        lambda e: Factors(e["damping"], e["beta"], e.get("zero", 0.0), e.get("backward_damping")),
    ),
    "positivity": _Type(
        Positivity,
        lambda x: {"chi2": x.chi2, "dof": x.dof, "Q": x.Q},
        lambda e: Positivity(e["chi2"], e["dof"], e["Q"]),
    ),
    "reconstruction": _Type(Reconstruction, _write_reconstruction, _read_reconstruction),
    "density": _Type(Density, _write_density, _read_density),
    "samples": _Type(Samples, _write_samples, _read_samples),
    "estimate": _Type(Estimate, _write_estimate, _read_estimate),
    "shape": _Type(
        Kernel,
        lambda x: {"name": x.name, "parameters": x.parameters, "has_points": x.has_points},
        _read_shape,
    ),
    "bounds": _Type(Bounds, _write_bounds, _read_bounds),
    "edge": _Type(Edge, _write_edge, _read_edge),
    "extrapolation": _Type(Extrapolation, _write_extrapolation, _read_extrapolation),
    "smeared": _Type(Smeared, _write_smeared, _read_smeared),
    "model": _Type(Model, _write_model, _read_model),
    "state": _Type(
        State,
        lambda x: {"energy": x.energy, "weight": x.weight, "probability": x.probability},
        lambda e: State(e["energy"], e["weight"], e["probability"]),
    ),
}


def describe(result: Any) -> tuple[str, Entries]:
    """The type of an object and its entries, which may hold further objects."""
    for name, known in _TYPES.items():
        if isinstance(result, known.classes):
            return name, known.write(result)
    raise TypeError(
        f"Cannot save a {type(result)}. Save results, GVars, arrays or dictionaries of them."
    )


def knows(name: str) -> bool:
    return name in _TYPES


def build(name: str, entries: Entries) -> Any:
    """Undo `describe`."""
    return _TYPES[name].read(entries)
