"""The certified bounds of one correlator: from its data to edges as GVars."""

import numpy as np

from ..._support.errors import DataError, PositivityError
from ..._support.parallel import Runner
from ..._support.types import Floats
from ...advice.assumptions import covariance_notes, total_note
from ...advice.matrix_gain import matrix_note
from ...advice.stages import Stages
from ...data.preparation import Preparation
from ...engines.proof.edges import Edges
from ...engines.proof.open_ends import SIGNS
from ...engines.proof.region import Region
from ..assembly import assembled, sources_of
from ..parameters import Asked, Parameters
from ..request import Request
from .intervals import Bounds, Edge

_REASONS = (
    "the data allow unlimited weight at high energy, where the kernel is not damped enough. Set "
    "emax (on the whole axis emin too), use the damped kernel, or with an oscillating tower change "
    "tmin by one",
    "the data allow unlimited weight near zero energy, or the kernel diverges there. Set emin",
    "the dual inequality could not be verified in float64. Set emin and emax closer together",
)


def proven_bounds(prepared: Preparation, request: Request, cl: float, runner: Runner) -> Bounds:
    """The proof is for the widened limits. Their errors move the edges' GVars."""
    data, fitted, errors = prepared.data, prepared.fitted, list(prepared.channel.errors)

    def proven(each: Preparation) -> tuple[Region, Asked, Edges]:
        region, asked = _region(each, cl), request.asked(data, each.axis)
        return region, asked, Edges.of(region, asked.question, errors, runner)

    (region, asked, found), narrowed, notes = proven(prepared), [], []
    data.warn_of_heavy_tails()
    for limit, each in prepared.narrowed:
        try:
            narrowed.append((limit, proven(each)[2]))
            notes.append(limit.note(is_allowed=True))
        except PositivityError:
            notes.append(limit.note(is_allowed=False))
    parameters = Parameters.of([asked], [x for x, _ in narrowed])
    sources = {**sources_of(prepared.channel, fitted.measurement), "parameters": parameters.units}
    edges, shape = [], (len(request.epsilon), len(request.omega))
    for side, sign in enumerate(SIGNS):
        result = found.linear(side, errors, [x for _, x in narrowed])
        arrays = result.mean, assembled(result, sources), sign * found.attained[:, side]
        value, gvars, attained = (x.reshape(shape) for x in arrays)
        duals = _on_all_times(prepared, result.slopes["data"]).reshape(*shape, -1)
        edges.append(Edge(value, gvars, data.on_given(duals), attained))
    rows, fit = asked.question.rows, fitted.fit
    finite, rise = rows.at(np.isfinite(found.certified).all(axis=-1)), region.radius**2 - fit.chi2
    return Bounds(
        omega=request.omega,
        epsilon=request.epsilon,
        statistics=request.statistics,
        cl=float(cl),
        lower_edge=edges[0],
        upper_edge=edges[1],
        reasons=tuple(_REASONS[x] for x in np.unique(found.causes[np.isinf(found.certified)])),
        sources=parameters.sources(fitted.measurement.all_sources),
        shape=request.kernel.proven or request.kernel.name,
        kernel=rows.factors,
        emin=prepared.axis.emin,
        emax=prepared.axis.emax,
        chi2_limit=region.radius**2 * fitted.measurement.noise.inflation,
        positivity=fitted.positivity,
        data=data.given,
        notes=(
            *covariance_notes(fitted.measurement, inflated=False),
            *prepared.notes,
            *matrix_note(prepared, fit, rows),
        ),
        constraints=prepared.constraints,
        assumed=total_note(fit, fit.problem.weight, finite, rise),
        known=(*Stages(prepared).notes(finite, rise), *notes),
    )


def _region(prepared: Preparation, cl: float) -> Region:
    fitted, known = prepared.fitted, prepared.fitted.problem.known
    if not fitted.problem.towers[0].rows.is_analytic:
        raise DataError(
            "No proof is possible for these data. It needs limits on their kernel between the "
            "energies at which that is evaluated, and a function gives only its values. Use "
            "estimate(), whose `lower` and `upper` are the range of the spectra that fit."
        )
    noise = fitted.measurement.noise
    limit = noise.quantile(cl, known.freedom if known else 0)
    if not fitted.positivity.passed:
        raise Stages(prepared).failure()
    if fitted.fit.chi2 >= limit:
        raise PositivityError(
            f"No positive spectrum lies in the region of cl={cl:g}: the best one has "
            f"{fitted.positivity}. Valid data do this with a probability below 1 - cl. Raise cl or "
            "tmin."
        )
    sdev = np.sqrt(np.diag(fitted.measurement.covariance))
    return Region(fitted.fit, sdev, np.sqrt(limit), noise.bins)


def _on_all_times(prepared: Preparation, duals: Floats) -> Floats:
    """The duals with zeros at any times that were left out."""
    given, used = (x.model for x in (prepared.data.measurement, prepared.channel.measurement))
    places = np.searchsorted(used.places, given.places[~np.isin(given.places, used.places)])
    return np.insert(duals, np.repeat(places, used.pairs) * used.pairs, 0, axis=-1)
