"""From floats to GVars: each part of an error gets its unit GVars."""

from dataclasses import dataclass

import numpy as np

from .._support.gvars import Deviations, primaries_at, summed
from .._support.types import Floats, GVars, Integers
from ..data.channel import Channel
from ..data.measurement import Measurement
from ..data.noise.budget import merge_sources
from ..data.noise.unit_gvars import COMMON, UnitGVars, keys_of
from ..data.remainder import Remainder
from ..engines.ellipsoid.gaussian_spectrum import GaussianSpectrum
from ..engines.ellipsoid.sharing import Shares, rung_numbers, unit_shares
from ..engines.ellipsoid.values import Values
from .parameters import Parameters

Part = tuple[Floats, Integers]
"""Slopes [value, unit], and where in gvar's store those unit GVars are."""


@dataclass(frozen=True)
class Assembled:
    values: GVars
    sources: dict[str, GVars]
    statistical: Floats
    """The error without what the data leave open."""


@dataclass(frozen=True)
class _Units:
    """Finds the unit GVars of one Gaussian spectrum by what they stand for."""

    measurement: Measurement
    leader: UnitGVars | None
    signature: str

    def own(self, name: str, numbers: Integers, tag: str = "open") -> Integers:
        """Other options make another Gaussian, whose units a fit must not set against these."""
        return self.measurement.origin.keyed(tag, keys_of(f"{name} {self.signature}", numbers))

    def common(self, keys: Integers) -> Integers:
        return self._shared(self.measurement.origin, COMMON, keys)

    def same(self, keys: Integers) -> Integers:
        return self._shared(self.leader or self.measurement.origin, "same spectrum", keys)

    def _shared(self, owner: UnitGVars, tag: str, keys: Integers) -> Integers:
        """Data that are made of earlier results hold some already. What is open needs others."""
        found = owner.keyed(tag, keys)
        if (is_input := np.isin(found, self.measurement.summable.indices)).any():
            found[is_input] = self.own(tag, keys[is_input])
        return found


def assembled(
    channel: Channel,
    gaussian: GaussianSpectrum,
    values: Values,
    parameters: Parameters,
    shares: Shares,
    leader: UnitGVars | None,
    open_tag: str,
) -> Assembled:
    """(9). `leader` owns the unit GVars that ensembles of one spectrum share."""
    measurement, like = channel.measurement, channel.measurement.values[0]
    units = _Units(measurement, leader, f"{gaussian.signature}{', shared' if leader else ''}")
    known, modes = _known_terms(channel, values), _modes(channel, values, shares, units)
    pairs = np.arange(values.grain.shape[1])
    grain = values.grain, units.own("grain", values.keys[:, None] * len(pairs) + pairs)
    scatter, *top_ups = _top_ups(channel, values, units)
    total = summed(
        known + [(x, Deviations(np.array([like]), indices)) for x, indices in modes],
        values.mean,
        [grain, *top_ups, scatter],
    )
    lines = {"bootstrap": [scatter], open_tag: [*modes, grain, *top_ups]}
    sources = {
        tag: primaries_at(np.unique(np.hstack([x.ravel() for _, x in parts])), like)
        for tag, parts in lines.items()
    }
    statistical = np.linalg.norm(values.response, axis=1)
    if len(known) > 1 or values.changes.size:
        seen = summed(known, values.mean)
        if values.changes.size:
            moved = np.sum(values.changes * parameters.units, axis=1)
            total, seen = total + moved, seen + moved
        statistical = np.array([x.sdev for x in seen])
    given = parameters.sources(measurement.all_sources)
    return Assembled(total, merge_sources(given, sources), statistical)


def _modes(channel: Channel, values: Values, shares: Shares, units: _Units) -> list[Part]:
    """(13), and any bias: the units that all values have in common."""
    rungs = rung_numbers(shares.rotation.shape[1] // len(channel.shared))
    rungs = np.hstack([keys_of(f"rungs of {name}", rungs) for name in channel.shared])
    found = units.own("modes", np.arange(len(shares.own))), units.common(rungs), units.same(rungs)
    parts = list(zip(shares.split(values.open), found, strict=True))
    if values.bias.any():
        parts.append((values.bias[:, None], units.own("bias", np.r_[0])))
    return parts


def _top_ups(channel: Channel, values: Values, units: _Units) -> list[Part]:
    """(11), first for the scatter. Each is for one weight and kernel, towards the farther end."""
    direction = channel.weight.projection.coefficients
    name = f"top-up {np.round(direction / direction[np.abs(direction).argmax()], 6) + 0.0}"
    signs = np.copysign(1, values.allowed.mean(axis=0) - values.mean)[:, None]
    scatter, top_up = signs * values.scatter[:, None], signs * values.top_up[:, None]
    keys = (values.keys ^ values.labels * values.can_hide)[:, None]
    own, common, same = unit_shares(is_same_spectrum=units.leader is not None)
    # gvar never frees a unit, so all values that need none get the same.
    labels = keys_of("top-up", np.where(top_up, values.labels[:, None], 0))
    return [
        (scatter, units.own(name, np.where(scatter, keys, 0), "bootstrap")),
        (own * top_up, units.own(name, np.where(top_up, keys, 0))),
        (common * top_up, units.common(keys_of("top-up", 0 * keys))),
        *([(same * top_up, units.same(labels))] if same else []),
    ]


def _known_terms(channel: Channel, values: Values) -> list[tuple[Floats, Deviations]]:
    """The response to the whitened data, and to any states, scale, offset and normalisation."""
    measurement = channel.measurement
    factors = [*zip(values.slopes.T, channel.errors.values(), strict=True)]
    factors.append((values.mean, measurement.normalisation))
    of_states = []
    if isinstance(measurement, Remainder) and len(measurement.errors):
        of_states = [(values.of_states, Deviations.of(measurement.unexplained))]
    return [
        (values.response @ measurement.noise.whitener, measurement.summable),
        *of_states,
        *((x[:, None], Deviations.of(np.array([y]))) for x, y in factors if y is not None),
    ]
