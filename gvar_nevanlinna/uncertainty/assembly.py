"""From floats to GVars.

A covariance fixes its factor only up to a rotation. That freedom is used to tie each factor to unit
GVars that belong to the data, so that separate calls are correlated much as one call would be.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._support.gvars import Deviations, summed
from .._support.types import Floats, GVars
from ..data.channels import correlated_groups
from ..data.measurement import Measurement
from ..data.sources import merge_sources
from ..spectra.allowed import PROBES
from .joint import Joint

# Of the variance that one spectrum leaves open on two ensembles. At 1 a fit could cancel it between
# them; lower lets their mean average it away.
SHARED_VARIANCE = 0.95
# Every result depends on every mode, so a campaign cannot have its full share for each correlator.
_MOST_COMMON_MODES = 128
# Enough for the priors of the default extrapolation; any further ones are not shared.
_STRUCTURE_UNITS = 128

Terms = list[tuple[Floats, Deviations]]
"""Coefficients [value, term] with their GVars."""


@dataclass(frozen=True)
class Channel:
    measurement: Measurement
    joint: Joint
    scale_error: Any = None
    """The relative error of ainv as a GVar with zero mean, or None."""
    scale_slopes: Floats | None = None


@dataclass(frozen=True)
class Assembled:
    values: GVars
    sources: dict[str, GVars]
    statistical: Floats
    """The error without what the data leave open."""


def assembled(
    channels: Sequence[Channel], *, same_spectrum: bool = False, open_tag: str = "Wertevorrat"
) -> list[Assembled]:
    joints = [channel.joint for channel in channels]
    nonlinear: dict[int, Terms] = {}
    if same_spectrum:
        # Where a fit is not linear it is biased, and alike on every ensemble.
        remainders = [joint.response.remainder for joint in joints]
        nonlinear.update(enumerate(_shared(channels, remainders, "bootstrap")))
        opened = _shared(channels, [joint.open for joint in joints], open_tag)
    else:
        for group in correlated_groups([channel.measurement for channel in channels]):
            nonlinear.update(zip(group, _nonlinear([channels[i] for i in group]), strict=True))
        opened = [[_own(channel, channel.joint.open, open_tag)] for channel in channels]
    return [
        _assemble(
            channel, nonlinear[i], opened[i], open_tag, channels[0] if same_spectrum else None
        )
        for i, channel in enumerate(channels)
    ]


def shared_structure(measurement: Measurement) -> GVars:
    """Unit GVars for the priors of a limit. They are made at once, so that they are saved."""
    return measurement.origin.units("extrapolation, shared", _STRUCTURE_UNITS)


def _assemble(
    channel: Channel, nonlinear: Terms, opened: Terms, tag: str, leader: Channel | None
) -> Assembled:
    """`leader` owns the unit GVars that ensembles of one spectrum share."""
    measurement, joint = channel.measurement, channel.joint
    response = joint.response
    terms: Terms = [
        (response.slopes @ response.directions @ measurement.noise.whitener, measurement.summable)
    ]
    terms += nonlinear
    factors = [(channel.scale_slopes, channel.scale_error), (joint.mean, measurement.normalisation)]
    known: Terms = [
        (x[:, None], Deviations.of(np.array([y])))
        for x, y in factors
        if x is not None and y is not None
    ]
    values = summed(terms + known + opened, joint.mean)
    shares = [(1.0, channel, "")]
    if leader is not None:
        shares = [(1 - SHARED_VARIANCE, channel, ""), (SHARED_VARIANCE, leader, ", shared")]
    alone = [
        (
            share**0.5 * joint.independent,
            owner.measurement.origin.units(f"{tag}{name}, each value", len(values)),
        )
        for share, owner, name in shares
    ]
    for sizes, units in alone:
        values += sizes * units
    statistical = response.sdev
    if known:
        statistical = np.array([x.sdev for x in summed(terms + known, joint.mean)])
    own = [{"bootstrap": units.gvars} for _, units in nonlinear]
    own += [{tag: units.gvars} for _, units in opened] + [{tag: units} for _, units in alone]
    return Assembled(values, merge_sources(measurement.all_sources, *own), statistical)


def _nonlinear(group: Sequence[Channel]) -> list[Terms]:
    """Channels that were resampled together share the modes of their remainders."""
    joints = [channel.joint for channel in group]
    factors = [joint.response.remainder for joint in joints]
    if not factors[0].size:
        return [[] for _ in group]
    if len(group) > 1:
        scores = [joint.response.scores for joint in joints]
        common, sizes, _ = np.linalg.svd(np.hstack(scores), full_matrices=False)
        common = common[:, sizes > 1e-6][:, :_MOST_COMMON_MODES]
        factors = [
            x @ _nearest_rotation(own.T @ common) for x, own in zip(factors, scores, strict=True)
        ]
    rotation = _nearest_rotation(sum(map(_overlap, factors, joints)))
    units = group[0].measurement.units("bootstrap", rotation.shape[1])
    return [[(factor @ rotation, units)] for factor in factors]


def _own(channel: Channel, factor: Floats, tag: str) -> tuple[Floats, Deviations]:
    factor = _aligned(factor, channel.joint)
    return factor, channel.measurement.units(tag, factor.shape[1])


def _shared(channels: Sequence[Channel], factors: list[Floats], tag: str) -> list[Terms]:
    """Ensembles share what even the best of them leaves open. What one adds to that is its own.

    Errors of different sizes with a correlation near 1 would let a fit cancel them.
    """
    if not factors[0].size:
        return [[] for _ in channels]
    modes = max(2 * PROBES, *(factor.shape[1] for factor in factors))
    norms = [np.maximum(np.linalg.norm(x, axis=1), 1e-300)[:, None] for x in factors]
    shapes = [factor / norm for factor, norm in zip(factors, norms, strict=True)]
    pattern = _aligned(factors[0], channels[0].joint, modes) / norms[0]
    for _ in range(2):
        rotations = [_nearest_rotation(shape.T @ pattern) for shape in shapes]
        pattern = np.mean([x @ y for x, y in zip(shapes, rotations, strict=True)], axis=0)
    # Ensembles may differ in their normalisation.
    levels = [np.exp(np.mean(np.log(np.abs(x.joint.mean) + x.joint.scale))) for x in channels]
    sizes = np.array(norms) / np.array(levels)[:, None, None]

    common, results = channels[0].measurement.units(f"{tag}, shared", modes), []
    for i, (channel, factor) in enumerate(zip(channels, factors, strict=True)):
        importance = shapes[i] ** 2 + 1e-300
        kept = np.sum(importance * sizes.min(axis=0) / sizes[i], axis=0) / importance.sum(axis=0)
        share = SHARED_VARIANCE * kept**2
        shared = factor * np.sqrt(share) @ rotations[i], common
        results.append([shared, _own(channel, factor * np.sqrt(1 - share), tag)])
    return results


def _aligned(factor: Floats, joint: Joint, modes: int = 0) -> Floats:
    return factor @ _nearest_rotation(_overlap(factor, joint, modes))


def _overlap(factor: Floats, joint: Joint, modes: int = 0) -> Floats:
    """Of the factor's modes with those of the reference, which faint fixed noise completes."""
    shape = (len(factor), max(2 * PROBES, factor.shape[1], modes))
    reference = 1e-3 * (np.random.default_rng(0).random(shape) - 0.5)
    reference[:, : joint.reference.shape[1]] += joint.reference
    return (factor / joint.scale[:, None]).T @ reference


def _nearest_rotation(matrix: Any) -> Floats:
    """With orthonormal rows, so that it leaves a covariance as it is."""
    left, _, right = np.linalg.svd(matrix, full_matrices=False)
    return left @ right
