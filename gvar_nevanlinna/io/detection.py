"""The role of each column of a table, from the options, its header and its content.

Where the content leaves a choice that would change the result, this asks.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._support.errors import DataError
from .._support.types import Floats
from .axes import is_axis, kind_of_axis
from .block import Block, is_evenly_spaced, is_whole
from .counters import counter_roles, is_counter, time_among
from .entry import Options, option
from .roles import AXES, COUNTER, KEYS, Columns, as_option, given_roles, named_roles, names_energy
from .value_columns import is_noise, looks_like_errors, value_roles

# A table with no more columns, of which a whole one repeats, is long whatever its values are.
_NARROW = 4


def columns_of(block: Block, names: Sequence[str], is_comment: bool, options: Options) -> Columns:
    names, roles = _by_header(block, names, is_comment)
    if options.columns is not None:
        given = given_roles(options.columns, names, block.width)
        if all(given):
            return Columns(names, given, bool(set(given) & set(AXES)), _is_real_axis(block, given))
        roles = [
            x or ("" if y in given and y in AXES else y) for x, y in zip(given, roles, strict=True)
        ]
    layout = options.layout if options.layout != "tagged" else None
    if layout in ("rows", "indexed", "mean_error"):
        return _by_layout(block, names, roles, layout, options)
    is_open = layout is None and not set(roles) & set(AXES)
    if is_open and names and names_energy(names[0]) and is_axis(block.numbers[:, 0]):
        raise DataError(
            f"From {block.where} on, the first column is an axis named {names[0]!r}, as of a "
            "spectrum. That is no Euclidean correlator. For the plain numbers pass "
            f"{option('layout', 'rows')}."
        )
    axis, is_oriented = _axis(block, roles, layout, options)
    if axis is None:
        return Columns(names, _without_axis(block, roles, options), is_oriented=False)
    found = _along(block, [] if is_comment else names, roles, axis, is_oriented, options)
    # Names in a comment part two columns, unless one is asked for or looks like an imaginary part.
    if is_comment and names and options.part is None and not _has_noise(block, found):
        found = _along(block, names, roles, axis, is_oriented, options)
    return replace(found, names=names)


def _has_noise(block: Block, columns: Columns) -> bool:
    cells = block.numbers
    return any(i and is_noise(cells[:, i], cells[:, i - 1]) for i in columns.having("imaginary"))


def _by_header(
    block: Block, names: Sequence[str], is_comment: bool
) -> tuple[Sequence[str], list[str]]:
    roles = named_roles(names)
    if len(names) > block.width and sum(map(bool, roles)) >= len(names) / 2 and not is_comment:
        raise DataError(
            f"The column {names[block.width]!r} is named in the header, but is empty or "
            f"missing from {block.where} on. Fill it in, or take its name out of the header."
        )
    if len(names) != block.width:
        return [], [""] * block.width
    for i, role in enumerate(roles):
        # A comment may be a title such as "time series", and a mass may be an effective one.
        is_doubted = role in ("label", "source", COUNTER) or (is_comment and role in KEYS)
        if is_doubted and not (is_counter(block, i) or _is_monotonic(block.numbers[:, i])):
            if is_comment and role in AXES:
                return [], [""] * block.width
            roles[i] = ""
        elif role == "label" and not is_counter(block, i):
            roles[i] = ""
    first = next((i for i, x in enumerate(roles) if x in AXES), None)
    return names, [COUNTER if x in AXES and i != first else x for i, x in enumerate(roles)]


def _is_monotonic(column: Floats) -> bool:
    return is_axis(column) or (is_axis(column[::-1]) and is_evenly_spaced(column))


def _is_real_axis(block: Block, roles: Sequence[str]) -> bool:
    return any(x in AXES and not is_whole(block.numbers[:, i]) for i, x in enumerate(roles))


def _by_layout(
    block: Block, names: Sequence[str], roles: list[str], layout: str, options: Options
) -> Columns:
    own = [i for i in range(block.width) if i not in block.words and roles[i] != "ignored"]
    found = ["value" if i in own else "ignored" for i in range(block.width)]
    first = next((i for i in own if roles[i] in ("time", "configuration", COUNTER)), own[0])
    if layout == "mean_error":
        if len(own) not in (2, 3) or roles.count("error") > 1:
            raise DataError(
                f"Means and errors need the columns `mean error` or `t mean error`, but "
                f"{block.where} has others. Give the role of each with `columns` (--columns)."
            )
        found[first] = "time" if len(own) == 3 else found[first]
        found[roles.index("error") if "error" in roles else max(set(own) - {first})] = "error"
    elif layout == "indexed":
        if options.transpose or (options.transpose is None and roles[first] == "time"):
            found = ["samples" if x == "value" else x for x in found]
        found[first] = "time" if "samples" in found else "configuration"
    return Columns(names, found, is_oriented="time" in found)


def _axis(
    block: Block, roles: list[str], layout: str | None, options: Options
) -> tuple[int | None, bool]:
    """The column of times or frequencies, if there is one; and whether that is sure."""
    if named := [i for i, x in enumerate(roles) if x in AXES]:
        return named[0], True
    cells, free = block.numbers, [i for i, x in enumerate(roles) if x in ("", COUNTER)]
    free = [i for i in free if i not in block.words and not block.has_gvars[:, i].any()]
    if not free or block.width < 2 or (len(block) < 2 and not layout):
        return None, False
    counters = [i for i in free if is_counter(block, i)]
    varying = [i for i in counters if np.ptp(cells[:, i])]
    repeating = [i for i in varying if len(block.groups(i).sizes) < len(block)]
    data = [i for i, x in enumerate(roles) if x in ("", "value") and i not in counters]
    data = [i for i in data if i not in block.words and np.ptp(cells[:, i])]
    if repeating and data and (time := time_among(block, repeating, data[0])) is not None:
        return time, True
    # Columns that never change come before it, as in `px py pz t value`.
    first = next((i for i in free if np.ptp(cells[:, i])), free[0])
    is_long = layout == "long" or (bool(data) and block.width <= _NARROW and first in repeating)
    if is_long and (whole := [i for i in varying[:2] if is_whole(cells[:, i])]):
        # The time is then the counter that changes from line to line.
        return max(whole, key=lambda i: np.count_nonzero(np.diff(cells[:, i]))), False
    if layout or (not is_whole(cells[:, first]) and _is_monotonic(cells[:, first])):
        return first, True
    if first in varying and first not in repeating and "configuration" not in roles:
        others = [i for i in range(block.width) if i > first or i in data]
        others = [i for i in others if not _is_in_other_units(cells[:, i], cells[:, first])]
        if not data and not np.all(np.diff(cells[:, first]) > 0):
            return None, False
        is_plain = len(others) == 1 or {"error", "imaginary"} & set(roles) or block.has_gvars.any()
        if is_plain or (roles[first] != COUNTER and _shows_errors(block, roles, others, options)):
            return first, True
    return None, False


def _shows_errors(block: Block, roles: list[str], columns: list[int], options: Options) -> bool:
    """Or imaginary parts. Rows of samples cannot pass for those, as a mean falls with time."""
    if not columns:
        return False
    first = block.numbers[:, columns[0]]
    found = value_roles(block.numbers[:, columns], [roles[i] for i in columns], is_repeated=False)
    is_falling = np.ptp(first) > np.abs(first).max() / 2
    is_sure = found[:2] == ["value", "samples"] or ("error" in found and found[-1] == "samples")
    is_complex = options.is_one_configuration and "imaginary" in found
    return (
        is_sure or found == ["value", "error"] or (is_falling and ("error" in found or is_complex))
    )


def _without_axis(block: Block, roles: list[str], options: Options) -> list[str]:
    """A row for each configuration, or means and errors."""
    cells, found = block.numbers, [x or "value" for x in roles]
    for i in block.words:
        if roles[i] in ("", COUNTER):
            is_name = len(block.groups(i).sizes) > len(block) / 2
            found[i] = (
                "ignored"
                if is_name or i > min(set(range(block.width)) - set(block.words))
                else "label"
            )
    if counters := [i for i, x in enumerate(found) if x == COUNTER]:
        found = ["ignored" if x == COUNTER else x for x in found]
        found[counters[-1]] = "ignored" if "configuration" in found else "configuration"
    own = [i for i, x in enumerate(found) if x == "value"]
    if "error" in found or "configuration" in found or block.has_gvars.any() or not own:
        return found
    first, is_counts = cells[:, own[0]], is_whole(cells[:, own[-1]]) and is_whole(cells[:, own])
    is_counted = len(own) > 1 and len(block) > 1 and is_whole(first) and np.ptp(first) > 0
    if is_counted and not (is_counts and np.any(np.diff(first) <= 0)):
        leading = [x for x in own if all(is_whole(cells[:, i]) for i in own if i <= x)]
        guess = [
            "configuration"
            if i == own[0]
            else "label"
            if i in leading[: -1 if is_counts else None]
            else x
            for i, x in enumerate(found)
        ]
        is_several = len(leading) > 1 and not is_counts
        numbered = as_option(guess) if is_several else option("layout", "indexed")
        raise DataError(
            f"From {block.where} on, the first column looks like an index ({first[0]:g}, "
            f"{first[1]:g}, ...). If it numbers configurations, pass "
            f"{numbered}; "
            f"if it holds the times, pass {option('layout', 'indexed')} with "
            f"{option('transpose', True)}; if it is data, pass {option('layout', 'rows')}. Columns "
            "`t mean error` and `t real imag` are the layouts 'mean_error' and 'long'. For any "
            "others, give the role of each with `columns` (--columns)."
        )
    if len(own) != 2 or len(block) < 3 or np.ptp(first) < np.abs(first).max() / 2:
        return found
    if np.all(cells[:, own[1]] > 0) and looks_like_errors(*cells[:, own].T):
        found[own[1]] = "error"
        return found
    raise DataError(
        f"The two columns from {block.where} on are neither clearly samples nor means "
        f"and errors. Pass {option('layout', 'rows')} or {option('layout', 'mean_error')}."
    )


def _counters_and_data(
    block: Block, roles: list[str], axis: int, *, is_long: bool
) -> tuple[list[int], list[int]]:
    """The columns beside the axis whose role is open, and those that hold numbers."""
    cells, counters, data = block.numbers, list[int](), list[int]()
    for i, role in enumerate(roles):
        if i == axis or role in (*KEYS, "ignored"):
            continue
        if role or i in block.words:
            is_data = role not in ("", COUNTER)
        elif not np.ptp(cells[:, i]) and len(block) > 1:
            # Zeros after a value are its imaginary part, and a real constant may be its error.
            is_zero = not cells[0, i] and i - 1 in data and roles[i - 1] in ("", "value")
            is_data = is_zero or (bool(data) and not is_whole(cells[:, i]))
        elif _is_in_other_units(cells[:, i], cells[:, axis]):
            is_data = False
        else:
            is_data = not (is_counter(block, i) if is_long else is_whole(cells[:, i]))
        is_real_part = not role and roles[i + 1 : i + 2] == ["imaginary"] and i not in block.words
        (
            data
            if is_data or block.has_gvars[:, i].any() or (is_real_part and "value" not in roles)
            else counters
        ).append(i)
    if not data:  # the values are whole numbers
        data = [i for i in counters if i not in block.words and not roles[i]][-is_long:]
    if not data:
        raise DataError(f"From {block.where} on, no column holds values. Check `columns`.")
    return [i for i in counters if i not in data], data


def _is_in_other_units(column: Floats, axis: Floats) -> bool:
    factor = column[at := np.abs(axis).argmax()] / (axis[at] or 1)
    # The first few settle it for most columns.
    return len(axis) > 3 and all(
        np.allclose(column[:n], factor * axis[:n], 1e-3, 0) for n in (8, None)
    )


def _ignore_constants(cells: Floats, roles: list[str]) -> None:
    """Such as a sign that is always 1, beside values that vary; with what belongs to them."""
    values = [i for i, x in enumerate(roles) if x == "value"]
    fixed = [i for i in values if not np.ptp(cells[:, i])]
    for i in fixed if len(fixed) < len(values) else ():
        stop = next((j for j in values if j > i), len(roles))
        for j in range(i, stop):
            roles[j] = "ignored" if j == i or roles[j] in ("imaginary", "error") else roles[j]


def _along(
    block: Block,
    names: Sequence[str],
    roles: list[str],
    axis: int,
    is_oriented: bool,
    options: Options,
) -> Columns:
    cells, roles = block.numbers, list(roles)
    is_long = len(block.groups(axis).sizes) < len(block)
    counters, data = _counters_and_data(block, roles, axis, is_long=is_long)
    is_real = options.layout in AXES or not is_whole(cells[:, axis])
    if options.layout in AXES:
        roles[axis] = options.layout
    elif roles[axis] not in AXES:
        firsts = block.groups(axis).firsts
        is_open = is_real and options.layout != "long" and len(firsts) > 2
        times, values = cells[firsts][:, [axis, data[0]]].T
        roles[axis] = kind_of_axis(times, values, block.where) if is_open else "time"

    def of_values(*, is_repeated: bool) -> list[str]:
        if block.has_gvars.any():
            return [roles[i] or "value" for i in data]
        return value_roles(
            cells[:, data],
            [roles[i] for i in data],
            is_repeated=is_repeated,
            names=[names[i] for i in data] if names else (),
            is_frequency=roles[axis] == "frequency",
            are_means=options.error is not None or options.is_one_configuration,
            is_pair=(block.width <= _NARROW or options.layout == "long")
            and not names
            and not is_real,
        )

    has_errors = bool(block.has_gvars.any()) or (
        is_long and len(data) > 1 and "error" in of_values(is_repeated=False)
    )
    for i, role in counter_roles(
        block, roles, axis, counters, data[0], has_errors, options
    ).items():
        roles[i] = role
    groups = np.prod(
        [len(block.groups(i).sizes) for i, x in enumerate(roles) if x in (*AXES, "label")]
    )
    is_repeated = int(groups) < len(block) or "configuration" in roles or options.layout == "long"
    for i, role in zip(data, of_values(is_repeated=is_repeated), strict=True):
        roles[i] = role
    _ignore_constants(cells, roles)
    return Columns(names, roles, is_oriented, is_real or roles[axis] == "frequency")
