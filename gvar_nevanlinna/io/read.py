"""`read`: one correlator from a file of any supported format."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from .._support.errors import DataError, warn
from ..advice.proposal import propose
from ..advice.samples import doubts_of_samples
from ..data.matsubara import Matsubara
from .entry import Options, Table, option
from .files import Files
from .many import PathLike, Paths
from .second_file import with_second_file


def read(
    path: Paths,
    key: str | None = None,
    *,
    index: int | Sequence[int | slice] | None = None,
    layout: Literal[
        "rows", "indexed", "long", "mean_error", "tagged", "time", "frequency", "numbers"
    ]
    | None = None,
    transpose: bool | None = None,
    part: Literal["real", "imag"] | None = None,
    decimal: Literal[".", ","] | None = None,
    skip_lines: Collection[int] = (),
    error: float | PathLike | None = None,
    columns: str | Sequence[str] | Mapping[str | int, str] | None = None,
    ntimes: int | None = None,
) -> Any:
    """Float samples [configuration, time], or GVars from a file of means and errors.

    A table in real-valued imaginary time gives a `Correlator`, and one in frequency a `Matsubara`;
    for a fermion whose spectrum is not symmetric, on the whole axis.
    The sources of a configuration are averaged. Where the file numbers its configurations, the
    samples have `.configurations`, `.replicas` and `.notes`, which `Correlator` uses.
    The format is found from the content; docs/files.md lists them. An option is needed only where
    a file is ambiguous, and the error then names it.

    Args:
        path: The file. Text may be compressed with gzip. A list, a folder or a pattern has a file
            for each configuration or source, in numerical order.
        key: The correlator, if the file has several. The end of a key will do, if it is unique.
        index: For extra axes: their indices, or an index for every axis with `slice(None)` for
            the configurations and the times. More slices keep more axes, as for a matrix.
        layout: For tables: "rows" of samples, rows that are "indexed" or "tagged" by their first
            column, "long" lines of `t value`, "mean_error", or an axis of "time" or "frequency".
            For any file, "numbers" gives the samples or GVars in place of a `Correlator`.
        transpose: True if the file has a row for each time.
        part: Which part of complex data to take. By default the real one, if the other is noise.
            For a fermion in frequency, "imag" gives the mean of the spectrum and its mirror image.
        decimal: The decimal mark of a text file.
        skip_lines: Numbers of lines to leave out, counted from 1.
        error: For values without errors: theirs, as a number or as a percentage such as "0.1%";
            or a second file, "FILE" or "FILE:KEY", with their errors or their covariance.
        columns: For tables: the role of each column, as "time,label,value"; the last goes on to the
            end. Or the roles of some, by their names or their numbers from 1. The roles are time,
            frequency, configuration, source, label, value, imaginary, error, samples and ignored.
        ntimes: For numbers in one column or row: how many of them make a configuration.
    """
    options = with_second_file(
        Options(index, layout, transpose, part, decimal, skip_lines, error, columns, ntimes)
    )
    files = Files.of(path, options)
    key = files.chosen_key(key)
    table = files.table(key, options)
    for doubt in table.labels.doubts:
        warn(f"{files.name}: {doubt}.")
    if table.frequencies is not None:
        return matsubara_of(key, table, False if part == "imag" else None)
    if table.times is None or np.array_equal(table.times, np.arange(len(table.times))):
        return table.labelled
    if table.times.dtype.kind == "f" and layout in (None, "time"):
        try:
            found = propose(table.labelled, table.times, datatag=key)
        except DataError as failure:
            raise DataError(
                f"{files.name}: {failure} Read the numbers with {option('layout', 'numbers')}, and "
                "make the Correlator."
            ) from None
        for doubt in (
            *found.doubts[: bool(found.correlator.signed)],
            *doubts_of_samples(table.labelled),
        ):
            warn(f"{files.name}: {doubt}.")
        return found.correlator
    warn(f"The times in {path} are not 0, 1, ...: give Correlator tdata={table.times.tolist()}.")
    return table.labelled


def matsubara_of(
    key: str, table: Table, whole_axis: bool | None = None, **options: Any
) -> Matsubara:
    assert table.frequencies is not None
    assert table.times is not None
    about, values = table.frequencies, table.values
    if whole_axis and about.real is None:
        raise DataError(
            "The whole axis needs a fermion's Re G too, and this file has none but zero."
        )
    whole_axis = about.real is not None and whole_axis is not False
    options["nconfig"] = options.get("nconfig") or about.nconfig
    if options.get("signed") is None and (unlike := table.labels.unlike_ends):
        options["signed"] = True
        about = replace(about, notes=(*about.notes, f"it is taken as signed: {unlike}"))
    data = Matsubara(
        table.times,
        (about.real, values) if whole_axis else values,
        about.statistics,
        beta=about.beta,
        datatag=key,
        whole_axis=whole_axis,
        **options,
    )
    data.notes = about.notes
    if about.statistics == "fermion" and not whole_axis:
        data.notes += (
            "only Im G is used, which gives the mean of the spectrum and its mirror image",
        )
    return data
