"""Columns of numbers beside an axis: values, imaginary parts, errors or samples."""

from collections.abc import Sequence

import numpy as np

from .._support.types import Floats
from ..data.chains.chain import MIN_CONFIGURATIONS, Sampling
from .roles import numbers_in

# With fewer, their mean and error cannot be told from two more of them.
_FEWEST_SAMPLES = 4
# Relative: files print errors with as few as two digits.
_PRINTED = 0.06
# Of an error column over what a kind of samples gives. Beyond it they are not clearly of that kind.
_CLEAR = 1.4


def looks_like_errors(values: Floats, errors: Floats) -> bool:
    return bool(np.all(errors >= 0) and np.median(errors / (np.abs(values) + 1e-300)) < 0.5)


def value_roles(
    cells: Floats,
    named: list[str],
    *,
    is_repeated: bool,
    names: Sequence[str] = (),
    is_frequency: bool = False,
    are_means: bool = False,
    is_pair: bool = False,
) -> list[str]:
    """`is_repeated` if rows are samples, and `are_means` if columns are known not to be.

    With `is_pair`, two columns of samples are a real and an imaginary part whatever they hold.
    """
    columns = list(cells.T)
    if not is_repeated and (summary := _summary(cells, named)):
        return summary + ["samples"] * (len(columns) - len(summary))
    if is_frequency and not {"error", "imaginary"} & set(named):
        return _in_frequency(columns, may_have_errors=not (is_repeated or are_means))
    if is_repeated and is_pair and len(columns) == 2:
        return ["value", "imaginary"]
    roles: list[str] = []
    is_series = not names or numbers_in(names) is not None
    for i, (column, role) in enumerate(zip(columns, named, strict=True)):
        last = max((j for j in range(i) if roles[j] == "value"), default=None)
        if role or last is None:
            roles.append(role or "value")
        elif roles[-1] == "value" and is_series and is_noise(column, columns[last]):
            roles.append("imaginary")
        elif is_repeated or "error" in named:
            roles.append("value")
        else:
            roles.append(_after_a_mean(columns, roles, last))
    if is_frequency or is_repeated or are_means or len(columns) < 3 or any(named):
        return roles
    # Two of many samples can pass for a mean and its error, but not all.
    is_few = len(columns) < MIN_CONFIGURATIONS
    if (is_few and (roles[1] != "value" or not is_series)) or "value" not in roles[1::2]:
        return roles
    return ["samples"] * len(columns)


def is_noise(column: Floats, values: Floats) -> bool:
    """As the imaginary part of a real correlator is."""
    is_small = np.abs(column).sum() < np.abs(values).sum() / 2
    is_balanced = abs(np.sign(column).mean()) < max(0.3, min(0.9, 3 / len(column) ** 0.5))
    signs = np.sign(column) * np.sign(values)
    return bool(is_small and is_balanced and abs(signs.mean()) < 1)


def _after_a_mean(columns: list[Floats], roles: list[str], last: int) -> str:
    """The role of the next column, where each time has one row."""
    i, own, values = len(roles), roles[last:], columns[last]
    is_open = 2 * own.count("error") < len(own) and "ignored" not in own
    if is_open and columns[i].any() and looks_like_errors(values, columns[i]):
        return "error"
    if "error" not in own:
        return "value"
    relative = columns[last + own.index("error")] / (np.abs(values) + 1e-300)
    is_derived = any(np.allclose(np.abs(columns[i]), x * relative, _PRINTED, 0) for x in (1, 100))
    has_error = i + 1 < len(columns) and looks_like_errors(*columns[i : i + 2])
    return "value" if has_error and not is_derived else "ignored"


def _summary(cells: Floats, named: list[str]) -> list[str]:
    """The roles of any mean and error that stand before samples."""
    for roles in (["value", "error"], ["value"]):
        if (samples := cells[:, len(roles) :]).shape[1] < _FEWEST_SAMPLES or any(
            named[len(roles) :]
        ):
            continue
        if (
            named[: len(roles)] == roles == ["value", "error"]
            and samples.shape[1] >= MIN_CONFIGURATIONS
        ):
            return roles
        mean, sdev = samples.mean(axis=1), samples.std(axis=1, ddof=1) + 1e-300
        offsets = np.abs(cells[:, : len(roles)] - mean[:, None]) / sdev[:, None]
        if len(roles) == 1:
            # A sample would lie about one of their standard deviations off.
            is_found = np.median(offsets) < 0.01 and len(cells) > 3
        else:
            ratio, root = np.median(cells[:, 1] / sdev), samples.shape[1] ** 0.5
            is_apart = (
                offsets[np.argmax(np.abs(mean) / sdev * (sdev > 1e-12 * np.abs(mean))), 1] > 5
            )
            is_found = np.median(offsets[:, 0]) < 0.5 and is_apart and 0.3 / root < ratio < 3 * root
            is_found = is_found and cells[:, 1].min() >= 0
        if is_found:
            return roles
    return []


def sampling_of(errors: Floats, samples: Floats) -> tuple[Sampling, float]:
    """The kind of samples [time, sample] whose error is nearest, and the given one over that."""
    count, sdev = samples.shape[1], samples.std(axis=1, ddof=1)
    ratio = (
        np.median(errors[sdev > 0] / sdev[sdev > 0]) if sdev.any() and errors.any() else count**-0.5
    )
    expected: dict[Sampling, float] = {
        "configurations": count**-0.5,
        "bootstrap": 1.0,
        "jackknife": (count - 1) / count**0.5,
    }
    kind = min(expected, key=lambda x: abs(np.log(max(ratio, 1e-300) / expected[x])))
    return kind, float(ratio / expected[kind])


def is_clear(ratio: float) -> bool:
    return 1 / _CLEAR < ratio < _CLEAR


def _in_frequency(columns: list[Floats], *, may_have_errors: bool) -> list[str]:
    """An error is not negative, and small beside the values before it."""
    flags = [False] * len(columns)
    if may_have_errors or len(columns) > 2:
        flags = _error_columns(columns)
    parts = iter(["value", "imaginary"] * len(columns))
    return ["error" if x else next(parts) for x in flags]


def _error_columns(columns: list[Floats]) -> list[bool]:
    if len(columns) == 4:  # at high frequency the errors may exceed both parts
        is_paired = np.abs(columns[1]).max() < np.abs(columns[2]).max()
        if min(columns[3].min(), columns[2 - is_paired].min()) >= 0:
            return [False, is_paired, not is_paired, True]
    flags: list[bool] = []
    for column in columns:
        values = [np.abs(x) for x, flag in zip(columns, flags, strict=False) if not flag]
        # An imaginary part falls with the frequency as 1 / w; an error does not exceed the values.
        is_small = bool(values) and looks_like_errors(np.max(values, axis=0), column)
        is_small |= len(values) == 2 and bool(column.min() >= 0)
        is_last_part = len(columns) == 2 and not column.any()
        flags.append(is_small and not is_last_part and bool(column.any() or len(values) == 2))
    return flags
