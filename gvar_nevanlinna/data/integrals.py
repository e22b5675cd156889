"""Data of any kernel. See docs/integrals.md."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._support.errors import DataError
from .._support.storable import Storable
from .._support.types import Floats, GVars, Integers, Statistics
from ..problem.axis import Axis, Side
from ..problem.functional import DataRows
from ..problem.problem import Problem
from ..problem.sector import Sector
from ..problem.seen_energies import within_sight
from ..problem.table import Table
from . import checks
from .chains.chain import Sampling
from .checked_data import CheckedData
from .data_model import DataModel
from .input import Input
from .kernel_table import tabulated
from .noise.common_factor import split_normalisation
from .observed import Observed, gvars_or_samples


class Integrals(Input, Storable):
    """values[i] = integral from emin to emax of dE kernel(E)[i] w(E), with w >= 0.

    It goes wherever a `Correlator` does, but for `bounds`.

    Args:
        values: A 1-D array of GVars, float samples [configuration, datum], or pyerrors' `Obs`.
        kernel: A function from an array of n energies to real numbers [datum, n]. It is turned
            into a table at once, and never called again.
        emin, emax: The energies on which w lives; None leaves the upper end open. With a negative
            `emin`, results are of w on the whole axis, without a mirror image.
        signed, svdcut, datatag, nconfig, binsize, ensemble, weights, replicas, sampling: As for
            `Correlator`.

    Example:
        >>> import gvar as gv
        >>> n = np.arange(3)[:, None]
        >>> Integrals(gv.gvar(["1.00(1)", "0.50(1)", "0.33(1)"]), lambda x: x**n, emax=1)
        Integrals('data', 3 values, emin=0, emax=1)
    """

    checked: CheckedData["AnyKernel"]

    def __init__(
        self,
        values: Any,
        kernel: Callable[[Floats], ArrayLike],
        *,
        emin: float = 0,
        emax: float | None = None,
        signed: bool | float = False,
        svdcut: float | None = None,
        datatag: Hashable = "data",
        nconfig: float | None = None,
        binsize: int | None = None,
        ensemble: str | None = None,
        weights: ArrayLike | None = None,
        replicas: Sequence[int] | None = None,
        sampling: Sampling | None = None,
    ) -> None:
        if not callable(kernel):
            raise TypeError("kernel must be a function of an array of energies, not its values.")
        low, high = _checked_limits(emin, emax)
        array, chain = gvars_or_samples(values, sampling, binsize, weights, replicas, ensemble)
        labels = [f"datum {i}" for i in range(array.shape[-1])]
        checks.require_data(array, labels)
        observed = Observed.of(array, labels, chain)
        table, axis = tabulated(kernel, split_normalisation(observed.values)[0], low, high)
        model = AnyKernel(table, axis, signed=checks.signed_factor(signed))
        self.checked = observed.checked(
            model, str(datatag), observed.count(nconfig, svdcut), svdcut
        )

    @property
    def values(self) -> GVars:
        return self.checked.values

    @property
    def emin(self) -> float:
        return self.checked.model.axis.emin

    @property
    def emax(self) -> float | None:
        return None if np.isinf(top := self.checked.model.axis.emax) else top

    @property
    def signed(self) -> bool | float:
        """False, or the factor."""
        return self.checked.model.signed or False

    def kernel(self, energies: ArrayLike) -> Floats:
        """The kernel's values, from its table; shape [datum, energy]."""
        model, at = self.checked.model, checks.float_vector("energies", energies)
        if at.min() < model.axis.emin or at.max() > model.axis.emax:
            raise ValueError("The kernel is known only between emin and emax.")
        return model.table(at) * np.exp(-model.axis.factors.exponent(at))

    def __repr__(self) -> str:
        further = f", emax={self.emax or 0:g}" * bool(self.emax)
        further += f", signed={self.signed:g}" * bool(self.signed)
        tag, count = self.checked.datatag, len(self.values)
        return f"Integrals({tag!r}, {count} values, emin={self.emin:g}{further})"


def _checked_limits(emin: Any, emax: Any) -> tuple[float, float]:
    limits = emin, np.inf if emax is None else emax
    if not all(isinstance(x, int | float | np.integer | np.floating) for x in limits):
        raise DataError(
            f"emin and emax must be plain numbers, not {emin!r} and {emax!r}. Give a limit that "
            "has an error to reconstruct or estimate."
        )
    if not max(emin, 0) < limits[1]:
        raise DataError(
            f"Need emax above both emin and 0, but got emin={emin} and emax={emax}. For negative "
            "energies alone, use -E as the variable."
        )
    return float(limits[0]), float(limits[1])


@dataclass(frozen=True, eq=False)
class AnyKernel(DataModel):
    """The data are the integrals of the rows of a table, with the damped weight."""

    table: Table
    scales: Axis

    variable = "i"
    conventions = "the errors, the kernel's sign and normalisation, and emin and emax"

    @property
    def places(self) -> Integers:
        return np.arange(len(self.table.series))

    @property
    def axis(self) -> Axis:
        return self.scales

    @property
    def anchor(self) -> float:
        return self.axis.highest

    def towers(self, axis: Axis) -> list[Sector]:
        return [
            Sector(TableRows(self.table, x), *self._extent(axis, x.direction), x)
            for x in axis.sides
        ]

    def frequencies(self, statistics: Statistics) -> Floats:
        """The Matsubara frequencies of a lattice that resolves as much."""
        zone = max(round(2 * np.pi * self.axis.unit / self.axis.finest), 8)
        return self.axis.finest / 2 * np.arange(1 + (statistics == "boson"), zone + 1, 2)

    def described(self, statistics: Sequence[Statistics | None]) -> str | None:
        return "w(omega) on the whole axis" if self.axis.is_whole else None

    def _possible(self, floor: float, ceiling: float) -> tuple[float, float]:
        low, high = max(floor, self.axis.emin), min(ceiling, self.axis.emax)
        if low >= high:
            raise ValueError(
                f"No energy is left: the data have emin={self.axis.emin:g} and "
                f"emax={self.axis.emax:g}, and the call asks for {floor:g} to {ceiling:g}."
            )
        return low, high

    def problem(self, *given: Any, **named: Any) -> Problem:
        return within_sight(super().problem(*given, **named))


@dataclass(frozen=True)
class TableRows(DataRows):
    """The rows of that table, as functions of the energy in one tower."""

    table: Table
    side: Side

    def values(self, energies: Floats) -> Floats:
        return self.table(self.side.on_axis(energies))

    @property
    def known_up_to(self) -> float:
        return float(self.side.in_tower(self.table.ends).max())
