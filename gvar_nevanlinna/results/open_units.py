"""The unit GVars for what the data leave open. See docs/method.md, (9) to (13)."""

from dataclasses import dataclass

import numpy as np

from .._support.types import Integers
from ..data.channel import Channel
from ..data.measurement import Measurement
from ..data.noise.unit_gvars import COMMON, UnitGVars, keys_of
from ..engines.ellipsoid.gaussian_spectrum import GaussianSpectrum
from ..engines.ellipsoid.sharing import Shares, rung_numbers
from ..engines.ellipsoid.values import Values


@dataclass(frozen=True)
class OpenUnits:
    """Finds those of one Gaussian spectrum by what they stand for, so that all calls share them."""

    measurement: Measurement
    leader: UnitGVars | None
    """The owner of those that ensembles of one spectrum share."""
    gaussian: GaussianSpectrum

    def of_modes(self, channel: Channel, shares: Shares, values: Values) -> dict[str, Integers]:
        """Where in gvar's store those are that all values have in common."""
        rungs = rung_numbers(shares.rotation.shape[1] // len(channel.shared))
        rungs = np.hstack([keys_of(f"rungs of {name}", rungs) for name in channel.shared])
        found = {"own": self._own("modes", np.arange(len(shares.own)))}
        found |= {"common": self._common(rungs), "same": self._same(rungs)}
        return found | ({"bias": self._own("bias", np.r_[0])} if values.bias.any() else {})

    def of_values(self, channel: Channel, values: Values) -> dict[str, Integers]:
        """The same for each value's own, [value, unit]. A top-up is of one weight and kernel."""
        direction, pairs = channel.weight.projection.coefficients, np.arange(values.grain.shape[1])
        name = f"top-up {np.round(direction / direction[np.abs(direction).argmax()], 6) + 0.0}"
        keys = (values.keys ^ values.labels * values.can_hide)[:, None]
        top_up = values.top_up[:, None]
        # gvar never frees a unit, so all values that need none get the same.
        found = {
            "grain": self._own("grain", values.keys[:, None] * len(pairs) + pairs),
            "scatter": self._own(name, np.where(values.scatter[:, None], keys, 0), "bootstrap"),
            "own top-up": self._own(name, np.where(top_up, keys, 0)),
            "common top-up": self._common(keys_of("top-up", 0 * keys)),
        }
        if self.leader is not None:
            labels = np.where(top_up, values.labels[:, None], 0)
            found["same top-up"] = self._same(keys_of("top-up", labels))
        return found

    def _own(self, name: str, numbers: Integers, tag: str = "open") -> Integers:
        """Other options make another Gaussian. Its units are others, or a fit could cancel them."""
        name = f"{name} {self.gaussian.signature}{', shared' if self.leader else ''}"
        return self.measurement.units.keyed(tag, keys_of(name, numbers))

    def _common(self, keys: Integers) -> Integers:
        return self._shared(self.measurement.units, COMMON, keys)

    def _same(self, keys: Integers) -> Integers:
        return self._shared(self.leader or self.measurement.units, "same spectrum", keys)

    def _shared(self, owner: UnitGVars, tag: str, keys: Integers) -> Integers:
        """Data that are themselves results already depend on some. Own ones replace those."""
        found = owner.keyed(tag, keys)
        if (is_input := np.isin(found, self.measurement.summable.indices)).any():
            found[is_input] = self._own(tag, keys[is_input])
        return found
