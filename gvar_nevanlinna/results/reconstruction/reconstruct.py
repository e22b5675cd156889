"""From a correlator to smeared spectral densities."""

from collections.abc import Mapping
from concurrent.futures import Executor
from functools import partial
from typing import TYPE_CHECKING, Any, overload

import numpy as np
from numpy.typing import ArrayLike

from ..._support.errors import DataError, require_choice, warn
from ..._support.memory import require_memory
from ..._support.parallel import Runner
from ..._support.types import BOSON_MAPS, METHODS, STATISTICS, BosonMap, Floats, Method, Statistics
from ...data import checks, inputs
from ...data.constraints import Constraints, constraints_by_key
from ...data.inputs import Data, Key
from ...data.limits import ends_by_key
from ...data.preparation import Entry, Options
from ...data.times.spline import SplineTransform
from ...engines.ellipsoid.values import Quantity
from ...engines.wertevorrat.bootstrap import Bootstrap, Densities, Outcome, with_wertevorrat
from ..driver import Answer, answers
from ..parameters import Points
from .draws import paired, whitened_draws
from .reconstruction import Density, Reconstruction, Samples

if TYPE_CHECKING:
    from typing_extensions import Unpack

# The paper's. Finer costs time, and the spline's own error already dominates.
_SPLINE_REFINEMENT = 25


class _Options(Options, total=False):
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
    constraints: Constraints = (),
    emin: Any = None,
    emax: Any = None,
    damping: float | None = None,
    same_spectrum: bool = False,
    executor: Executor | None = None,
    progress: bool | None = None,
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

    Returns:
        A `Reconstruction`, or a dictionary of them.

    Raises:
        PositivityError: If no positive spectrum fits. The message names the causes that do.
    """
    require_choice("method", method, METHODS)
    require_choice("boson_map", boson_map, BOSON_MAPS)
    points = Points.checked(omega, epsilon)
    omega, epsilon, z = points.omega, points.epsilon, points.z
    runner, is_many = Runner(executor, progress), isinstance(corr, Mapping)
    given = inputs.by_key(corr, same_spectrum=same_spectrum)
    known = constraints_by_key(constraints, given, is_many)
    checks.require_draws(nboot, seed)
    require_memory(nboot, 2 * len(given) * len(omega) * len(epsilon))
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
    ends = ends_by_key(emin, emax, given, is_many)
    entries = {}
    for key, data in given.items():
        with inputs.naming(key, is_many):
            entries[key] = Entry.of(data, known[key], *ends[key], is_bounded=True)
    halves = whitened_draws([x.channel.measurement for x in entries.values()], nboot, seed)
    questions = []
    for (key, entry), half in zip(entries.items(), halves, strict=True):
        with inputs.naming(key, is_many):
            bootstrap = _bootstrap(entry, half, settings)
            bootstrap.kernel.undamping(omega)
            entry.warn(omega, epsilon)
        common = entry.basis.kernel, damping is not None
        kernels = [Densities(bootstrap.kernel, x, *common) for x in entry.basis.statistics]
        varied = [(x, points.variations(x)) for x in kernels]
        quantities = [
            (Quantity(x, z, True, [y for y, _ in own]), [y for _, y in own]) for x, own in varied
        ]
        amendment = partial(with_wertevorrat, bootstrap, z)
        questions.append(entry.question(quantities, [*points.gvars.items()], amendment))

    results, found = {}, answers(questions, runner, same_spectrum=same_spectrum)
    for (key, entry), question, answer in zip(entries.items(), questions, found, strict=True):
        bootstrap, basis = answer.amended.bootstrap, entry.basis
        for name, (owner, kept_by) in _shelves(entry, bootstrap.draws, settings).items():
            owner.keep(name, kept_by, getattr(bootstrap, name))
        fields = entry.described(answer, first := question.quantities[0].kernels.values, z)
        fields["extremes"] = fields["extremes"].damped(bootstrap.kernel, basis.kernel)
        results[key] = Reconstruction(
            omega=omega,
            epsilon=epsilon,
            densities=_densities(answer, entry, omega, epsilon),
            settings={**settings, "emin": basis.emin, "emax": basis.emax},
            known=entry.known(first, z),
            **points.fields(answer.values.changes, question.parameters.units),
            **fields,
        )
    return results if is_many else results[None]


def _bootstrap(entry: Entry, half: Floats, settings: dict[str, Any]) -> Bootstrap:
    """With any work that was kept. `half` are half of the whitened draws."""
    basis, whole, is_spline = entry.basis, entry.channel.measurement, settings["method"] == "spline"
    kernel = basis.kernel.with_damping(settings["damping"])
    if is_spline and kernel != basis.kernel:
        raise ValueError("The spline cannot damp beyond tmin. Raise tmin, or use 'spectral'.")
    if is_spline and entry.steps:
        raise DataError("The spline takes no known states or ranges. Use method='spectral'.")
    transform = SplineTransform(basis, _SPLINE_REFINEMENT) if is_spline else None
    if not entry.positivity.passed:
        if not is_spline:
            raise entry.failure()
        warn(f"The errors of this result mean nothing. {entry.failure()}")
    draws = paired(half, entry.fit.rotation, settings["nboot"])
    spline = None if transform is None else (transform, whole.mean + draws @ whole.displacements)
    kept = {
        name: x.recall(name, key) for name, (x, key) in _shelves(entry, draws, settings).items()
    }
    boson_map, counts = settings["boson_map"], settings["nodes"]
    return Bootstrap(entry.fit, basis, kernel, draws, boson_map, counts, spline, **kept)


def _shelves(entry: Entry, draws: Floats, settings: dict[str, Any]) -> dict[str, tuple[Any, Any]]:
    """Where work is kept, and by what key. Elements of a matrix have the same samples' fits."""
    return {
        "amounts": (entry.channel.measurement, (entry.fit.limits, draws.tobytes())),
        "interpolations": (entry.measurement, (repr(settings), entry.fit.limits, draws.tobytes())),
    }


def _densities(
    answer: Answer, entry: Entry, omega: Floats, epsilon: Floats
) -> dict[Statistics, Density]:
    outcome: Outcome = answer.amended
    bootstrap, values, z = outcome.bootstrap, answer.values, omega + 1j * epsilon[:, None]
    # What ainv and a normalisation add stays with the scatter of the samples.
    further = answer.gvars.statistical**2 - np.sum(values.response**2, axis=1)
    half_width = np.sqrt(np.maximum(values.sdev**2 - outcome.scatter**2, 0))
    # Widening does not take a band across zero; it grows on the other side instead.
    is_lifted = np.abs(outcome.centre) >= outcome.half_width * (1 - 1e-9)
    is_lifted &= entry.basis.is_positive & (np.abs(values.mean) < half_width)
    middle = np.where(is_lifted, np.copysign(half_width, values.mean), values.mean)
    arrays = {
        "rho": answer.gvars.values,
        "lower": middle - half_width,
        "upper": middle + half_width,
        "statistical": np.sqrt(np.maximum(outcome.scatter**2 + further, 0)),
        "widened": np.maximum(half_width - outcome.half_width, 0) / np.maximum(half_width, 1e-300),
    }
    densities = {}
    for i, (statistics, each) in enumerate((bootstrap.interpolations or {}).items()):
        form = bootstrap.form(statistics)
        densities[statistics] = Density(
            statistics=statistics,
            omega=omega,
            epsilon=epsilon,
            nodes=1j * each.parts[0].nodes,
            samples=Samples(each.parts, form, z, bootstrap.kernel, each.pick, each.offered),
            kernel=bootstrap.kernel,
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
