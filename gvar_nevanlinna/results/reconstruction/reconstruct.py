"""From a correlator to smeared spectral densities."""

from collections.abc import Mapping
from concurrent.futures import Executor
from functools import partial
from typing import TYPE_CHECKING, Any, overload

import numpy as np
from numpy.typing import ArrayLike

from ... import kernels
from ..._support.errors import DataError, require_choice, warn
from ..._support.memory import require_memory
from ..._support.parallel import Runner
from ..._support.types import BOSON_MAPS, METHODS, STATISTICS, BosonMap, Floats, Method, Statistics
from ...advice.stages import Stages
from ...data import checks
from ...data.constraints import Constraint, Constraints, has_knowledge, of_kind
from ...data.inputs import Data, Key, naming
from ...data.preparation import Preparation
from ...data.times.spline import SplineTransform
from ...engines.wertevorrat.bootstrap import Bootstrap, Outcome, with_wertevorrat
from ...engines.wertevorrat.nodes import Candidates
from ...interpolation.maps import form_of
from ...problem.proven_rows import ProvenRows
from ..driver import Answer, Job, answers
from ..parameters import Points
from ..physical.assumption import Physical, checked_assumption
from ..physical.beside import drawn_by_key
from ..rerun import NOT_GIVEN, restored
from ..smeared_result import (
    SampledOptions,
    common_fields,
    known_notes,
    prepared_by_key,
    require_bounded,
    warn_of,
)
from .assumed_densities import with_assumption
from .draws import paired, whitened_draws
from .reconstruction import Density, Reconstruction, Samples

if TYPE_CHECKING:
    from typing_extensions import Unpack

# The paper's. Finer costs time, and the spline's own error already dominates.
_SPLINE_REFINEMENT = 25


class _Options(SampledOptions, total=False):
    method: Method
    nodes: int | Mapping[Statistics, int] | None
    boson_map: BosonMap


@overload
def reconstruct(
    corr: Data, omega: ArrayLike, epsilon: ArrayLike, **options: "Unpack[_Options]"
) -> Reconstruction: ...
@overload
def reconstruct(
    corr: Mapping[Key, Data], omega: ArrayLike, epsilon: ArrayLike, **options: "Unpack[_Options]"
) -> dict[Key, Reconstruction]: ...
def reconstruct(
    corr: Data | Mapping[Key, Data],
    omega: ArrayLike,
    epsilon: ArrayLike,
    *,
    nboot: int = 500,
    seed: int = 0,
    method: Method = "spectral",
    nodes: int | Mapping[Statistics, int] | None = None,
    boson_map: BosonMap = "z",
    constraints: Constraints = NOT_GIVEN,
    emin: Any = None,
    emax: Any = None,
    damping: float | None = None,
    same_spectrum: bool = False,
    executor: Executor | None = None,
    progress: bool | None = None,
    rerun: dict[str, Any] | None = None,
    assume: Physical | None = None,
) -> Any:
    """Smeared spectral densities as GVars, with a Wertevorrat on every bootstrap sample.

    rho(omega) = integral dE (1 +- exp(-tp E)) w(E) exp(-(E - omega) tmin)
    [d(omega - E) +- d(omega + E)], with d(x) = epsilon / (pi (x^2 + epsilon^2)). On the whole axis
    it is the integral of A(E) d(omega - E), with the damping factor of each side.

    Args:
        corr: A `Correlator`, a `Matsubara`, or a fermion and boson pair of them. A dictionary of
            these is resampled together, and gives a dictionary of results.
        omega, epsilon: The energies and the smearing widths; numbers or GVars.
        nboot, seed: The number of bootstrap samples, and their seed.
        method: "spectral" Fourier coefficients, or the paper's "spline".
        nodes: The number of Matsubara nodes, for both statistics or as a dictionary. By default,
            so many that the Wertevorrat lies well within the error.
        boson_map: "z" interpolates z G(z); "sqrt" is the paper's map.
        constraints: A list of `Constraint`, `KnownStates` and `DensityRange`; for a dictionary, a
            dictionary of such lists.
        emin, emax: Assume that there is no weight outside these energies. Each is a number or a
            GVar; for a dictionary, it may be a dictionary of them.
        damping: The time in the damping factor, in inverse units of energy: `tmin` or later. The
            same one makes the density the same quantity on lattices of different spacing.
        same_spectrum: The entries of a dictionary measure one spectrum, on other ensembles,
            spacings or volumes, so they share nearly all that the data leave open, not half.
        executor: Any `concurrent.futures` executor. It does not change the result.
        progress: Show a progress bar. By default, for long runs on a terminal.
        rerun: An entry of a result's `settings`. It brings back that result's constraints, and
            limits with an error, for the same data.
        assume: `Physical(...)` averages over the spectra that look physical, in place of covering
            all positive ones. The errors are smaller, and `epsilon` may be 0.

    Returns:
        A `Reconstruction`, or a dictionary of them.

    Raises:
        PositivityError: If no positive spectrum fits. The message names the causes that do.
        DataError: If the data contradict `assume`.
    """
    require_choice("method", method, METHODS)
    require_choice("boson_map", boson_map, BOSON_MAPS)
    given = Points.checked(omega, epsilon, allows_zero=checked_assumption(assume) is not None)
    if assume is not None and method == "spline":
        raise ValueError("An assumption needs no Fourier coefficients. Leave out method='spline'.")
    runner, is_many = Runner(executor, progress), isinstance(corr, Mapping)
    checks.require_draws(nboot, seed)
    require_memory(nboot, 2 * (len(corr) if isinstance(corr, Mapping) else 1) * len(given.z))
    settings = {
        "nboot": int(nboot),
        "seed": int(seed),
        "method": method,
        "nodes": _node_counts(nodes),
        "boson_map": boson_map,
        "emin": None,
        "emax": None,
        "damping": damping,
    }
    prepare = partial(Preparation.of, close_ends=True)
    stated = restored(rerun, corr, constraints, emin, emax)
    entries = prepared_by_key(corr, stated, prepare, same_spectrum=same_spectrum)
    points, drawn = given, {}
    if assume is not None:
        drawn = drawn_by_key(entries, assume, runner, is_many=is_many, same_spectrum=same_spectrum)
        points = given.smeared(max(x.axis.finest for x in entries.values()))
    halves = whitened_draws([x.fitted.measurement for x in entries.values()], nboot, seed)
    jobs = []
    for (key, prepared), half in zip(entries.items(), halves, strict=True):
        with naming(key, is_many):
            bootstrap = _bootstrap(prepared, half, settings)
            bootstrap.factors.undamping(given.omega)
            warn_of(prepared, given.omega, given.epsilon)
            factors = bootstrap.factors, prepared.axis.factors, damping is not None
            rows = [
                ProvenRows(kernels.cauchy(), points.z, factors[0].mirror(x), *factors)
                for x in bootstrap.candidates
            ]
            if not prepared.fitted.problem.towers[0].rows.is_analytic:  # others always bound these
                require_bounded(prepared, rows[0], "the Poisson kernel")
        asked = [points.asked(x, is_like_references=True) for x in rows]
        jobs.append(Job(prepared, asked, partial(with_wertevorrat, bootstrap, points.z)))

    results, found = {}, answers(jobs, runner, same_spectrum=same_spectrum)
    for key, job, answer in zip(entries, jobs, found, strict=True):
        prepared, bootstrap = job.prepared, answer.amended.bootstrap
        first = job.asked[0].question.rows
        axis, fields = prepared.axis, common_fields(prepared, answer, first)
        prepared.fitted.kept.keep(bootstrap, _key(prepared, settings))
        fields["extremes"] = fields["extremes"].damped(bootstrap.factors, axis.factors)
        results[key] = Reconstruction(
            omega=points.omega,
            epsilon=points.epsilon,
            densities=_densities(answer, prepared, points.omega, points.epsilon),
            settings={**settings, "emin": axis.emin, "emax": axis.emax},
            known=known_notes(prepared, first),
            **points.fields(answer.values.changes, answer.parameters.units),
            **fields,
        )
        if key in drawn:
            rows = [x.question.rows for x in job.asked]
            with naming(key, is_many):
                results[key] = with_assumption(results[key], drawn[key], given, rows)
    return results if is_many else results[None]


def _bootstrap(prepared: Preparation, half: Floats, settings: dict[str, Any]) -> Bootstrap:
    """The bootstrap, with any work that was kept. `half` are half of the whitened draws."""
    fitted, axis, model = prepared.fitted, prepared.axis, prepared.data.measurement.model
    factors = axis.factors.with_damping(settings["damping"])
    is_spline = settings["method"] == "spline"
    if is_spline and factors != axis.factors:
        raise ValueError("The spline cannot damp beyond tmin. Raise tmin, or use 'spectral'.")
    if is_spline and has_knowledge(prepared.constraints):
        raise DataError("The spline takes no known states or ranges. Use method='spectral'.")
    spline = SplineTransform.of(fitted.measurement, _SPLINE_REFINEMENT) if is_spline else None
    if not fitted.positivity.passed:
        if spline is None:
            raise Stages(prepared).failure()
        warn(f"The errors of this result mean nothing. {Stages(prepared).failure()}")
    draws = paired(half, fitted.fit.rotation, settings["nboot"])
    alike = [x for x in fitted.kept.all(Bootstrap) if np.array_equal(x.draws, draws)]
    if (kept := fitted.kept.find(Bootstrap, _key(prepared, settings))) in alike:
        return kept

    candidates, coefficients = {}, {}
    for statistics in model.statistics:
        form = "whole" if axis.is_whole else form_of(statistics, settings["boson_map"])
        known = [
            x.z for x in of_kind(Constraint, prepared.constraints) if x.statistics == statistics
        ]
        points = np.array(known, dtype=complex), model.frequencies(statistics), axis.factors.zero
        go_on = model.has_more_frequencies and spline is None
        candidates[statistics] = Candidates.of(form, *points, go_on=go_on)
        if spline is not None:
            samples = fitted.measurement.mean + draws @ fitted.measurement.displacements
            coefficients[statistics] = spline(samples, statistics)
    # All elements of a matrix have the same fits of their samples.
    amounts = next((x.amounts for x in alike if x.amounts is not None), None)
    given = candidates, settings["nodes"], coefficients, amounts
    return Bootstrap(fitted.fit, axis, factors, draws, *given)


def _key(prepared: Preparation, settings: dict[str, Any]) -> Any:
    """What the interpolations depend on, besides the fit and the draws."""
    weight = prepared.channel.weight
    return (
        settings,
        weight.tower,
        [x.tolist() for x in (weight.projection.left, weight.projection.right)],
    )


def _densities(
    answer: Answer, prepared: Preparation, omega: Floats, epsilon: Floats
) -> dict[Statistics, Density]:
    outcome: Outcome = answer.amended
    bootstrap, values, z = outcome.bootstrap, answer.values, omega + 1j * epsilon[:, None]
    model = prepared.data.measurement.model
    # What ainv and a normalisation add stays with the scatter of the samples.
    further = answer.statistical**2 - np.sum(values.response**2, axis=1)
    half_width = np.sqrt(np.maximum(values.sdev**2 - outcome.scatter**2, 0))
    # A band that lies above zero is widened upwards only, once its lower edge reaches zero.
    is_lifted = np.abs(outcome.centre) >= outcome.half_width * (1 - 1e-9)
    is_lifted &= model.is_positive & (np.abs(values.mean) < half_width)
    middle = np.where(is_lifted, np.copysign(half_width, values.mean), values.mean)
    arrays = {
        "rho": answer.gvars,
        "lower": middle - half_width,
        "upper": middle + half_width,
        "statistical": np.sqrt(np.maximum(outcome.scatter**2 + further, 0)),
        "widened": np.maximum(half_width - outcome.half_width, 0) / np.maximum(half_width, 1e-300),
    }
    densities = {}
    for i, (statistics, each) in enumerate((bootstrap.interpolations or {}).items()):
        form, offered = (x := bootstrap.candidates[statistics]).form, x.offered
        densities[statistics] = Density(
            statistics=statistics,
            omega=omega,
            epsilon=epsilon,
            nodes=1j * each.parts[0].nodes,
            samples=Samples(each.parts, form, z, bootstrap.factors, each.pick, offered),
            kernel=bootstrap.factors,
            **{name: x.reshape(-1, *z.shape)[i] for name, x in arrays.items()},
        )
    return densities


def _node_counts(nodes: int | Mapping[Statistics, int] | None) -> dict[Statistics, int]:
    if nodes is None:
        return {}
    counts = dict(nodes) if isinstance(nodes, Mapping) else dict.fromkeys(STATISTICS, nodes)
    for statistics, count in counts.items():
        require_choice("Each key of nodes", statistics, STATISTICS)
        if not isinstance(count, int | np.integer) or count < 1:
            raise ValueError(f"nodes must be a positive number of nodes, not {count!r}.")
    return counts
