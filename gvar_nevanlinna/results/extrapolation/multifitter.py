"""The extrapolation as a model for `lsqfit.MultiFitter`."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from concurrent.futures import Executor
from typing import Any

import gvar as gv
import lsqfit
import numpy as np

from ..._support.errors import DataError, warn
from ..._support.parallel import Runner
from ..._support.types import Floats, GVars
from ...data.inputs import input_of
from ...engines.linear.models import Matern
from ..physical.assumption import DEFAULT_DRAWS, Physical, can_be_drawn
from .extrapolate import checked_source, smeared_of
from .fine_structure import with_fine_structure
from .linear_limit import fitted, linear_limit
from .positive_limit import drawn_for
from .smeared import Smeared, Source
from .stated import Stated
from .with_knowledge import completed


class ExtrapolationModel(lsqfit.MultiFitterModel):  # type: ignore[misc]
    """One energy of one reconstruction, to be fitted together with others.

    Its datum is the limit of `extrapolate`, with nearly all that the data leave open shared among
    such models, so that more ensembles do not average it away. You give the prior of the limit.

    Args:
        datatag: A name that no other model in the fit has.
        spec: The result of `reconstruct` or `estimate`, as for `extrapolate`.
        omega: One of its energies.
        limit: The key of the fit parameter that is w(omega), or a function of the parameters.
        keys: The parameters that such a function uses.
        assume, narrowest, threshold, threshold_power, ndraw, seed, executor, progress: As for
            `extrapolate`.
    """

    def __init__(
        self,
        datatag: Hashable,
        spec: Source,
        omega: float,
        *,
        limit: Hashable | Callable[[Mapping[Any, Any]], Any],
        keys: Sequence[Hashable] = (),
        assume: Physical | None = None,
        narrowest: float | None = 0.05,
        threshold: Any = None,
        threshold_power: float | None = None,
        ndraw: int = DEFAULT_DRAWS,
        seed: int = 0,
        executor: Executor | None = None,
        progress: bool | None = None,
    ) -> None:
        super().__init__(datatag)
        if callable(limit) and not keys:
            raise ValueError("Name the parameters that the function `limit` uses with keys=[...].")
        self._limit, self._keys = limit, list(keys) if callable(limit) else [limit]
        keywords = Physical(
            threshold=threshold,
            threshold_power=threshold_power,
            narrowest=narrowest,
            ndraw=ndraw,
            seed=seed,
        )
        stated = Stated.of(assume, keywords).about(result := checked_source(spec))
        smeared = smeared_of(spec)
        index = int(np.argmin(np.abs(smeared.omega - omega)))
        if not np.isclose(smeared.omega[index], omega, rtol=1e-9, atol=0):
            raise DataError(
                f"omega={omega} was not reconstructed; the nearest is {smeared.omega[index]}."
            )
        runner, self._densities = Runner(executor, progress), Smeared.of(spec).at(index)
        smeared = smeared.only(index)
        if can_be_drawn(input_of(result.data)):
            drawn = drawn_for(spec, stated.model, runner, shares_all=True)
            found, (weights,) = stated.limit(smeared, spec, drawn, runner)
            # Under an assumption the limit comes from the correlator, not from the densities.
            self._densities = self._densities[: 0 if result.assume else None]
            self._weights = weights[: len(self._densities)]
        else:
            stated.require_matern(result)
            smeared = with_fine_structure(smeared, spec, narrowest, runner)
            found = linear_limit(smeared, spec, Matern(), {}, shares_all=True)
            self._weights = fitted(smeared, Matern(), {})[0].data_weights
        self._data = (found := completed(found)).rho
        # Models that earlier releases stored fit the densities, with these three. They still do.
        self._thermal = np.ones(1)
        self._columns: dict[str, Floats] = {}
        self._priors: dict[str, GVars] = {}
        if found.flagged[0]:
            warn(f"The limit of {datatag!r} at omega={omega:g} is flagged: {found.flags[0]}.")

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
        """The limit of the model's own densities, unless `data` has others under its tag."""
        given = np.ravel(data.get(self.datatag, self._data))
        if len(given) == len(self._data):
            return given
        if len(given) != len(self._densities):
            raise DataError(
                f"data[{self.datatag!r}] needs the limit or its {len(self._densities)} densities, "
                f"not {len(given)} values."
            )
        return self._data + self._weights @ (given - self._densities)

    def builddataset(self, dataset: Mapping[Any, Any]) -> GVars:
        raise DataError("Smeared densities have no dataset of samples. Fit with `data`.")
