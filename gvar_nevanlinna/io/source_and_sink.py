"""Whether a file shows that the source and the sink of a correlator differ."""

import re
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from .entry import stored_text

# MILC's sources that act as a point sink does, once their noise is averaged.
_LOCAL = ("point", "random_color_wall", "random_complex_wall", "random_wall")


def by_name(key: str, keys: Collection[str]) -> str | None:
    """As Chroma and lalibe name them, or as one of all four elements of a matrix."""
    if found := re.search(r"/(Point|Shell|Wall)_(?!\1)(Point|Shell|Wall)_", key):
        return f"its key names a {found[1]} source and a {found[2]} sink"
    if key.startswith(("PS/", "SP/")):
        return "its key names a smeared and a point operator"
    pairs = re.finditer(r"(?<![^\W_])(?=(([^\W_]+)([\W_])([^\W_]+))(?![^\W_]))", key)
    letters = re.finditer(r"(?=(([^\W_])()([^\W_]))(?![^\W_]))", key)
    for match in (*pairs, *letters):
        (a, between, b), (start, stop) = match.group(2, 3, 4), match.span(1)
        others = [key[:start] + between.join(x) + key[stop:] for x in ((b, a), (a, a), (b, b))]
        is_counter = (a + b).isdigit() and key[:start] + b + key[stop:] in keys
        if a != b and not is_counter and all(x in keys for x in others):
            return f"it lies off the diagonal of {others[1]!r} and {others[2]!r}"
    return None


def by_index(shape: tuple[int, ...], index: tuple[int | slice, ...]) -> str | None:
    picked = [
        (size, at % size) for size, at in zip(shape, index, strict=True) if isinstance(at, int)
    ]
    if len(picked) == 2 and picked[0][0] == picked[1][0] and picked[0][1] != picked[1][1]:
        return "its index lies off the diagonal"
    return None


def gammas_of(attributes: Mapping[str, Any]) -> dict[str, str]:
    """Hadrons writes each as text, or as an array of one."""
    found = {x: np.ravel(attributes[x])[:1] for x in ("gamma_snk", "gamma_src") if x in attributes}
    return {name: stored_text(x[0]) for name, x in found.items() if len(x)}


def of_hadrons(attributes: Mapping[str, Any]) -> str | None:
    return (
        "its gamma_src and gamma_snk differ"
        if len(set(gammas_of(attributes).values())) == 2
        else None
    )


def of_milc(header: Mapping[str, str]) -> str | None:
    for quark in ("quark", "antiquark"):
        kind = header.get(f"{quark}_source_type", "point")
        is_local = kind in _LOCAL and f"{quark}_source_ops" not in header
        if is_local == (f"{quark}_sink_ops" in header):
            return f"only the {'sink' if is_local else 'source'} of its {quark} is not a point"
    return None
