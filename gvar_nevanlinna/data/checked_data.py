"""All that defines an input, once it is checked and folded. It is what a file stores."""

from dataclasses import dataclass, replace
from typing import Any, Generic, TypeVar

import gvar as gv
from scipy import sparse

from .._support.gvars import sparse_combination
from .._support.types import Floats, GVars
from .chains.chain import Sampling
from .data_model import DataModel
from .measurement import Measurement
from .noise.budget import input_sources
from .noise.common_factor import split_normalisation
from .noise.unit_gvars import UnitGVars
from .times.folding import Window

Model = TypeVar("Model", bound=DataModel, covariant=True)


@dataclass(frozen=True)
class CheckedData(Generic[Model]):
    datatag: str
    model: Model
    values: GVars
    """Shape [row x pair]."""
    fluctuations: Floats | None
    sources: dict[str, GVars]
    nconfig: float
    nconfig_inferred: bool
    svdcut: float | None
    ainv: Any = None
    binsize: int = 1
    sampling: Sampling = "configurations"
    all_times: Window | None = None
    """Also the times before tmin, for the diagnostics."""
    is_reversed: bool = False
    """Whether its forward tower ran backward in the data as they were given."""
    notes: tuple[str, ...] = ()
    """How the samples were treated."""
    ensemble: str | None = None
    tails: Floats | None = None
    """What stands in for the fluctuations in the test of heavy tails."""
    offset: Any = None

    def measurement(self, units: UnitGVars | None = None) -> Measurement:
        plain, factor = split_normalisation(self.values)
        return Measurement(
            plain,
            factor,
            units or UnitGVars.of(plain),
            self.sources,
            self.model.seeing(plain),
            self.nconfig,
            self.svdcut,
            self.fluctuations,
            self.nconfig_inferred,
            self.notes,
        )

    def with_values(self, values: GVars, notes: tuple[str, ...]) -> "CheckedData[Model]":
        """A copy with other GVars, of the same mean and, but for a factor, covariance."""
        sources = input_sources(self.datatag, values, self.ainv, self.offset)
        return replace(self, values=values, sources=sources, notes=self.notes + notes)

    def mixed(self, matrix: Any, model: Any) -> "CheckedData[Model]":
        """Linear combinations of the data, which `model` describes."""
        matrix = sparse.csr_array(matrix)
        values = sparse_combination(matrix @ gv.mean(self.values), matrix, self.values)
        rows, tails = (
            x if x is None else (matrix @ x.T).T for x in (self.fluctuations, self.tails)
        )
        return replace(
            self, model=model, values=values, fluctuations=rows, tails=tails, all_times=None
        )
