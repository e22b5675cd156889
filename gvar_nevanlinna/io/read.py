"""`read`: one correlator from a file of any supported format."""

import csv
import zipfile
import zlib
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

import h5py
import numpy as np
from numpy.typing import NDArray
from scipy import special

from .._support.errors import DataError, require_choice, warn
from .._support.types import Floats
from ..data.chains.labels import Labels
from ..data.matsubara import Matsubara
from ..inspection.proposal import propose
from . import binary, logs, milc
from .axes import with_errors
from .cells import numbered_lines, text_of
from .entry import LAYOUTS, Entry, Options, Table, option, require_size
from .large import large_table_entries
from .many import Paths, files_of, stacked_entries
from .pyerrors import pyerrors_entries
from .source_and_sink import by_index, by_name
from .text import text_entries

# More would bury the message; fewer may hide the key that is wanted.
_KEYS_LISTED = 100
# For each time. Higher refuses plain noise; lower drops a faint imaginary signal.
_IMAGINARY_CHANCE = 1e-6
# Below this fraction of the real part, an imaginary part is the rounding of a solver.
_IMAGINARY_ROUNDING = 1e-6
# Lower questions drifting chains; higher lets flat transposed data pass.
_TRANSPOSED_RATIO = 3.0
# Rows and columns on which that is judged. More only cost time and memory.
_JUDGED = 2000


def read(
    path: Paths,
    key: str | None = None,
    *,
    index: int | Sequence[int | slice] | None = None,
    layout: Literal["rows", "indexed", "long", "mean_error", "tagged", "time", "frequency"]
    | None = None,
    transpose: bool | None = None,
    part: Literal["real", "imag"] | None = None,
    decimal: Literal[".", ","] | None = None,
    skip_lines: Collection[int] = (),
    error: float | str | None = None,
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
        transpose: True if the file has a row for each time.
        part: Which part of complex data to take. By default the real one, if the other is noise.
            For a fermion in frequency, "imag" gives the mean of the spectrum and its mirror image.
        decimal: The decimal mark of a text file.
        skip_lines: Numbers of lines to leave out, counted from 1.
        error: For values without errors: theirs, as a number or as a percentage such as "0.1%".
    """
    options = Options(index, layout, transpose, part, decimal, skip_lines, error)
    files = Files.of(path, options)
    key = files.chosen_key(key)
    table = files.table(key, options)
    if table.frequencies is not None:
        return matsubara_of(key, table, False if part == "imag" else None)
    if table.times is None or np.array_equal(table.times, np.arange(len(table.times))):
        return table.labelled
    if table.times.dtype.kind == "f" and layout in (None, "time"):
        try:
            found = propose(table.labelled, table.times, datatag=key)
        except DataError as failure:
            plain = option("layout", "mean_error" if table.values.ndim == 1 else "indexed")
            raise DataError(
                f"{files.name}: {failure} Read the numbers with {plain}, and make the Correlator."
            ) from None
        if found.correlator.signed:
            warn(f"{files.name}: {found.doubts[0]}.")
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


@dataclass(frozen=True)
class Files:
    """One file, or one for each configuration, with the correlators in them."""

    name: str
    paths: list[Path]
    entries: dict[str, Entry]

    @classmethod
    def of(cls, given: Paths, options: Options) -> "Files":
        paths, is_many = files_of(given)
        if not is_many:
            return cls(str(paths[0]), paths, entries(paths[0], options))
        each = replace(options, is_one_configuration=True)
        found = stacked_entries({path: entries(path, each) for path in paths}, naming)
        return cls(f"the {len(paths)} files from {paths[0]} on", paths, found)

    def chosen_key(self, key: str | None) -> str:
        return _chosen_key(self.name, self.entries, key)

    def table(self, key: str, options: Options) -> Table:
        with naming(self.name):
            entry = self.entries[key]
            table, index = _loaded(entry, options), _full_index(entry.shape, options.index)
            unlike = (
                entry.unlike_ends() or by_name(key, self.entries) or by_index(entry.shape, index)
            )
        return replace(table, labels=replace(table.labels, unlike_ends=unlike))


def _chosen_key(path: str, found: dict[str, Entry], key: str | None) -> str:
    if key is None and len(found) == 1:
        (key,) = found
    elif key is not None:
        key = str(key) if str(key) in found else str(key).lstrip("/")
        ending = [name for name in found if name.endswith(f"/{key}")]
        key = ending[0] if key not in found and len(ending) == 1 else key
    if key is None or key not in found:
        if len(found) == 1 and not (only := next(iter(found.values()))).shape:
            with naming(path):  # its keys are not known until this is mended
                only.load(())
        listed = ", ".join(map(repr, list(found)[:_KEYS_LISTED]))
        more = f" and {len(found) - _KEYS_LISTED} more" if len(found) > _KEYS_LISTED else ""
        cause = f"holds {len(found)} correlators" if key is None else f"has no key {key!r}"
        raise DataError(f"{path} {cause}. Pass as key (--key) one of {listed}{more}.")
    return key


def entries(path: Path, options: Options) -> dict[str, Entry]:
    for name, choices in (("layout", LAYOUTS), ("part", ("real", "imag")), ("decimal", (".", ","))):
        if getattr(options, name) is not None:
            require_choice(name, getattr(options, name), choices)
    reader = _binary_reader(path)
    with naming(path):
        if reader is None:
            return _text_entries(path, options)
        found = reader(path)
        if options.layout or options.decimal or options.skip_lines:
            raise DataError("layout, decimal and skip_lines are for text files. Leave them out.")
        if not found:
            raise DataError("It holds no array of numbers. Check the path.")
    return found


def is_text(path: Path) -> bool:
    return _binary_reader(path) is None


def _binary_reader(path: Path) -> Callable[[Path], dict[str, Entry]] | None:
    with path.open("rb") as stream:
        magic = stream.read(6)
    if h5py.is_hdf5(path):
        return binary.hdf5_entries
    if magic == b"\x93NUMPY":
        return binary.npy_entries
    return binary.npz_entries if magic.startswith(b"PK\x03\x04") else None


def _text_entries(path: Path, options: Options) -> dict[str, Entry]:
    require_size(path.stat().st_size, "The file")
    if (found := large_table_entries(path, options)) is not None:
        return found
    text = text_of(path)
    if text.lstrip().startswith("{"):
        found = pyerrors_entries(text)
    elif text.lstrip().startswith("<"):
        found = logs.chroma_entries(text)
    elif logs.HIREP.search(text):
        found = logs.hirep_entries(numbered_lines(text, options, comments=False))
    elif milc.MARKER in text:
        found = milc.milc_entries(numbered_lines(text, options), options)
    else:
        found = text_entries(numbered_lines(text, options), options, path.stem)
    if not found:
        raise DataError("It holds no correlator. Check that it was written completely.")
    return found


@contextmanager
def naming(path: Path | str) -> Iterator[None]:
    """Put the file's name on errors, and turn those of a damaged file into ours."""
    try:
        yield
    except DataError as error:
        raise DataError(f"{path}: {error}") from None
    except (FileNotFoundError, PermissionError, IsADirectoryError):
        raise
    except (OSError, EOFError, ValueError, csv.Error, zipfile.BadZipFile, zlib.error) as error:
        raise DataError(f"{path} is damaged or truncated ({error}). Copy it again.") from error


def _loaded(entry: Entry, options: Options) -> Table:
    index = _full_index(entry.shape, options.index) if entry.shape else ()
    table = entry.load(index)
    if table.values.dtype == object:
        return table
    values: Any = np.atleast_2d(table.values)
    if not values.size:
        raise DataError(f"The array is empty: its shape is {values.shape}.")
    values = values.swapaxes(0, 1) if options.transpose else values
    flat = values.reshape(len(values), -1)
    _require_numbers(flat)
    values = np.ascontiguousarray(_real(flat, options.part, table.where)).reshape(values.shape)
    if options.transpose is None and values.ndim == 2 and _looks_transposed(values):
        raise DataError(
            f"The axes look transposed: {table.where and 'from ' + table.where + ' on, '}"
            f"the {values.shape} numbers vary like a correlator down the columns. Pass "
            f"{option('transpose', True)}, or {option('transpose', False)} if each row is a "
            "configuration."
        )
    times = table.times if table.times is not None and len(table.times) == values.shape[1] else None
    if options.error is not None:
        if values.shape != (1, values.size):
            raise DataError("Samples have errors of their own. Leave `error` (--error) out.")
        return Table(with_errors(values[0], None, options), times)
    keeps_rows = index[:1] == (slice(None),) and not options.transpose
    return Table(values, times, labels=table.labels if keeps_rows else Labels())


def _full_index(shape: tuple[int, ...], index: Any) -> tuple[int | slice, ...]:
    whole = (slice(None),) * min(2, len(shape))
    if index is None:
        if all(size == 1 for size in shape[2:]):
            return whole + (0,) * len(shape[2:])
        raise DataError(
            f"The data have extra axes: their shape is {shape}. Pick one correlator with, say, "
            f"{option('index', (0,) * len(shape[2:]))}. If configurations and times are not the "
            "first two axes, index every axis and mark those two with slice(None) (a colon). For "
            "a whole matrix, mark all four."
        )
    given = tuple(index) if isinstance(index, list | tuple) else (index,)
    full = given if slice(None) in given else whole + given
    is_valid = len(full) == len(shape) and full.count(slice(None)) in (len(whole), 4)
    if not is_valid or not all(
        at == slice(None) or (isinstance(at, int | np.integer) and -size <= at < size)
        for at, size in zip(full, shape, strict=True)
    ):
        raise DataError(
            f"index={index!r} does not leave [configuration, time] of the shape {shape}."
        )
    return tuple(at if isinstance(at, slice) else int(at) for at in full)


def _require_numbers(values: NDArray[Any]) -> None:
    padded = np.isnan(values).all(axis=0)
    bad = ~np.isfinite(values) & (~padded | padded.all())
    if bad.any():
        row, column = np.argwhere(bad)[0]
        raise DataError(f"Found NaN or an infinite value in row {row}, column {column}. Repair it.")
    if padded.any():
        warn(
            f"The columns {np.flatnonzero(padded).tolist()} hold only NaN. Leave them out of the "
            "Correlator with tmin and tmax."
        )


def _real(values: NDArray[Any], part: str | None, where: str) -> Floats:
    if not np.iscomplexobj(values):
        if part == "imag":
            raise DataError("The data are real, so they have no part='imag'.")
        return values
    if part is None:
        count, imag = len(values), values.imag
        rounding = _IMAGINARY_ROUNDING * np.abs(values.real).mean(axis=0)
        # A few configurations cannot tell signal from noise, unless it exceeds the real part.
        noise = np.nanmax(np.abs(values.real))
        if count > 1:
            error = imag.std(axis=0, ddof=1) / count**0.5
            noise = np.minimum(noise, -special.stdtrit(count - 1, _IMAGINARY_CHANCE) * error)
        significant = np.abs(imag.mean(axis=0)) > noise + rounding
        if significant.any():
            raise DataError(
                f"The imaginary part is significant, first at column {np.argmax(significant)}"
                f"{' of the data from ' + where if where else ''}. Choose {option('part', 'real')} "
                f"or {option('part', 'imag')}."
            )
    return values.imag if part == "imag" else values.real


def _looks_transposed(values: Floats) -> bool:
    """A correlator falls by factors with time, and changes little between configurations."""
    if min(values.shape) < 3 or np.isnan(values).any():
        return False
    size = np.log(np.abs(values[:, :: 1 + values.shape[1] // _JUDGED]) + 1e-300)
    size = size[:_JUDGED]
    down, along = np.median(size, axis=1), np.median(size, axis=0)
    scatter = np.median(np.abs(size - down[:, None]))
    fall = down[0] - down.min()
    return bool(fall > max(0.5, _TRANSPOSED_RATIO * np.ptp(along), 10 * scatter))
