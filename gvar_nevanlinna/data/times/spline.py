"""The paper's Fourier coefficients: a spline through log C(t), summed on a finer grid."""

from dataclasses import dataclass

import numpy as np

from ..._support.errors import DataError
from ..._support.types import Floats, Statistics
from ..measurement import Measurement
from .time_slices import TimeSlices

# Reaches the digits of float64; more only cost time.
_BISECTIONS = 60
# Lattice energy. Heavier states underflow; a lower cap would bias steep data.
_HEAVIEST = 30.0


@dataclass(frozen=True)
class SplineTransform:
    """The recipe needs a periodic correlator from t = 0 to the middle.

    Where tmin, tmax or tp give less, the one state that describes the last two times completes it.
    """

    slices: TimeSlices
    refinement: int

    @classmethod
    def of(cls, measurement: Measurement, refinement: int) -> "SplineTransform":
        if not isinstance(measurement.model, TimeSlices) or measurement.constraints:
            raise DataError("The spline takes a Correlator without constraints. Use 'spectral'.")
        return cls(measurement.model, refinement)

    def __post_init__(self) -> None:
        if not isinstance(self.refinement, int | np.integer) or self.refinement < 1:
            raise ValueError(f"refinement must be a positive integer, not {self.refinement!r}.")
        if self.slices.backward or self.slices.pairs > 1:
            raise DataError("The spline takes one symmetric correlator. Use method='spectral'.")
        if self.slices.offset:
            raise DataError("The spline takes no offset. Use method='spectral'.")
        if self.slices.oscillates:
            raise DataError("A spline cannot separate an oscillating tower. Use method='spectral'.")
        if np.any(np.diff(self.slices.times) != 1) or self.slices.lattice_period % 1:
            raise DataError("The spline needs consecutive whole times. Use method='spectral'.")

    def __call__(self, correlators: Floats, statistics: Statistics) -> Floats:
        """Coefficients [correlator, Matsubara frequency] of correlators [correlator, time]."""
        slices, period = self.slices, self.slices.lattice_period
        correlators = correlators / slices.s[0]
        if np.any(correlators <= 0):
            time = slices.times[np.any(correlators <= 0, axis=0)][0]
            raise DataError(
                f"The log-spline needs positive data, but C({time}) is not, within its noise. Set "
                f"tmax below {time}, or use method='spectral'."
            )
        frequencies = slices.frequencies(statistics) * slices.spacing
        periodic, surplus = self._completed(correlators, frequencies, statistics)
        steps = np.arange(period + 1)
        from scipy.interpolate import CubicSpline  # slow to import, and seldom needed

        spline = CubicSpline(steps, np.log(periodic[:, np.minimum(steps, period - steps)]), axis=1)
        tau = np.arange(period * self.refinement) / self.refinement
        wave = (np.sin if statistics == "fermion" else np.cos)(np.outer(tau, frequencies))
        return (np.exp(spline(tau)) @ wave / self.refinement - surplus) * slices.spacing

    def _completed(
        self, correlators: Floats, frequencies: Floats, statistics: Statistics
    ) -> tuple[Floats, Floats | float]:
        """The periodic correlator of the damped weights, and what its period adds to G."""
        slices, period = self.slices, self.slices.lattice_period
        if slices.tp == period and len(slices.times) == period // 2 + 1:
            return correlators, 0.0
        energy, single = self._last_state(correlators)
        weight = correlators[:, -1:] / single[:, -1:]
        steps = np.arange(period // 2 + 1)
        periodic = weight * (np.exp(-energy * steps) + np.exp(-energy * (period - steps)))
        periodic[:, : len(slices.times)] += correlators - weight * single
        if np.any(periodic <= 0):
            raise DataError("The late times are not one state. Lower tmax, or use 'spectral'.")
        if slices.tp is not None:
            return periodic, 0.0
        residue = 2 * (frequencies if statistics == "fermion" else -energy)
        return periodic, weight * np.exp(-energy * period) * residue / (energy**2 + frequencies**2)

    def _last_state(self, correlators: Floats) -> tuple[Floats, Floats]:
        """The effective mass at the last time, and that state's correlator."""
        ratio = correlators[:, -2] / correlators[:, -1]
        heaviest = min(_HEAVIEST, 600 / len(self.slices.times))
        energy = np.full(len(ratio), heaviest / 2)
        for halving in range(2, _BISECTIONS):
            single = self.slices.rows[0].values(energy / self.slices.spacing).T / self.slices.s[0]
            energy += np.copysign(heaviest / 2**halving, ratio - single[:, -2] / single[:, -1])
        return energy[:, None], single
