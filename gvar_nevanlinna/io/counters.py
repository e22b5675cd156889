"""Columns that count something: which is the time, which the configuration, and which a label."""

import numpy as np

from .._support.errors import DataError
from .._support.types import Floats
from ..data.chains.chain import MIN_CONFIGURATIONS
from .block import Block, Groups, is_evenly_spaced, is_whole
from .entry import Options, option
from .roles import KEYS, as_option

# Of the variance between neighbouring groups over that of all, which is 1 for noise. Higher takes a
# slow chain for a time.
_SMOOTH = 0.5
# In the logarithm: the least fall of a correlator that shows which column is its time.
_FALL = 0.3
# Of the variance between groups over that within. Sources of one configuration stay below it.
_APART = 10.0
# Rows on which a column is first tried. More only cost time.
_TRIED = 4096


def is_counter(block: Block, column: int) -> bool:
    """Text, whole numbers, or a few real ones that keep coming back."""
    values = block.numbers[:, column]
    if column in block.words or is_whole(values):
        return not block.has_gvars[:, column].any()
    some = values[:: 1 + len(values) // (8 * _TRIED)] if len(values) > 8 * _TRIED else values
    if block.has_gvars[:, column].any() or 2 * len(np.unique(some)) > len(some):
        return False
    # Values with few digits come back too, but not equally often; and symmetrised ones twice.
    groups = block.groups(column)
    sizes = groups.sizes
    if not np.isfinite(values).all() or len(sizes) < 2 or sizes.min() < sizes.max() / 2:
        return False
    return bool(sizes.min() > 3 or is_evenly_spaced(values[groups.firsts]))


def _logs(block: Block, column: int) -> Floats:
    sizes = np.abs(np.nan_to_num(block.numbers[:, column], posinf=0, neginf=0))
    return np.log(sizes + (sizes[sizes > 0].min() if sizes.any() else 1))


def _means(groups: Groups, values: Floats) -> Floats:
    return np.bincount(groups.codes, values) / groups.sizes


def time_among(block: Block, counters: list[int], value: int) -> int | None:
    """The one along which the values fall smoothly, and far more than along any other."""
    logs, found = _logs(block, value), {}
    for i in counters:
        groups = block.groups(i)
        if len(means := _means(groups, logs)) > 3 and groups.sizes.min() >= groups.sizes.max() / 2:
            # An oscillating tower is smooth on every other time.
            steps = min(np.mean((means[x:] - means[:-x]) ** 2) for x in (1, 2))
            if np.ptp(means) > _FALL and steps < 2 * _SMOOTH * means.var():
                found[i] = means.var()
    if not found:
        return None
    best = max(found, key=lambda i: (round(np.log(found[i]), 6), not is_whole(block.numbers[:, i])))
    rivals = [i for i in found if not block.groups(best).fixes(block.groups(i))]
    return best if all(4 * found[i] < found[best] for i in rivals) else None


def counter_roles(
    block: Block,
    roles: list[str],
    axis: int,
    counters: list[int],
    value: int,
    has_errors: bool,
    options: Options,
) -> dict[int, str]:
    """One that may be a source or a label is a label: to keep rows apart loses nothing."""
    found, times = dict.fromkeys(counters, "label"), block.groups(axis)
    for i in counters:
        own = block.groups(i)
        if len(own.sizes) == 1:
            found[i] = "ignored" if options.is_one_configuration or i in block.words else "label"
        elif len(own.sizes) == len(block) or times.fixes(own) or not _holds_all_times(own, times):
            found[i] = "ignored"
    free = [i for i in counters if found[i] == "label" and len(block.groups(i).sizes) > 1]
    if not free or options.is_one_configuration:
        return found

    def question(column: int) -> DataError:
        def roles_with(role: str) -> str:
            own = {**found, column: role}
            return as_option([own.get(i, x or "value") for i, x in enumerate(roles)])

        other = "source" if "configuration" in (*roles, *found.values()) else "configuration"
        return DataError(
            f"From {block.where} on, column {column + 1} may count {other}s, or be a label such as "
            f"a momentum. Pass {roles_with(other)} or {roles_with('label')}."
        )

    if "configuration" in roles:
        numbers = roles.index("configuration")
    else:
        keys = [*free, *(i for i, x in enumerate(roles) if x in KEYS)]
        repeats = round(len(block) / len(Groups.joint([block.groups(i) for i in keys]).sizes))
        numbers, *rest = sorted(free, key=lambda i: -len(block.groups(i).sizes))
        if (even := _with_moving_sources(block, numbers, rest)) is not None:
            numbers, rest = even, [i for i in free if i != even]
        count = len((own := block.groups(numbers)).sizes)
        if count < MIN_CONFIGURATIONS and (has_errors or repeats > count):
            return found
        rivals = [len(block.groups(i).sizes) for i in rest if _is_crossed(block.groups(i), own)]
        if max(rivals, default=0) >= min(count, MIN_CONFIGURATIONS) or (
            max(repeats, has_errors * count) >= MIN_CONFIGURATIONS
            and (has_errors or rest or _are_apart(block, own, times, value))
        ):
            raise question(numbers)
        found[numbers] = "configuration"
    configurations = block.groups(numbers)
    for i in (x for x in free if x != numbers):
        own, count = block.groups(i), len(configurations.sizes)
        if configurations.fixes(own):
            if len(own.sizes) >= min(count, MIN_CONFIGURATIONS):
                # A real one may be a weight, which must not pass unnoticed.
                found[i] = "ignored" if is_whole(block.numbers[:, i]) else "value"
            elif i not in block.words:
                raise question(i)
        elif not _is_crossed(own, configurations):
            found[i] = "source"  # its values differ from one configuration to the next
    return found


def _with_moving_sources(block: Block, finest: int, others: list[int]) -> int | None:
    """The configurations, if the column with most values holds the places of their sources.

    Each configuration has as many sources, but not each place as many configurations. To take the
    places for configurations would make the errors too small.
    """
    own = block.groups(finest)
    for i in others:
        other = block.groups(i)
        is_even = len(other.sizes) >= MIN_CONFIGURATIONS and not np.ptp(other.sizes)
        if is_even and not _is_crossed(other, own) and not other.fixes(own):
            if np.ptp(own.sizes):
                return i
            raise DataError(
                f"From {block.where} on, either of the columns {i + 1} and {finest + 1} may count "
                "the configurations, and the other one the sources. Say which, as in "
                + " or ".join(
                    option("columns", f"{a + 1}=configuration,{b + 1}=source")
                    for a, b in ((i, finest), (finest, i))
                )
                + "."
            )
    return None


def _is_crossed(own: Groups, other: Groups) -> bool:
    """Whether most pairs of their values occur, and the first does not follow from the other."""
    pairs = len(Groups.joint([own, other]).sizes)
    return 2 * pairs >= len(own.sizes) * len(other.sizes) and pairs > len(other.sizes)


def _holds_all_times(own: Groups, times: Groups) -> bool:
    """Nearly, so that a missing line gets its own message. A remark on a few lines does not."""
    return 4 * len(Groups.joint([own, times]).sizes) >= 3 * len(own.sizes) * len(times.sizes)


def _are_apart(block: Block, own: Groups, times: Groups, value: int) -> bool:
    logs = _logs(block, value)
    cells = Groups.joint([own, times])
    means = _means(cells, logs)[cells.codes]
    between = np.var(means - _means(times, logs)[times.codes])
    return bool(between > _APART * np.var(logs - means))
