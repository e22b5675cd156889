"""The assumption that a spectrum looks physical."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any

import gvar as gv
import numpy as np

from ..._support.errors import DataError
from ..._support.frozen import Frozen
from ..._support.storable import Storable
from ..._support.types import Floats
from ...data import checks
from ...data.constraints import PROBES, StoredFunction
from ...data.input import Input
from ...data.knowledge import where_defined
from ...engines.posterior.average import FEWEST_DRAWS
from ...engines.posterior.grid_problem import Knowledge

DEFAULT_DRAWS = 2048


@dataclass(frozen=True, kw_only=True, repr=False)
class Physical(Storable):
    """For `assume=`: average over positive spectra that look physical, not over all of them.

    w(E) = exp(a smooth process) x [a threshold with resonances, edges and dips + isolated levels].

    The errors are smaller than the default's, and as good as this assumption. With it, `epsilon`
    may be 0. Energies are in the units of `omega`.

    Args:
        threshold: The energy at which the continuum begins, as a number or a GVar. Isolated states
            may lie below it.
        threshold_power: p in w ~ (E - threshold)^p: 0.5 for two particles in an s-wave, and 1.5 in
            a p-wave.
        narrowest: The full width of the narrowest resonance or dip to allow for, over its energy.
            None assumes that there is none, and no inner edge.
        asymptotic: A function of an array of energies: the shape that w tends to at high energy,
            up to a factor. Near the lattice's cutoff w is still free.
        ndraw, seed: The number of densities to draw, and their seed. More also anneal for longer.
    """

    threshold: Any = None
    threshold_power: float | None = None
    narrowest: float | None = 0.05
    asymptotic: Callable[[Floats], Any] | None = None
    ndraw: int = DEFAULT_DRAWS
    seed: int = 0

    def __post_init__(self) -> None:
        narrowest, threshold, power = self.narrowest, self.threshold, self.threshold_power
        if narrowest is not None and not (_is_plain(narrowest) and 0 < narrowest < 1):
            raise ValueError(
                f"narrowest must be a fraction such as 0.05, or None, not {narrowest!r}."
            )
        if threshold is not None and not (checks.is_number(threshold) and threshold >= 0):
            raise ValueError(
                f"threshold must be one energy, a number or a GVar, not {threshold!r}."
            )
        if power is not None and not (_is_plain(power) and 0 <= power <= 10):
            raise ValueError(f"threshold_power must be a number from 0 to 10, not {power!r}.")
        if not isinstance(self.ndraw, int | np.integer) or self.ndraw < 2 * FEWEST_DRAWS:
            raise ValueError(
                f"ndraw must be a whole number of at least {2 * FEWEST_DRAWS}, not {self.ndraw!r}."
            )
        checks.require_seed(self.seed)
        if not isinstance(shape := self.asymptotic, Frozen | StoredFunction | None):
            if not callable(shape):
                raise TypeError(f"asymptotic must be a function, as lambda E: E**2, not {shape!r}.")
            vars(self)["asymptotic"] = Frozen(shape, PROBES)
        for name, kind in (
            ("narrowest", float),
            ("threshold_power", float),
            ("ndraw", int),
            ("seed", int),
        ):
            vars(self)[name] = None if (x := vars(self)[name]) is None else kind(x)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Earlier releases called the threshold's power "power"."""
        vars(self).update({"threshold_power" if x == "power" else x: y for x, y in state.items()})

    @property
    def given(self) -> dict[str, Any]:
        """The options that are not at their defaults."""
        options = ((x.name, getattr(self, x.name), x.default) for x in fields(self))
        return {
            name: x
            for name, x, default in options
            if (x is None) != (default is None) or x != default
        }

    @property
    def knowledge(self) -> Knowledge:
        if self.threshold is None:
            return Knowledge(self.narrowest, power=self.threshold_power)
        mean, sdev = (float(f(self.threshold)) for f in (gv.mean, gv.sdev))
        return Knowledge(self.narrowest, mean, sdev, self.threshold_power)

    def shape_at(self, energies: Floats) -> Floats:
        """The asymptotic shape."""
        assert self.asymptotic is not None
        try:
            values = where_defined(self.asymptotic, energies)
        except TypeError as error:
            raise DataError(
                f"asymptotic must give a plain number for each energy in its array: {error}. A "
                "factor with an error is not needed; limits with errors go in a DensityRange."
            ) from error
        if not (is_good := np.isfinite(values) & (values > 0)).all():
            raise DataError(
                f"asymptotic must be positive from E={energies[0]:.3g} to {energies[-1]:.3g}, but "
                f"at E={energies[~is_good][0]:.3g} it is {values[~is_good][0]:g}. Define it there."
            )
        return values

    def __repr__(self) -> str:
        given = {**self.given, **({"asymptotic": "..."} if self.asymptotic else {})}
        return f"Physical({', '.join(f'{name}={x}' for name, x in given.items())})"


def _is_plain(number: Any) -> bool:
    return isinstance(number, int | float | np.integer | np.floating)


def checked_assumption(assume: Any) -> Physical | None:
    if assume is Physical:
        raise TypeError("Call it to get the assumption: assume=gn.Physical().")
    if not isinstance(assume, Physical | None):
        raise TypeError(f"assume must be gn.Physical(...) or None, not {assume!r}.")
    return assume


def can_be_drawn(data: Input) -> bool:
    model = data.measurement.model
    return not (model.signed or model.axis.is_whole)


def require_drawable(data: Input) -> None:
    if not can_be_drawn(data):
        raise DataError(
            "Physical holds positive densities on one side of zero, and these data are signed or "
            "on the whole axis. Leave out `assume`; extrapolate() has a model for them."
        )
