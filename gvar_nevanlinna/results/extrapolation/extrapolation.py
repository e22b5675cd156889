"""What `extrapolate` returns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import lsqfit
import numpy as np
from numpy.typing import NDArray

from ..._support.report import Report, Reported, shown_rows
from ..._support.storable import Storable
from ..._support.types import Floats, GVars
from ...engines.linear.models import LinearModel, Matern, Points, Polynomial
from ..physical.assumption import Physical
from ..physical.drawn import POOR_Q
from ..physical.isolated import State
from ..physical.positive_prior import PositivePrior
from . import positive_fits
from .smeared import Smeared, Source, first_of

Model = Physical | LinearModel


@dataclass(frozen=True, repr=False, eq=False)
class Priors:
    """A linear model's priors at every energy, made on demand from a few shared unit GVars."""

    widths: dict[str, Floats]
    """Shape [omega, parameter]."""
    phases: dict[str, Floats]
    units: dict[str, GVars]
    """The cosine and sine amplitude of each parameter, shape [2, parameter]."""
    given: dict[str, GVars]
    """The user's own, shape [omega, parameter]."""

    def loadings(self, key: str, index: int) -> Floats:
        phases = self.phases[key][index]
        return self.widths[key][index] * [np.cos(phases), np.sin(phases)]

    def at(self, index: int) -> dict[str, GVars]:
        own = {key: np.sum(self.loadings(key, index) * x, axis=0) for key, x in self.units.items()}
        return {**own, **{key: prior[index] for key, prior in self.given.items()}}


class Band(NamedTuple):
    """The densities that were drawn, for plots."""

    energies: Floats
    quantiles: Floats
    """The quantiles of -2, -1, 0, 1 and 2 sigma; shape [5, energy]."""
    examples: Floats


def fit_function(model: LinearModel, points: Points, p: Mapping[str, Any]) -> GVars:
    return np.sum([columns @ p[key] for key, columns in model.columns(points).items()], axis=0)


class Fits(Sequence[Any]):
    """One `lsqfit.nonlinear_fit` for each energy, made when it is first asked for."""

    def __init__(self, limit: "Extrapolation") -> None:
        self._smeared, self._model, self._priors = limit.smeared, limit.model, limit.priors
        self._made: dict[int, Any] = {}

    def __len__(self) -> int:
        return len(self._smeared.omega)

    def __getitem__(self, index: Any) -> Any:
        chosen = range(len(self))[index]
        if isinstance(chosen, range):
            return [self[each] for each in chosen]
        if chosen not in self._made:
            self._made[chosen] = self._fit(chosen)
        return self._made[chosen]

    def _fit(self, index: int) -> Any:
        smeared, model, priors = self._smeared, self._model, self._priors
        if isinstance(priors, PositivePrior):
            problem = positive_fits.problem(priors, smeared, index)
        else:
            assert not isinstance(model, Physical)
            function = partial(fit_function, model, smeared.points(index))
            problem = {"data": smeared.at(index), "prior": priors.at(index), "fcn": function}
        return lsqfit.nonlinear_fit(
            **problem,
            fitter="scipy_least_squares",
            method="lm",
            x_scale="jac",
            tol=1e-14,
        )


@dataclass(frozen=True, repr=False, eq=False)
class Extrapolation(Reported, Storable):
    """The weight w(omega) at zero smearing. `print` gives a report."""

    omega: Floats
    rho: GVars
    sources: dict[str, GVars]
    """The independent sources of error, for `gvar.fmt_errorbudget`."""
    chi2: Floats
    Q: Floats
    model: Model
    smeared: Smeared
    """The data that were fitted."""
    spec: Source | None
    """What was extrapolated, unless it was exact."""
    resolution: Floats
    """At each energy, the width of a Gaussian that blurs as much as the limit still does."""
    priors: Priors | PositivePrior
    states: tuple[State, ...] = ()
    """The isolated states that the default model found, by energy. They are not part of `rho`."""
    unsettled: NDArray[np.bool_] | None = None
    band: Band | None = None
    assumption: tuple[str, ...] = ()
    """What the default model assumed, in words."""
    is_contradicted: bool = False
    """Whether the data rule out a stated threshold, although isolated states make them fit."""

    @property
    def no_limit(self) -> NDArray[np.bool_]:
        """Near an isolated state or in the gaps about it; or where the data show nothing."""
        return self.smeared.near_narrow_peak

    @property
    def not_converged(self) -> NDArray[np.bool_]:
        """Where independent runs of the sampler disagree."""
        return np.zeros(len(self.omega), dtype=bool) if self.unsettled is None else self.unsettled

    @property
    def poor_fit(self) -> NDArray[np.bool_]:
        return (self.Q < POOR_Q) | self.is_contradicted

    @property
    def flagged(self) -> NDArray[np.bool_]:
        """Where `rho` must not be used."""
        return self.no_limit | self.poor_fit | self.not_converged

    @property
    def flags(self) -> list[str]:
        """For each energy "no limit", "poor fit", "not converged" or ""."""
        masks = [self.no_limit, self.poor_fit, self.not_converged]
        return np.select(masks, ["no limit", "poor fit", "not converged"], "").tolist()

    @cached_property
    def fits(self) -> Fits:
        """The `lsqfit` fit of each energy. Its parameters give `rho`, correlations and all."""
        self.smeared.require_peaks()
        return Fits(self)

    def curve(self, index: int, epsilon: Floats) -> dict[str, GVars]:
        """The fitted dependence on `epsilon` at the energy `omega[index]`."""
        smeared, priors, widths = self.smeared, self.priors, np.asarray(epsilon, dtype=float)
        smeared.require_peaks()
        points = smeared.points(index, widths)
        if isinstance(priors, PositivePrior):
            values = np.reshape(points.thermal * self.rho[index], (len(smeared.rho), -1))
            if (is_wide := widths > 0).any():
                model = positive_fits.densities(priors, smeared, index, widths[is_wide])
                fit = priors.fit(positive_fits.further_at(priors, smeared, index))
                found = priors.solved(model, fit).values
                values[:, is_wide] = found.reshape(len(values), -1)
        else:
            assert not isinstance(self.model, Physical)
            values = fit_function(self.model, points, self.fits[index].p)
        return dict(zip(smeared.rho, values.reshape(len(smeared.rho), -1), strict=True))

    def _report(self, max_rows: int | None) -> Report:
        smeared, flags = self.smeared, self.flags
        dof = len(smeared.epsilon) * len(smeared.rho)
        if isinstance(self.priors, PositivePrior):
            further = self.priors.further
            dof = len(self.priors.deviations) + (dof if further is None else len(further.gvars))
        shown, remark = shown_rows(1, len(self.omega), max_rows)
        rows = [
            [
                f"{self.omega[i]:.4g}",
                str(self.rho[i]),
                f"{self.resolution[i]:.2g}",
                f"{self.chi2[i]:.1f}/{dof}",
                f"{self.Q[i]:.2g}",
                flags[i],
            ]
            for _, i in shown
        ]
        lines = [
            f"Limit epsilon -> 0 of the {' and '.join(smeared.rho)} densities: {smeared.quantity}",
            f"  model    {_described(self.model)}, on {len(smeared.epsilon)} widths from "
            f"{smeared.epsilon.min():.3g} to {smeared.epsilon.max():.3g}",
            *(f"  assumed  {x}" for x in (first_of(self.spec).assumed[:1] if self.spec else ())),
            *(f"  assumed  {x}" for x in self.assumption),
            *(f"  known    {x}" for x in (first_of(self.spec).known if self.spec else ())),
            *(f"  state    {x}" for x in self.states),
            f"  flagged  {self.flagged.sum()} of {len(flags)} energies, which must not be used",
        ]
        return Report(lines, ["omega", "rho", "resolution", "chi2/dof", "Q", "flag"], rows, remark)

    def __repr__(self) -> str:
        return f"<Extrapolation: {len(self.omega)} energies, {self.flagged.sum()} flagged>"


def _described(model: Model) -> str:
    if isinstance(model, Matern):
        return "Matern process"
    if isinstance(model, Polynomial):
        return f"polynomial of order {model.order}"
    known = {"threshold": model.threshold, "threshold power": model.threshold_power}
    given = (f"{name} {x}" for name, x in known.items() if x is not None)
    return ", ".join([f"average of {model.ndraw} positive densities", *given])
