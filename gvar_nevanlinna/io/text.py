"""Text files: gvar's tagged rows, and plain tables."""

import json
import re
from collections import defaultdict

import numpy as np

from .._support.errors import DataError
from .cells import Dialect, Row, parse_cell, parse_numbers
from .entry import Entry, Options, option
from .layouts import tables_of

_BRACKETED = re.compile(r"(\S+)\s+([\[(].*[\])])")
# With this many tags, each on one row only, the tags are the names of configurations.
_ROW_LABELS = 10


def text_entries(lines: list[tuple[int, str]], options: Options, name: str) -> dict[str, Entry]:
    header, rows = _header_and_rows(lines, options)
    tagged: dict[str, list[Row]] = defaultdict(list)
    for row in rows:
        tagged[name if row.tag is None else row.tag].append(row)
    if len(tagged) == len(rows) >= _ROW_LABELS and rows[0].values.dtype == float:
        tagged = {name: rows}
    if header and rows[0].tag is not None:
        header = header[1:]
    entries = {}
    for tag, own in tagged.items():
        try:
            tables = tables_of(own, header, options)
        except DataError as error:
            entries[tag] = Entry.failing(error)
            continue
        for column, table in tables.items():
            key = tag if len(tables) == 1 else column if len(tagged) == 1 else f"{tag}/{column}"
            entries[key] = Entry.of(table)
    return entries


def _header_and_rows(lines: list[tuple[int, str]], options: Options) -> tuple[list[str], list[Row]]:
    if not lines:
        raise DataError("The file is empty, or holds only comments. Check the path.")
    dialect = Dialect.of(lines, options.decimal)
    parsed = [_row(number, line, dialect) for number, line in lines]
    typical = [row for row in parsed[len(parsed) // 2 :] if row is not None]
    if not typical:
        raise _bad_line(*lines[len(lines) // 2], dialect)
    is_tagged = typical[len(typical) // 2].tag is not None
    tags = {row.tag for row in parsed[1:] if row is not None and row.values.size > 2}

    header: list[str] = []
    rows: list[Row] = []
    above: set[str] = set()
    for (number, line), row in zip(lines, parsed, strict=True):
        if line in above:
            continue  # concatenated files repeat their titles
        if (
            not rows
            and number != lines[-1][0]
            and _is_heading(line, row, dialect, typical, tags, options)
        ):
            header = dialect.cells(line)
            above.add(line)
        elif row is None or (row.tag is not None) != is_tagged:
            raise _bad_line(number, line, dialect)
        else:
            rows.append(row)
    return header, rows


def _row(number: int, line: str, dialect: Dialect) -> Row | None:
    if match := _BRACKETED.fullmatch(line.strip()):
        try:
            nested = json.loads(match[2].replace("(", "[").replace(")", "]"))
            return Row(number, match[1], np.array(nested, dtype=float))
        except (ValueError, TypeError, RecursionError):
            values = parse_numbers(match[2][1:-1].replace(",", " ").split(), ".")
            return None if values is None else Row(number, match[1], values)
    cells = dialect.cells(line)
    has_tag = parse_cell(cells[0], dialect.decimal) is None and any(map(str.isalpha, cells[0]))
    values = parse_numbers(cells[has_tag:], dialect.decimal)
    return None if values is None else Row(number, cells[0] if has_tag else None, values)


def _is_heading(
    line: str,
    row: Row | None,
    dialect: Dialect,
    typical: list[Row],
    tags: set[str | None],
    options: Options,
) -> bool:
    """A title or the names of columns, as opposed to data or a damaged row of data."""
    cells = dialect.cells(line)
    numbers = [parse_cell(cell, dialect.decimal) for cell in cells]
    found = [x for x in numbers if x is not None]
    if len(found) > 2 and _counts_up(found) and not _counts_up(list(typical[-1].values.ravel())):
        # Times as names of columns. With `layout` given, only a label marks them as such.
        return options.layout is None or len(found) < len(cells)
    if row is None:
        return 2 * len(found) < len(cells) or (numbers[0] is None and 2 * len(found) == len(cells))
    # A title such as "Ensemble 3" looks like a tagged row, but a short and unique one.
    is_short = row.values.size <= 2 and row.values.size != typical[-1].values.size
    return row.tag is not None and row.tag not in tags and is_short


def _counts_up(numbers: list[float]) -> bool:
    return all(isinstance(x, float) and x % 1 == 0 for x in numbers) and set(np.diff(numbers)) == {
        1
    }


def _bad_line(number: int, line: str, dialect: Dialect) -> DataError:
    cells = dialect.cells(line)
    bad = [cell for cell in cells if parse_cell(cell, dialect.decimal) is None]
    if not bad:
        cause = "it has no tag, as the other rows do"
    else:
        cell = bad[1] if len(bad) > 1 and bad[0] == cells[0] and len(bad) < len(cells) else bad[0]
        cause = f"{cell[:40]!r} is not a number" if cell else "a cell is empty"
        if cell and dialect.decimal == ",":
            cause += " with a decimal comma, as the others are"
    return DataError(
        f"Cannot read line {number}: {cause}. Repair it, or leave it out with "
        f"{option('skip_lines', [number])}."
    )
