"""`gvar-nevanlinna inspect`: what a file holds, and the settings that its data support."""

import argparse
import shlex
import warnings
from dataclasses import replace
from typing import Any

import gvar as gv
import numpy as np

from .._support.errors import DataError
from ..data.folding import detect_period
from ..data.positivity import Settings, passing_settings
from ..data.samples import ensemble_of
from ..io.entry import Entry, Table
from ..io.read import chosen_key, entries, load_entry
from .arguments import reading_options
from .loading import correlator_of, times_of

# Each key costs a scan of fits, so a large file would keep the user waiting.
_MOST_ANALYSED = 64
_PASSED_ON = ("layout", "part", "decimal", "tstart", "tmax", "nconfig", "svdcut")


def main(arguments: argparse.Namespace) -> None:
    options = reading_options(arguments)
    found = entries(arguments.file, options)
    if arguments.key is not None:
        key = chosen_key(arguments.file, found, arguments.key)
        found = {key: found[key]}
    report, failures, is_readable = [], [], False
    for number, (key, entry) in enumerate(found.items()):
        lines = []
        for index in _indices(entry, options.index) if number < _MOST_ANALYSED else []:
            try:
                table = load_entry(arguments.file, entry, replace(options, index=index))
            except DataError as error:
                failures.append(error)
                lines.append(f"cannot be read: {error}")
            else:
                is_readable = True
                lines += _advice(key, table, index, arguments)
        # Keys come from the file, and must not act on the terminal.
        report.append(f"{key if key.isprintable() else repr(key)}: shape {entry.shape}")
        report += [f"  {line}" for line in lines or ["pass --key to analyse it"]]
    if not is_readable and (len(found) == 1 or not any(entry.shape for entry in found.values())):
        raise failures[0]
    print(*report, sep="\n")
    print("Only a correlator with the same source and sink is positive; the file cannot tell.")


def _indices(entry: Entry, given: Any) -> list[Any]:
    """The diagonal of a matrix of correlators."""
    extra = entry.shape[2:]
    if given is None and len(extra) == 2 and extra[0] == extra[1]:
        return [(i, i) for i in range(extra[0])]
    return [given]


def _advice(key: str, table: Table, index: Any, arguments: argparse.Namespace) -> list[str]:
    prefix = "" if index is None else f"index {_index_text(index)}: "
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            best = _best_settings(key, table, arguments)
        except DataError as error:
            return [f"{prefix}cannot run: {error}"]
    lines = [f"{prefix}positive with {best} ({best.positivity})"]
    lines += [f"warning: {message}" for message in dict.fromkeys(str(x.message) for x in caught)]
    if best.tp is None and table.times is None and arguments.tstart is None:
        lines.append("the first column counts as t=0; if it is t=1, inspect with --tstart 1")
    return [*lines, _command(key, index, best, arguments)]


def _best_settings(key: str, table: Table, arguments: argparse.Namespace) -> Settings:
    times, present = times_of(table, arguments), ~np.isnan(np.atleast_2d(gv.mean(table.values))[0])
    if table.values.ndim == 2:
        ensemble = ensemble_of(table.values[:, present], arguments.sampling, arguments.binsize)
        mean, covariance = ensemble.mean, ensemble.fluctuations.T @ ensemble.fluctuations
    else:
        mean, covariance = gv.mean(table.values[present]), gv.evalcov(table.values[present])
    tp = detect_period(times[present], mean, covariance)
    corr = correlator_of(key, table, arguments, tp=tp, tmin=int(times[present].min()))
    found = passing_settings(corr.measurement, vary_period=tp is None)
    if not found:
        raise DataError(
            "no tmin, s or tp makes it a positive spectrum. It may be off-diagonal or a "
            "three-point function, or its errors may be too small (see --binsize and --sampling)."
        )
    return found[0]


def _index_text(index: Any) -> str:
    return ",".join(":" if isinstance(at, slice) else str(at) for at in index)


def _command(key: str, index: Any, best: Settings, arguments: argparse.Namespace) -> str:
    path = str(arguments.file)
    words = ["gvar-nevanlinna", "run", f"./{path}" if path.startswith("-") else path]
    words += [f"--key={key}"] if key.startswith("-") else ["--key", key]
    flags = {name: getattr(arguments, name) for name in _PASSED_ON}
    flags |= {
        "index": index and _index_text(index),
        "skip-lines": ",".join(map(str, arguments.skip_lines)) or None,
        "binsize": arguments.binsize if arguments.binsize > 1 else None,
        "sampling": arguments.sampling if arguments.sampling != "configurations" else None,
        "tp": "none" if best.tp is None else best.tp,
        "tmin": best.tmin,
        "s": f"{best.s[0]:g},{best.s[1]:g}" if best.s != (1, 0) else None,
    }
    for name, value in flags.items():
        words += [] if value is None else [f"--{name}", str(value)]
    if arguments.transpose is not None:
        words.append("--transpose" if arguments.transpose else "--no-transpose")
    return shlex.join(words)
