"""From floats to GVars: each part of an error gets its unit GVars."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._support.gvars import Deviations, primaries_at, summed
from .._support.types import Floats, GVars, Integers
from ..data.origin import COMMON, Origin, keys_of
from ..data.sources import merge_sources
from ..data.subject import Subject
from ..spectra.gaussian import GaussianSpectrum
from .sharing import COMMON_SHARE, SAME_SPECTRUM_SHARE, Shares, rung_numbers
from .values import Values


@dataclass(frozen=True)
class Assembled:
    values: GVars
    sources: dict[str, GVars]
    statistical: Floats
    """The error without what the data leave open."""


def assembled(
    subject: Subject,
    gaussian: GaussianSpectrum,
    values: Values,
    shares: Shares,
    leader: Origin | None,
    open_tag: str,
) -> Assembled:
    """`leader` owns the unit GVars that ensembles of one spectrum share."""
    measurement, origin = subject.measurement, subject.measurement.origin
    # Other options make another Gaussian, whose modes a fit must not set against these.
    own = f"{gaussian.signature}{', shared' if leader else ''}"
    known = _known_terms(subject, values)

    def units(owner: Origin, tag: str, keys: Integers) -> Integers:
        """Data that are made of earlier results hold some already. What is open needs others."""
        found = owner.keyed(tag, keys)
        if (is_input := np.isin(found, measurement.summable.indices)).any():
            found[is_input] = origin.keyed(f"{tag}, {own}", keys[is_input])
        return found

    def where_needed(sizes: Floats, owner: Origin, tag: str, keys: Integers) -> tuple[Any, Any]:
        """gvar never frees a unit, so all values that need none get the same."""
        return sizes[:, None], units(owner, tag, np.where(sizes, keys, 0))[:, None]

    rungs = rung_numbers(shares.common.shape[1] // len(subject.shared))
    rungs = np.hstack([keys_of(f"rungs of {name}", rungs) for name in subject.shared])
    modes = [
        (shares.own, origin.keyed("open", keys_of(f"modes {own}", np.arange(len(shares.own))))),
        (shares.common, units(origin, COMMON, rungs)),
        (shares.same, units(leader or origin, "same spectrum", rungs)),
    ]
    dense: list[tuple[Floats, Integers]] = [(values.open @ x, indices) for x, indices in modes]
    if values.bias.any():
        dense.append((values.bias[:, None], origin.keyed("open", keys_of(f"bias {own}", np.r_[0]))))

    pairs = np.arange(values.grain.shape[1])
    grains = keys_of(f"grain {own}", values.keys[:, None] * len(pairs) + pairs)
    alone = [(values.grain, origin.keyed("open", grains))]
    # A top-up is for this very weight and kernel. It points to the farther end of the range.
    direction = subject.weight.projection.coefficients
    direction = np.round(direction / direction[np.abs(direction).argmax()], 6) + 0.0
    keys = keys_of(f"top-up {own} {direction}", values.keys ^ values.labels)
    signs = np.copysign(1, values.allowed.mean(axis=0) - values.mean)
    labels = keys_of("top-up", values.labels)
    owners = [(1 - COMMON_SHARE, origin, "open", keys), (COMMON_SHARE, origin, COMMON, labels)]
    if leader is not None:
        owners[0] = (1 - SAME_SPECTRUM_SHARE, origin, "open", keys)
        owners.append((SAME_SPECTRUM_SHARE - COMMON_SHARE, leader, "same spectrum", labels))
    for share, owner, tag, each in owners:
        alone.append(where_needed(share**0.5 * signs * values.top_up, owner, tag, each))
    alone.append(where_needed(signs * values.scatter, origin, "bootstrap", keys))

    like = measurement.values[0]
    terms = known + [(x, Deviations(np.array([like]), indices)) for x, indices in dense]
    sizes, few = (np.hstack(x) for x in zip(*alone, strict=True))
    opened = np.unique(np.hstack([few[:, :-1].ravel(), *(indices for _, indices in dense)]))
    sources = {"bootstrap": np.unique(few[:, -1]), open_tag: opened}
    statistical = np.linalg.norm(values.response, axis=1)
    if len(known) > 1:
        statistical = np.array([x.sdev for x in summed(known, values.mean)])
    return Assembled(
        summed(terms, values.mean, (sizes, few)),
        merge_sources(
            measurement.all_sources, {tag: primaries_at(x, like) for tag, x in sources.items()}
        ),
        statistical,
    )


def _known_terms(subject: Subject, values: Values) -> list[tuple[Floats, Deviations]]:
    """The response to the whitened data, to the scale and to any normalisation."""
    measurement = subject.measurement
    factors = [(values.scale_slopes, subject.scale), (values.mean, measurement.normalisation)]
    return [
        (values.response @ measurement.noise.whitener, measurement.summable),
        *((x[:, None], Deviations.of(np.array([y]))) for x, y in factors if y is not None),
    ]
