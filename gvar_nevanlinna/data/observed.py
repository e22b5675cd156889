"""From GVars or Monte Carlo samples of any data to their checked form."""

from dataclasses import dataclass, field
from typing import Any

import gvar as gv
import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._support.errors import DataError
from .._support.gvars import combine
from .._support.types import Floats, GVars
from . import checks
from .adapters.pyerrors import unpacked
from .chains.averages import average_of
from .chains.chain import MIN_CONFIGURATIONS, Chain
from .chains.diagnostics import described, tails_of, warn_of_repeats
from .chains.ensembles import gvars_of
from .chains.labels import labels_of
from .checked_data import CheckedData
from .measurement import inferred_nconfig
from .noise.budget import input_sources
from .noise.common_factor import split_normalisation
from .noise.covariance import infer_nconfig


def gvars_or_samples(data: Any, *options: Any) -> tuple[NDArray[Any], Chain]:
    """1-D GVars or samples [configuration, datum], and their `Chain` with those options."""
    data, present = unpacked(data, None)
    if present is not None and present != list(range(len(present))):
        raise DataError("Some of the observables are None. Leave them out, with their kernels.")
    array = checks.numeric_array(data)
    if not (array.ndim == 1 or (array.ndim == 2 and array.dtype.kind in "iuf")) or not array.size:
        raise DataError(
            "The values must be a 1-D array of GVars, or float samples [configuration, datum], but "
            f"have the shape {array.shape} and the type {array.dtype}."
        )
    chain = Chain.checked(len(array) if array.ndim == 2 else None, labels_of(data), *options)
    return array.astype(float if array.ndim == 2 else object), chain


@dataclass(frozen=True)
class Observed:
    """Means as GVars. The other fields are about any samples behind them."""

    values: GVars
    chain: Chain = field(default_factory=Chain)
    fluctuations: Floats | None = None
    samples: float = np.inf
    notes: tuple[str, ...] = ()
    tails: Floats | None = None

    @classmethod
    def of(
        cls, array: NDArray[Any], labels: list[str], chain: Chain, matrix: Any = None
    ) -> "Observed":
        """The means of data that were checked, or of a matrix of combinations of them."""
        after = labels if matrix is None else [labels[x] for x in np.argmax(matrix, axis=1)]
        mixing = sparse.csr_array(sparse.identity(len(labels)) if matrix is None else matrix)
        if array.ndim == 1:
            return cls(array if matrix is None else combine(matrix, array))
        stated = None if chain.labels.stated is None else mixing @ chain.labels.stated.ravel()
        return cls.of_samples(array, mixing, after, chain, stated, array)

    @classmethod
    def of_samples(
        cls,
        array: Floats,
        matrix: sparse.csr_array,
        labels: list[str],
        chain: Chain,
        stated: Floats | None,
        given: Floats,
    ) -> "Observed":
        """The means of those combinations of the columns. `given` has unused columns too."""
        rows = np.ascontiguousarray(array @ matrix.T)
        checks.require_variation(rows, labels)
        average = average_of(rows, chain, stated)
        values = gvars_of(average, rows, chain, given)
        checks.require_errors(values, labels)
        warn_of_repeats(array, chain)
        notes, tails = described(average, chain), tails_of(rows, average, chain)
        return cls(values, chain, average.fluctuations, average.samples, notes, tails)

    def count(self, nconfig: float | None, svdcut: float | None) -> float | None:
        """How many independent samples stand behind the covariance; for GVars, what was stated."""
        nconfig = checks.checked_nconfig(nconfig)
        if (fluctuations := self.fluctuations) is None:
            return nconfig
        if self.chain.sampling != "bootstrap":
            # Repeated rows add nothing to the rank of the covariance.
            distinct = len({hash(row.tobytes()) for row in fluctuations})
            if distinct < MIN_CONFIGURATIONS:
                raise DataError(
                    f"Only {distinct} rows differ. Give at least {MIN_CONFIGURATIONS} samples."
                )
            return min(nconfig or np.inf, distinct, self.samples)
        if nconfig is None:
            return min(len(fluctuations), infer_nconfig(fluctuations.T @ fluctuations, svdcut))
        # The configurations and the finite number of resamplings both add noise.
        return max(MIN_CONFIGURATIONS, float(np.floor(1 / (1 / nconfig + 1 / len(fluctuations)))))

    def checked(
        self, model: Any, datatag: str, nconfig: float | None, svdcut: float | None, **more: Any
    ) -> CheckedData[Any]:
        """`nconfig` is the `count`. `more` are further fields."""
        checks.require_svdcut(svdcut)
        plain, chain = split_normalisation(self.values)[0], self.chain
        checks.require_covariance(gv.evalcov(plain))
        if "sources" not in more:
            more["sources"] = input_sources(
                datatag, self.values, more.get("ainv"), more.get("offset")
            )
        return CheckedData(
            datatag=datatag,
            model=model,
            values=self.values,
            fluctuations=self.fluctuations,
            nconfig=nconfig or inferred_nconfig(plain, svdcut, len(plain) // len(model.places)),
            nconfig_inferred=nconfig is None,
            svdcut=svdcut,
            binsize=chain.binsize or 1,
            sampling=chain.sampling,
            notes=self.notes,
            ensemble=chain.name,
            tails=self.tails,
            **more,
        )
