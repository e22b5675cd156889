"""The quick way through a large table of plain numbers."""

import codecs
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .block import Block
from .cells import Dialect, numbered_lines
from .entry import Entry, Options
from .text import block_entries, header_and_rows

# Bytes. The careful reader is 50 times slower, and copes with more; below this it is quick enough.
_LARGE = 2**18
_PLAIN = re.compile(r"[-+0-9.eE,; \t\r\n]*")


def large_table_entries(path: Path, options: Options) -> dict[str, Entry] | None:
    """None unless numpy reads the file as the careful reader reads its start."""
    if path.stat().st_size < _LARGE or options.skip_lines or options.decimal == ",":
        return None
    with path.open("rb") as stream:
        start = stream.read(_LARGE // 4).removeprefix(codecs.BOM_UTF8).rpartition(b"\n")[0]
    text = start.decode("latin-1")
    lines = numbered_lines(text, options)
    if (
        len(lines) < 8
        or "\0" in text
        or not all(_PLAIN.fullmatch(x) for _, x in lines[len(lines) // 2 :])
    ):
        return None
    try:
        dialect = Dialect.of(lines, options.decimal)
        heading, rows = header_and_rows(text, options)
        if dialect.decimal != "." or rows[0].tag is not None or heading.words:
            return None
        first, sample = rows[0].line, Block.of(rows).cells
        # Comments among the rows are a # and a space, so that a spreadsheet's #N/A is none.
        comments = "# " if "# " in text.split("\n", first)[-1] else None
        cells = np.loadtxt(
            path, float, comments, dialect.delimiter, None, first - 1, ndmin=2, encoding="utf-8-sig"
        )
    except ValueError:
        return None
    if not np.array_equal(cells[: len(sample)], sample):
        return None
    return block_entries(
        {path.stem: Block(cells, _LineNumbers(path, first, len(cells)))}, heading, options
    )


class _LineNumbers(Sequence[int]):
    """Counted only when an error needs one."""

    def __init__(self, path: Path, first: int, count: int) -> None:
        self._path, self._first, self._count = path, first, count

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, row: Any) -> Any:
        left = range(self._count)[row]
        with self._path.open(encoding="latin-1") as stream:
            for number, line in enumerate(stream, start=1):
                if (
                    number >= self._first
                    and line.partition("#")[0].strip()
                    and (left := left - 1) < 0
                ):
                    return number
        raise IndexError(row)
