"""From the entries of a matrix as they are given to one datum for each pair of operators."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import gvar as gv
import numpy as np
from numpy.typing import NDArray

from .._support.errors import DataError
from .._support.types import Times
from .chains.averages import rough_average
from .chains.chain import Chain
from .chains.labels import LabelledSamples, Labels, labels_of
from .noise.common_factor import split_normalisation
from .times.period import ASYMMETRY_SIGMAS


def from_dictionary(
    data: Mapping[Any, Any], keyfmt: str | None, srcs: Sequence[Hashable] | None
) -> NDArray[Any]:
    """An element that is missing is taken from its transpose."""
    if keyfmt is None or srcs is None or not len(srcs):
        raise DataError(
            "A dictionary needs the pattern of its keys and the operators, as in "
            "keyfmt='1s0.{s1}{s2}', srcs=['l', 'g']."
        )

    def element(a: Hashable, b: Hashable) -> NDArray[Any]:
        try:
            keys = [keyfmt.format(s1=x, s2=y) for x, y in ((a, b), (b, a))]
        except (KeyError, IndexError, ValueError):
            raise DataError(
                f"keyfmt={keyfmt!r} may hold only the fields {{s1}} and {{s2}}."
            ) from None
        if a != b and keys[0] == keys[1]:
            raise DataError(f"keyfmt={keyfmt!r} must hold both {{s1}} and {{s2}}.")
        found = [key for key in keys if key in data]
        if not found:
            raise DataError(f"The data have no key {keys[0]!r}. They have {list(data)[:40]}.")
        return np.asanyarray(data[found[0]])

    rows = [[element(a, b) for b in srcs] for a in srcs]
    if len({x.shape for row in rows for x in row}) > 1:
        raise DataError(
            "The elements differ in shape. Give each the same times and configurations."
        )
    array, labels = np.moveaxis(np.array(rows), (0, 1), (-2, -1)), labels_of(rows[0][0])
    numbers = [labels_of(x).configurations for row in rows for x in row]
    if len({x.tobytes() for x in numbers if x is not None}) > 1:
        raise DataError("The elements are of different configurations. Keep the common ones.")
    return LabelledSamples.of(array, labels) if isinstance(rows[0][0], LabelledSamples) else array


def for_pairs(labels: Labels) -> Labels:
    """With what was stated of an element and of its transpose, averaged as they are."""
    if (stated := labels.stated) is None:
        return labels
    a, b = np.triu_indices(stated.shape[-1])
    return replace(labels, stated=(stated[:, a, b] + stated[:, b, a]) / 2)


def symmetrised(
    array: NDArray[Any], srcs: Sequence[Hashable], chain: Chain
) -> tuple[NDArray[Any], Callable[[Times, NDArray[np.bool_]], None]]:
    """The mean of C_ab and C_ba for each pair; and a check, for the times that will be used."""
    a, b = np.triu_indices(len(srcs))
    upper, lower = array[..., a, b], array[..., b, a]
    if array.dtype == object:
        # Typed in twice, an element is one measurement, and a mean would shrink its error.
        is_copy = np.all(gv.mean(upper) == gv.mean(lower), axis=0)
        lower = np.where(is_copy, upper, lower)

    def require_symmetric(times: Times, used: NDArray[np.bool_]) -> None:
        difference = (upper - lower)[..., used, :]
        if array.dtype == object:
            plain = split_normalisation(np.r_[upper[used].ravel(), lower[used].ravel()])[0]
            mean = gv.mean(difference)
            sdev = gv.sdev(np.subtract(*np.split(plain, 2))).reshape(difference.shape)
        else:
            rough = rough_average(difference.reshape(len(array), -1), chain)
            mean = rough.mean.reshape(difference.shape[1:])
            sdev = np.linalg.norm(rough.fluctuations, axis=0).reshape(mean.shape)
        level = np.abs(gv.mean(upper[..., used, :])).reshape(-1, *mean.shape).mean(axis=0)
        # Solvers break the symmetry by their residual, without any noise.
        pulls = np.abs(mean) / (sdev + 1e-7 * level + 1e-300)
        if pulls.size and pulls.max() > ASYMMETRY_SIGMAS:
            time, pair = np.unravel_index(np.argmax(pulls), pulls.shape)
            first, second = srcs[a[pair]], srcs[b[pair]]
            raise DataError(
                f"The matrix is not symmetric: [{first!r}, {second!r}] and its transpose differ by "
                f"{pulls.max():.3g} sigma at t={times[used][time]:g}. Source and sink must be the "
                "same operators, with the same signs and normalisation."
            )

    return (upper + lower) / 2, require_symmetric
