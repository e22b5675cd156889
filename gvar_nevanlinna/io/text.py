"""Text files: gvar's tagged rows, and plain tables."""

import json
import re
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._support.errors import DataError
from .block import Block, is_evenly_spaced, is_whole
from .cells import Dialect, Row, numbered_lines, parse_cell, parse_numbers
from .detection import columns_of
from .entry import Entry, Options, Table, option
from .layouts import entries_of
from .words import Words, commented_names

_BRACKETED = re.compile(r"(\S+)\s+([\[(].*[\])])")
# With this many tags, each on one row only, the tags are the names of configurations.
_ROW_LABELS = 10
# With fewer numbers after it, a first one that repeats is a counter of a long table.
_FEWEST_AFTER_TAG = 4
# So many evenly spaced first words, before no more columns than this, are times and not tags.
_FEWEST_TIMES, _MOST_BESIDE_TIME = 6, 12
# More find a counter that changes less often, and cost time.
_LINES_JUDGED = 500
# What is left of a number is no tag.
_DAMAGED = re.compile(r"[-+.,*?()0-9]*|#.*")


@dataclass(frozen=True)
class Heading:
    names: list[str]
    """Of the columns."""
    counts: tuple[int, int] | None = None
    """The numbers of configurations and times, with which lsdensities begins a file."""
    is_comment: bool = False
    words: Mapping[int, Sequence[str]] | None = None


def text_entries(text: str, options: Options, name: str) -> dict[str, Entry]:
    heading, rows = header_and_rows(text, options)
    tagged: dict[str, list[Row]] = defaultdict(list)
    for row in rows:
        tagged[name if row.tag is None else row.tag].append(row)
    if len(tagged) == len(rows) >= _ROW_LABELS and rows[0].values.dtype == float:
        tagged = {name: rows}
    if rows[0].tag is not None:
        heading = replace(heading, names=heading.names[1:], counts=None)
    return block_entries(tagged, heading, options, has_tags=rows[0].tag is not None)


def block_entries(
    tagged: Mapping[str, list[Row] | Block],
    heading: Heading,
    options: Options,
    *,
    has_tags: bool = False,
) -> dict[str, Entry]:
    entries = {}
    for tag, own in tagged.items():
        try:
            block = own if isinstance(own, Block) else Block.of(own, heading.words)
            if heading.counts and len(block) != heading.counts[0] * heading.counts[1]:
                raise DataError(
                    f"Its first line announces {heading.counts[0]} configurations of "
                    f"{heading.counts[1]} times, but {len(block)} lines follow. Copy the "
                    "file again, or correct that line."
                )
            if block.cells.ndim > 2:
                entries[tag] = Entry.of(Table(block.cells, where=block.where))
                continue
            columns = columns_of(block, heading.names, heading.is_comment, options)
            found = list(entries_of(block, columns, options))
        except DataError as error:
            if has_tags and "columns=" in str(error):  # there the tag counts as a column
                error = DataError(re.sub(r"(columns='|--columns )", r"\1label,", str(error)))
            entries[tag] = Entry.failing(error)
            continue
        about = [f"columns: {'label, ' * has_tags}{columns}"].copy
        prefix = [tag] * (len(tagged) > 1)
        for parts, entry in found:
            aliases = tuple("/".join([*prefix, x]) for x in entry.aliases)
            entries["/".join(prefix + parts) or tag] = replace(entry, about=about, aliases=aliases)
    return entries


def header_and_rows(text: str, options: Options) -> tuple[Heading, list[Row]]:
    if not (lines := numbered_lines(text, options)):
        raise DataError("The file is empty, or holds only comments. Check the path.")
    dialect = Dialect.of(lines, options.decimal)
    is_stated = options.columns is not None
    words = Words.of(lines, dialect, with_first=is_stated) if options.layout != "tagged" else None
    has_tags = options.layout == "tagged" or (
        not (options.layout or is_stated or words) and _has_numeric_tags(lines, dialect)
    )
    parsed = [_row(number, line, dialect, has_tags, words) for number, line in lines]
    typical = [row for row in parsed[len(parsed) // 2 :] if row is not None]
    if not typical and len(lines) < _ROW_LABELS and _is_mostly_numbers(lines[-1][1], dialect):
        raise _bad_line(*lines[len(lines) // 2], dialect, dialect.cells(lines[0][1]))
    if (
        2 * len(typical) < len(parsed) - len(parsed) // 2 and len(lines) >= _ROW_LABELS
    ) or not typical:
        number, line = next(
            x for x, row in zip(lines[::-1], parsed[::-1], strict=True) if row is None
        )
        if _is_mostly_numbers(line, dialect):
            raise _bad_line(number, line, dialect, dialect.cells(lines[0][1]))
        raise DataError(
            f"This text is in no format that is read: most lines, such as line {number}, are not "
            "numbers. Write a table with a row for each configuration, or see docs/files.md."
        )
    counts = _lsdensities_counts(parsed)
    if counts:
        lines, parsed = lines[1:], parsed[1:]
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
            and not _has_damaged_start(row, typical[-1], header)
            and _is_heading(line, row, dialect, typical, tags, options)
        ):
            header = dialect.cells(line)
            above.add(line)
        elif row is None or (row.tag is not None) != is_tagged:
            raise _bad_line(number, line, dialect, header)
        else:
            rows.append(row)
    heading = Heading(header, counts, words=words.lists if words else None)
    width = rows[-1].values.size + is_tagged
    if len(header) != width:
        before = re.split(r"\r*\n|\r", text, maxsplit=rows[0].line - 1)[: rows[0].line - 1]
        if names := commented_names(before, dialect, width):
            return replace(heading, names=names, is_comment=True), rows
    return heading, rows


def _is_mostly_numbers(line: str, dialect: Dialect) -> bool:
    cells = dialect.cells(line)
    return 2 * sum(parse_cell(cell, dialect.decimal) is not None for cell in cells) >= len(cells)


def _lsdensities_counts(parsed: list[Row | None]) -> tuple[int, int] | None:
    """A line `configurations times ...` of whole numbers, above lines `t C` that start at t=0."""
    first, *others = parsed[:3]
    if first is None or first.tag or len(others) < 2 or first.values.dtype == object:
        return None
    if any(x is None or x.values.shape != (2,) or x.values[0] != t for t, x in enumerate(others)):
        return None
    numbers = first.values.ravel()
    if len(numbers) < 2 or np.any(numbers % 1) or numbers[:2].min() < 1:
        return None
    return int(numbers[0]), int(numbers[1])


def _has_numeric_tags(lines: list[tuple[int, str]], dialect: Dialect) -> bool:
    """As for gvar, a first word that looks like a number is a tag if it repeats as one."""
    if dialect.delimiter is not None:
        return False
    words = [line.split(maxsplit=_FEWEST_AFTER_TAG) for _, line in lines]
    words = [x for x in words if len(x) > _FEWEST_AFTER_TAG]
    firsts = Counter(x[0] for x in words)
    if 2 * len(words) < len(lines) or parse_cell(words[-1][0], dialect.decimal) is None:
        return (
            any(parse_cell(x, ".") is not None for x in firsts)
            and min(firsts.values()) > 1
            and 2 * len(words) >= len(lines)
        )
    if all("d" in x.lower() for x in firsts) and "d" not in words[-1][1].lower():
        return True  # not Fortran's exponent, as the other numbers have none
    if _is_long(lines, dialect, list(firsts)):
        return False
    seconds = [parse_cell(x[1], dialect.decimal) for x in words[-_ROW_LABELS:]]
    if all(isinstance(x, float) and x % 1 == 0 for x in seconds):
        return False  # two counters, as in a long table
    repeated = sum(count for count in firsts.values() if count > 1)
    if 3 * len(firsts) > len(words) or repeated < len(words) - 1:
        return False
    # Data have the digits of the other data. One value throughout is a slice normalised to 1.
    is_one = {parse_cell(x, dialect.decimal) for x in firsts} == {1.0}
    is_short = max(map(len, firsts)) < min(len(x[1]) for x in words[-_ROW_LABELS:]) - 1
    is_noisy = len({x[1] for x in words}) > 3 * len(firsts)
    return not is_one and is_noisy and (is_short or len(firsts) > 1)


def _row(
    number: int, line: str, dialect: Dialect, has_tags: bool, words: Words | None
) -> Row | None:
    if words is not None:
        numbers = parse_numbers(words.numbered(dialect.cells(line)), dialect.decimal)
        return None if numbers is None else Row(number, None, numbers)
    if match := _BRACKETED.fullmatch(line.strip()):
        try:
            nested = json.loads(match[2].replace("(", "[").replace(")", "]"))
            return Row(number, match[1], np.array(nested, dtype=float))
        except (ValueError, TypeError, RecursionError):
            values = parse_numbers(match[2][1:-1].replace(",", " ").split(), ".")
            return None if values is None else Row(number, match[1], values)
    cells = dialect.cells(line)
    is_word = parse_cell(cells[0], dialect.decimal) is None and not _DAMAGED.fullmatch(cells[0])
    has_tag = has_tags or (is_word and len(cells) > 1)
    values = parse_numbers(cells[has_tag:], dialect.decimal)
    return None if values is None else Row(number, cells[0] if has_tag else None, values)


def _is_long(lines: list[tuple[int, str]], dialect: Dialect, firsts: list[str]) -> bool:
    """Whether a further column counts something, or the first holds the times of a few others."""
    rows = [
        parse_numbers(x.split(), dialect.decimal)
        for _, x in lines[len(lines) // 2 :][:_LINES_JUDGED]
    ]
    last = rows[-1]
    if last is None or last.dtype == object:
        return False
    cells = np.array(
        [x for x in rows if x is not None and x.shape == last.shape and x.dtype == float]
    )
    whole = [x for x in cells.T[1:] if is_whole(x)]
    if len(whole) < len(last) - 1 and any(np.ptp(x) for x in whole):
        return True
    times = np.unique(
        [x for x in (parse_cell(x, dialect.decimal) for x in firsts) if isinstance(x, float)]
    )
    is_even = len(times) >= _FEWEST_TIMES and is_evenly_spaced(times)
    return is_even and len(last) <= _MOST_BESIDE_TIME


def _has_damaged_start(row: Row | None, typical: Row, header: list[str]) -> bool:
    """A first row whose first cell is a word must not pass for a title such as `beta 5.7`."""
    if row is None or row.tag is None or typical.tag is not None or row.values.dtype == object:
        return False
    width = typical.values.size
    is_data = len(header) == width or (width > 2 and np.any(row.values.real % 1))
    return bool(row.values.size + 1 == width and is_data and not _are_times(row))


def _are_times(row: Row) -> bool:
    return row.values.size > 2 and _counts_up(list(row.values.ravel()))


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


def _bad_line(number: int, line: str, dialect: Dialect, header: Sequence[str] = ()) -> DataError:
    cells = dialect.cells(line)
    bad = [cell for cell in cells if parse_cell(cell, dialect.decimal) is None]
    if not bad:
        cause = "it has no tag, as the other rows do"
    else:
        cell = bad[1] if len(bad) > 1 and bad[0] == cells[0] and len(bad) < len(cells) else bad[0]
        cause = f"{cell[:40]!r} is not a number" if cell else "a cell is empty"
        if not cell and len(header) > cells.index(cell):
            cause = f"the column {header[cells.index(cell)]!r} is empty"
        if cell and dialect.decimal == ",":
            cause += " with a decimal comma, as the others are"
    return DataError(
        f"Cannot read line {number}: {cause}. Repair it, or leave it out with "
        f"{option('skip_lines', [number])}."
    )
