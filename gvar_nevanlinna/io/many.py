"""One file for each configuration."""

import glob
import os
import re
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .._support.errors import DataError
from .configurations import Places, places_of
from .entry import Entry, Table, option, require_array_size

PathLike = str | os.PathLike[str]
Paths = PathLike | Sequence[PathLike]

# lalibe names each dataset by its source, which moves from one configuration to the next.
_SOURCE = re.compile(r"x\d+_?y\d+_?z\d+_?t\d+")


def files_of(given: Paths) -> tuple[list[Path], bool]:
    """The files in numerical order, and whether each is a configuration."""
    named = [Path(given)] if isinstance(given, str | os.PathLike) else [Path(x) for x in given]
    files, is_many = [], len(named) != 1
    for path in named:
        if path.is_dir():
            found = [x for x in path.iterdir() if x.is_file() and not x.name.startswith(".")]
        elif not path.exists() and glob.has_magic(str(path)):
            found = [Path(x) for x in glob.glob(str(path)) if os.path.isfile(x)]
        else:
            files.append(path)
            continue
        if not found:
            raise DataError(f"There is no file in {path}. Check the path.")
        files, is_many = files + found, True
    if not files:
        raise DataError("The list of files is empty.")
    path, count = Counter(x.resolve() for x in files).most_common(1)[0]
    if count > 1:
        raise DataError(f"{path} is given twice, which would make errors too small. Give it once.")
    return sorted(files, key=_numerical), is_many


def _numerical(path: Path) -> list[Any]:
    return [int(x) if i % 2 else x for i, x in enumerate(re.split(r"([0-9]+)", str(path)))]


def stacked_entries(
    found: dict[Path, dict[str, Entry]], naming: Callable[[Path], AbstractContextManager[None]]
) -> dict[str, Entry]:
    found = {path: _common_keys(path, own, found) for path, own in found.items()}
    entries, places = {}, places_of(list(found))
    for key in dict.fromkeys(key for own in found.values() for key in own):
        try:
            entries[key] = _stacked(key, found, places, naming)
        except DataError as error:
            entries[key] = Entry.failing(error)
    return entries


def _common_keys(path: Path, own: dict[str, Entry], found: dict[Path, Any]) -> dict[str, Entry]:
    if list(own) == [path.stem]:  # a plain table is named after its file
        return {next(iter(found)).resolve().parent.name: own[path.stem]}
    moved = {_SOURCE.sub("*", key): entry for key, entry in own.items()}
    is_fixed = all(next(iter(own)) in other for other in found.values())
    return own if is_fixed or len(moved) < len(own) else moved


def _stacked(
    key: str,
    found: dict[Path, dict[str, Entry]],
    places: Places | None,
    naming: Callable[[Path], AbstractContextManager[None]],
) -> Entry:
    lacking = [path for path, own in found.items() if key not in own]
    if lacking:
        more = f", nor have {len(lacking) - 1} others" if len(lacking) > 1 else ""
        raise DataError(f"{lacking[0]} has no key {key!r}{more}. Leave it out, as by a pattern.")
    entries = {path: own[key] for path, own in found.items()}
    shape = Counter(entry.shape for entry in entries.values()).most_common(1)[0][0]
    for path, entry in entries.items():
        if not entry.shape:
            with naming(path):
                entry.load(())
        if entry.shape != shape:
            raise DataError(
                f"{key!r} has the shape {entry.shape} in {path}, and {shape} in the others. Leave "
                "that file out, or write it again."
            )
    single = (0,) * (len(shape) > 1 and shape[0] == 1)
    count = len(entries) if places is None else places.count
    load, first = partial(_load, entries, single, places, naming), next(iter(entries.values()))
    return replace(first, shape=(count, *shape[len(single) :]), load=load)


def _load(
    entries: dict[Path, Entry],
    single: tuple[int, ...],
    places: Places | None,
    naming: Callable[[Path], AbstractContextManager[None]],
    index: tuple[int | slice, ...],
) -> Table:
    tables: list[Table] = []
    for path, entry in entries.items():
        with naming(path):
            table = entry.load((*single, *index[1:]))
            if table.values.dtype == object or (table.errors is not None and table.errors.any()):
                raise DataError(
                    "It holds means and errors, and is no configuration. Read it alone; or if it "
                    "is a bin, mark its errors as ignored with `columns` (--columns)."
                )
            if tables and not np.array_equal(np.asarray(table.times), np.asarray(tables[0].times)):
                raise DataError("Its times differ from those of the first file. Leave it out.")
            if tables and not np.array_equal(
                np.isfinite(table.values), np.isfinite(tables[0].values)
            ):
                raise DataError("It or the first file holds NaN or infinity. Leave that one out.")
        require_array_size((len(entries), *table.values.shape), table.values.dtype, "The stack")
        tables.append(table)
    _require_one_kind(tables, places)
    first, values = tables[0], np.array([table.values for table in tables])
    stack = Table(
        values, first.times, is_frequency=first.is_frequency, is_oriented=first.is_oriented
    )
    stack = stack if places is None else places.averaged(stack)
    if any(table.labels.notes for table in tables):
        notes = ("the sources in each file are averaged", *stack.labels.notes)
        stack = replace(stack, labels=replace(stack.labels, notes=notes))
    return replace(stack, values=stack.values[index[0]])


def _require_one_kind(tables: list[Table], places: Places | None) -> None:
    """A column that is the same in each whole file may count the files, or tell their kinds."""
    for column in tables[0].constants:
        values = [x.constants.get(column) for x in tables]
        counts = (1, len(values), *([] if places is None else [places.count]))
        if len(set(values)) not in counts:
            raise DataError(
                f"Column {column + 1} is the same within each file, and has {len(set(values))} "
                "values among them. If those are other correlators, read each kind by a pattern. "
                f"If not, pass {option('columns', f'{column + 1}=source')}."
            )
