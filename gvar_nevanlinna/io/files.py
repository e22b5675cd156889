"""The correlators in a file of any supported format, or in one file for each configuration."""

import csv
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import h5py

from .._support.errors import DataError, require_choice
from . import binary, logs, milc
from .cells import numbered_lines, text_of
from .entry import LAYOUTS, Entry, Options, Table, require_size
from .large import large_table_entries
from .loading import full_index, loaded
from .many import Paths, files_of, stacked_entries
from .pyerrors import pyerrors_entries
from .source_and_sink import by_index, by_name
from .text import text_entries

# More would bury the message; fewer may hide the key that is wanted.
_KEYS_LISTED = 100
# What the libraries raise for a damaged file. h5py has the first three.
_OF_DAMAGE = (
    OSError,
    KeyError,
    RuntimeError,
    EOFError,
    ValueError,
    csv.Error,
    zipfile.BadZipFile,
    zlib.error,
)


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

    @property
    def keys(self) -> list[str]:
        return [key for key, entry in self.entries.items() if entry.is_listed]

    def chosen_key(self, key: str | None) -> str:
        if key in self.entries:
            return key
        return _chosen_key(self.name, {x: self.entries[x] for x in self.keys}, key)

    def table(self, key: str, options: Options) -> Table:
        with naming(self.name):
            entry = self.entries[key]
            table, index = loaded(entry, options), full_index(entry.shape, options.index)
            unlike = (
                entry.unlike_ends() or by_name(key, self.entries) or by_index(entry.shape, index)
            )
        return replace(table, labels=replace(table.labels, unlike_ends=unlike))


def _chosen_key(path: str, found: dict[str, Entry], key: str | None) -> str:
    if key is None and len(found) == 1:
        (key,) = found
    elif key is not None:
        key = str(key) if str(key) in found else str(key).lstrip("/")
        ending = [x for x, entry in found.items() if x.endswith(f"/{key}") or key in entry.aliases]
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
    if options.layout == "numbers":  # that is for `read` alone
        options = replace(options, layout=None)
    with naming(path):
        if reader is None:
            return _text_entries(path, options)
        found = reader(path)
        if options.layout or options.decimal or options.skip_lines or options.columns:
            raise DataError(
                "layout, columns, decimal and skip_lines are for text files. Leave them out."
            )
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
        found = text_entries(text, options, path.stem)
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
    except _OF_DAMAGE as error:
        raise DataError(f"{path} is damaged or truncated ({error}). Copy it again.") from error
