"""`gvar-nevanlinna inspect`: what a file holds, and the settings that its data support."""

import argparse
import shlex
import warnings
from dataclasses import replace
from typing import Any

from .._support.errors import DataError
from ..advice.proposal import UNKNOWN, UndecidedError, propose
from ..advice.stages import Stages
from ..data.inputs import input_of
from ..data.preparation import Preparation
from ..data.times.folding import require_few_times
from ..io.entry import Entry, Table
from ..io.files import Files
from .loading import doubts_of, frequency_data, reading_options, sample_options, times_of

# Each correlator costs a scan of fits, so a large file would keep the user waiting.
_MOST_ANALYSED = 64
_PASSED_ON = (
    "layout",
    "part",
    "decimal",
    "error",
    "columns",
    "ntimes",
    "sampling",
    "tstart",
    "tmin",
    "tmax",
    "backward",
    "whole_axis",
    "signed",
    "offset",
    "nconfig",
    "svdcut",
    "binsize",
    "ensemble",
    "weights",
    "transpose",
)


def main(arguments: argparse.Namespace) -> None:
    options = reading_options(arguments)
    files = Files.of(arguments.file, options)
    keys = files.keys if arguments.key is None else [files.chosen_key(arguments.key)]
    report, failures, is_readable, left = [], [], False, _MOST_ANALYSED
    for key in keys:
        lines, entry = [], files.entries[key]
        shape = entry.shape
        indices = _indices(entry, options.index)
        allowed = left if entry.shape else 1  # an entry without a shape only reports its error
        for index in indices[:allowed]:
            try:
                table = files.table(key, replace(options, index=index))
            except DataError as error:
                failures.append(error)
                lines.append(f"cannot be read: {error}")
            else:
                is_readable, shape = True, table.values.shape if options.ntimes else shape
                lines += _advice(key, table, index, arguments)
        if len(indices) > 1:
            lines.append("a matrix: --element a,b in place of --index uses all of it")
        if len(indices) > allowed:
            lines.append(
                f"pass {'--index' if lines else '--key'} to analyse {'more' if lines else 'it'}"
            )
        left = max(left - len(indices), 0)
        # Keys come from the file, and must not act on the terminal.
        report.append(f"{_printable(key)}: shape {shape}")
        about = entry.about() if allowed else []
        report += [f"  {_printable(x)}" for line in (*about, *lines) for x in line.split("\n")]
    if not is_readable and (len(keys) == 1 or not any(files.entries[key].shape for key in keys)):
        raise failures[0]
    print(*report, sep="\n")
    print("Only a correlator with the same source and sink is positive; others need --signed.")


def _printable(text: str) -> str:
    return text if text.isprintable() else repr(text)


def _indices(entry: Entry, given: Any) -> list[Any]:
    """The diagonal of a matrix of correlators."""
    extra = entry.shape[2:]
    if given is None and len(extra) == 2 and extra[0] == extra[1]:
        return [(i, i) for i in range(min(extra[0], _MOST_ANALYSED + 1))]
    return [given]


def _advice(key: str, table: Table, index: Any, arguments: argparse.Namespace) -> list[str]:
    prefix = "" if index is None else f"index {_index_text(index)}: "
    doubts = [f"doubt: {x}" for x in doubts_of(table, arguments)]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            found, flags = (_in_frequency if table.frequencies else _in_time)(key, table, arguments)
        except UndecidedError as error:
            commands = [_command("inspect", key, index, x, arguments) for x in error.readings]
            return [f"{prefix}cannot decide: {error}", *commands]
        except ValueError as error:
            return [f"{prefix}cannot run: {error}", *doubts]
    warned = [f"warning: {message}" for message in dict.fromkeys(str(x.message) for x in caught)]
    return [
        prefix + found[0],
        *found[1:],
        *doubts,
        *warned,
        _command("run", key, index, flags, arguments),
    ]


def _in_frequency(key: str, table: Table, arguments: argparse.Namespace) -> tuple[list[str], Any]:
    data = frequency_data(key, table, arguments)
    prepared = Preparation.of(input_of(data))
    positivity = prepared.fitted.positivity
    kind = f"{data.statistics} Matsubara data at beta={data.kernel.beta:g}"
    kind += " on the whole axis" * data.whole_axis
    flags = {"whole_axis": True} if data.whole_axis else {}
    if not positivity.passed:
        failure = Stages(prepared).failure()
        raise DataError(f"{kind}; {'; '.join(data.notes)}. {failure}")
    return [f"{kind}, {_sign(data)} ({positivity})", *data.notes], flags


def _in_time(key: str, table: Table, arguments: argparse.Namespace) -> tuple[list[str], Any]:
    if table.values.ndim > 2:
        raise DataError("Inspect one element at a time: give --index as 0,0.")
    if table.values.shape[-1] < 3:
        raise DataError(
            "It has fewer than 3 times, so it is no correlator. If its configurations follow each "
            "other in one column, give --ntimes."
        )
    require_few_times(table.values.shape[-1])
    tp, options = getattr(arguments, "tp", UNKNOWN), sample_options(table, arguments)
    found = propose(
        table.labelled,
        times_of(table, arguments),
        tp=tp,
        datatag=key,
        unlike_ends=table.labels.unlike_ends,
        **options,
    )
    found.correlator.warn_of_heavy_tails()
    s = found.options["s"]
    shown = {**found.options, "s": f"({s[0]:g}, {s[1]:g})"}
    shown.pop("signed", None)
    listed = ", ".join(f"{name}={x}" for name, x in shown.items())
    lines = [f"{_sign(found.correlator)} with {listed} ({found.positivity})"]
    lines += found.correlator.checked.notes
    if s[0] < 0:
        lines.append("the values are negative: the sign convention is C = -(a positive spectrum)")
    flags = {"tp": None, **found.options, "s": f"{s[0]:g},{s[1]:g}" if s != (1, 0) else None}
    flags |= {"tstart": found.tstart} if found.tstart else {}
    return [*lines, *(f"doubt: {doubt}" for doubt in found.doubts)], flags


def _sign(data: Any) -> str:
    return "signed" if data.signed else "positive"


def _index_text(index: Any) -> str:
    return ",".join(":" if isinstance(at, slice) else str(at) for at in index)


def _command(
    name: str, key: str, index: Any, found: dict[str, Any], arguments: argparse.Namespace
) -> str:
    paths = [f"./{path}" if str(path).startswith("-") else str(path) for path in arguments.file]
    words = ["gvar-nevanlinna", name, *paths]
    words += [f"--key={key}"] if key.startswith("-") else ["--key", key]
    flags = {"tp": "none" if found["tp"] is None else found["tp"]} if "tp" in found else {}
    flags |= {name: getattr(arguments, name) for name in _PASSED_ON}
    flags |= {
        "index": index and _index_text(index),
        "skip-lines": ",".join(map(str, arguments.skip_lines)) or None,
        "replicas": arguments.replicas and ",".join(map(str, arguments.replicas)),
        **{name: value for name, value in found.items() if name != "tp"},
    }
    for option, value in flags.items():
        flag = option.replace("_", "-")
        if isinstance(value, bool):
            words.append(f"--{flag}" if value else f"--no-{flag}")
        elif value is not None:  # argparse would take -1,0 for a flag
            is_flag_like = isinstance(value, str) and value.startswith("-")
            words += [f"--{flag}={value}"] if is_flag_like else [f"--{flag}", str(value)]
    return shlex.join(words)
