"""From files and options to the data that are analysed."""

import argparse
from dataclasses import fields, replace
from typing import Any

import gvar as gv
import numpy as np

from .._support.errors import warn
from .._support.types import Times
from ..advice.samples import doubts_of_samples
from ..data.correlator import Correlator
from ..data.matrix import MatrixCorrelator
from ..data.matrix_entries import from_dictionary
from ..data.matsubara import Matsubara
from ..data.times.folding import as_times
from ..io.entry import Options, Table
from ..io.files import Files
from ..io.read import matsubara_of
from ..io.second_file import read_weights, with_second_file

_OF_TIMES = ("tp", "tmin", "tmax", "tstart", "backward", "ainv", "element", "offset")
_OF_SAMPLES = ("binsize", "ensemble", "weights", "replicas")


def reading_options(arguments: argparse.Namespace) -> Options:
    names = [x.name for x in fields(Options) if hasattr(arguments, x.name)]
    return with_second_file(Options(**{name: getattr(arguments, name) for name in names}))


def doubts_of(table: Table, arguments: argparse.Namespace) -> list[str]:
    """Of what its rows are."""
    own = () if arguments.sampling else table.labels.doubts
    return [*own, *doubts_of_samples(table.labelled, arguments.sampling)]


def times_of(table: Table, arguments: argparse.Namespace) -> Times | None:
    """None if neither the file nor the user gives them."""
    if arguments.tstart is None:
        return table.times
    count = table.values.shape[table.values.dtype != object]
    times = np.arange(count) if table.times is None else table.times
    return as_times(times - times[0] + arguments.tstart)


def sample_options(table: Table, arguments: argparse.Namespace) -> dict[str, Any]:
    names = ["tmin", "tmax", "backward", "svdcut", "nconfig", "sampling", *_OF_SAMPLES]
    names += ["whole_axis", "signed", "offset"]
    options = {name: getattr(arguments, name) for name in names}
    if arguments.weights is not None:
        options["weights"] = read_weights(arguments.weights, table.labels.configurations)
    return options


def frequency_data(key: str, table: Table, arguments: argparse.Namespace) -> Matsubara:
    given = [x for x in (*_OF_TIMES, *_OF_SAMPLES) if getattr(arguments, x, None) is not None]
    if given := [x for x in given if (x, arguments.binsize) != ("binsize", 1)]:
        raise ValueError(f"These data are in frequency. Leave out --{given[0]}.")
    options = {name: getattr(arguments, name) for name in ("svdcut", "nconfig", "signed")}
    whole_axis = False if arguments.part == "imag" else arguments.whole_axis
    return matsubara_of(key, table, whole_axis, **options)


def data_of(files: Files, arguments: argparse.Namespace) -> tuple[str, Correlator | Matsubara]:
    key, table = _matrix(files, arguments) if arguments.element else _single(files, arguments)
    factor = arguments.factor * (arguments.ainv**arguments.dimension if arguments.dimension else 1)
    if table.frequencies is not None:
        real = table.frequencies.real
        about = replace(table.frequencies, real=None if real is None else real * factor)
        table = replace(table, values=table.values * factor, frequencies=about)
        return key, frequency_data(key, table, arguments)
    if not hasattr(arguments, "tp"):
        raise ValueError("--tp is required. `gvar-nevanlinna inspect FILE` proposes it.")
    options = {name: getattr(arguments, name) for name in ("tp", "s", "ainv")}
    options |= {
        **sample_options(table, arguments),
        "tdata": times_of(table, arguments),
        "datatag": key,
    }
    for doubt in doubts_of(table, arguments):
        warn(f"{doubt[0].upper()}{doubt[1:]}.")
    values = table.labelled * gv.mean(factor)
    if arguments.element:
        names = arguments.operators or [str(i) for i in range(values.shape[-1])]
        if len(arguments.element) != 2 or not set(arguments.element) <= set(names):
            raise ValueError(f"--element needs two of the operators {','.join(names)}.")
        if options.pop("signed"):
            raise ValueError(
                "The whole matrix bounds an element of either sign. Leave out --signed."
            )
        corr = MatrixCorrelator(values, srcs=names, **options)[tuple(arguments.element)]
    else:
        corr = Correlator(values, **options)
    if gv.sdev(factor):
        corr = corr.with_values(corr.whole.values * (factor / factor.mean))
    return key, corr.reversed() if arguments.reversed else corr


def _single(files: Files, arguments: argparse.Namespace) -> tuple[str, Table]:
    key = files.chosen_key(arguments.key)
    return key, files.table(key, reading_options(arguments))


def _matrix(files: Files, arguments: argparse.Namespace) -> tuple[str, Table]:
    options, pattern = reading_options(arguments), arguments.key or ""
    if "{" not in pattern:
        key = files.chosen_key(arguments.key)
        if len(files.entries[key].shape) < 4:
            raise ValueError(
                "--element needs an array [configuration, time, a, b], or a --key such as "
                "'1s0.{s1}{s2}' with --operators."
            )
        return key, files.table(key, replace(options, index=options.index or (slice(None),) * 4))
    if not arguments.operators:
        raise ValueError("A --key with {s1} and {s2} needs --operators, as l,g.")
    names = arguments.operators
    keys = {pattern.replace("{s1}", a).replace("{s2}", b) for a in names for b in names}
    tables = {key: files.table(key, options) for key in files.entries if key in keys}
    values = from_dictionary({key: x.labelled for key, x in tables.items()}, pattern, names)
    return pattern, replace(next(iter(tables.values())), values=np.asarray(values))
