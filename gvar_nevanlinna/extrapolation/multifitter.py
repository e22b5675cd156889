"""The extrapolation as a model for `lsqfit.MultiFitter`."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

import gvar as gv
import lsqfit
import numpy as np

from .._support.errors import DataError, warn
from .._support.gvars import unit_gvars
from .._support.types import GVars
from .energy_fit import fit_energy
from .models import Matern
from .sharpness import require_narrowest
from .smeared import Smeared, Source

# Of the hidden structure. Higher lets a fit cancel it between ensembles; lower, average it away.
_SHARED_VARIANCE = 0.9


class ExtrapolationModel(lsqfit.MultiFitterModel):  # type: ignore[misc]
    """One energy of one reconstruction, to be fitted together with others.

    The model brings its own data and the priors of its dependence on epsilon. You give the prior
    of the limit.

    Args:
        datatag: A name that no other model in the fit has.
        spec: The result of `reconstruct` or `estimate`, as for `extrapolate`.
        omega: One of its energies.
        limit: The key of the fit parameter that is w(omega), or a function of the parameters.
        keys: The parameters that such a function uses.
        narrowest: As for `extrapolate`.
    """

    def __init__(
        self,
        datatag: Hashable,
        spec: Source,
        omega: float,
        *,
        limit: Hashable | Callable[[Mapping[Any, Any]], Any],
        keys: Sequence[Hashable] = (),
        narrowest: float | None = 0.05,
    ) -> None:
        super().__init__(datatag)
        if callable(limit) and not keys:
            raise ValueError("Name the parameters that the function `limit` uses with keys=[...].")
        self._limit, self._keys = limit, list(keys) if callable(limit) else [limit]
        require_narrowest(narrowest)
        smeared = Smeared.of(spec, narrowest)
        index = int(np.argmin(np.abs(smeared.omega - omega)))
        if not np.isclose(smeared.omega[index], omega, rtol=1e-9, atol=0):
            raise DataError(
                f"omega={omega} was not reconstructed; the nearest is {smeared.omega[index]}."
            )
        points, self._data = smeared.points(index), smeared.at(index)
        fit = fit_energy(Matern(), points, gv.mean(self._data), gv.evalcov(self._data), None)
        if smeared.near_narrow_peak[index]:
            warn(f"{datatag!r} has a narrow peak near omega={omega:g}, so its limit means nothing.")
        columns = {key: x * fit.widths[key] for key, x in Matern().columns(points).items()}
        # The limit takes the place of the constant mode.
        modes = (columns.pop("a") - np.outer(points.thermal, fit.widths["a"]))[:, 1:]
        self._thermal = points.thermal
        # Ensembles share the structure that smearing hides, so a fit must not average it away.
        self._columns = {
            f"structure({omega:.9g})": np.sqrt(_SHARED_VARIANCE) * modes,
            f"shape({datatag})": np.hstack(
                [np.sqrt(1 - _SHARED_VARIANCE) * modes, *columns.values()]
            ),
        }
        self._priors = {
            key: unit_gvars(x.shape[1], self._data[0]) for key, x in self._columns.items()
        }

    def fitfcn(self, p: Mapping[Any, Any]) -> GVars:
        limit = self._limit(p) if callable(self._limit) else p[self._limit]
        return self._thermal * limit + sum(x @ p[k] for k, x in self._columns.items())

    def buildprior(self, prior: Mapping[Any, Any], mopt: Any = None) -> gv.BufferDict:
        built = gv.BufferDict({key: prior.get(key, own) for key, own in self._priors.items()})
        for key in self._keys:
            try:
                stored = gv.dictkey(prior, key)
            except KeyError:
                raise DataError(
                    f"The prior has no entry for {key!r}. Give the limit one."
                ) from None
            built[stored] = prior[stored]
        return built

    def builddata(self, data: Mapping[Any, Any]) -> GVars:
        """The model's own densities, unless `data` has others under its tag."""
        return data.get(self.datatag, self._data)

    def builddataset(self, dataset: Mapping[Any, Any]) -> GVars:
        raise DataError("Smeared densities have no dataset of samples. Fit with `data`.")
