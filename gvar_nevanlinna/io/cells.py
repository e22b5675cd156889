"""From bytes to lines, cells and numbers, as people and their programs write them."""

import codecs
import csv
import gzip
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import gvar as gv
import numpy as np
from numpy.typing import NDArray

from .._support.errors import DataError
from .entry import SIZE_LIMIT, Options, option, require_size
from .foreign import refuse_foreign, unknown_binary

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LOOKALIKES = str.maketrans(
    {
        "\u2212": "-",
        "\u2013": "-",
        "\xa0": " ",
        "\u202f": " ",
        "\u3000": " ",
        "\ufeff": "",
        "\u200b": "",
        "\x1a": "",
    }
)
_DECIMAL = r"[-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)"
_FLOAT = rf"{_DECIMAL}(?:e[-+]?[0-9]+)?"
_NUMBER = re.compile(rf"{_FLOAT}|[-+]?(?:nan|inf|infinity)")
_GVAR = re.compile(rf"{_DECIMAL}\([0-9]+(?:\.[0-9]+)?\)(?:e[-+]?[0-9]+)?|{_FLOAT}±{_FLOAT}")
# Fortran writes D for E, and drops the letter before an exponent of three digits.
_FORTRAN = re.compile(r"(?<=[0-9.)])d(?=[-+]?[0-9])|(?<=[0-9])(?=[-+][0-9]{3}$)")
_PLUS_MINUS = re.compile(r"[ \t]*(?:±|\+/-|\+-)[ \t]*")
_COMMA_NUMBER = re.compile(r"[-+]?[0-9]+,[0-9]+(?:\([0-9,]+\))?(?:[ed][-+]?[0-9]+)?", re.IGNORECASE)
_THOUSANDS = re.compile(r"[-+]?[1-9][0-9]{0,2},[0-9]{3}")
# A spreadsheet's #N/A or #DIV/0! is a damaged cell, not a comment.
_COMMENT = re.compile(r"(?:^|\s)#(?!N/A|[A-Z][A-Z/0]+[!?])|^\s*(?:%|//|!)")
_CONTROL = re.compile(r"[\x00-\x06]")
_PLAIN_CELLS = re.compile(r"[-+0-9.eE ]*")
# More judge the dialect of a damaged file better, and cost time.
_LINES_SAMPLED = 200


@dataclass(frozen=True)
class Row:
    line: int
    tag: str | None
    values: NDArray[Any]
    """Floats, or objects if some cell is a GVar."""


def text_of(path: Path) -> str:
    require_size(path.stat().st_size, "The file")
    raw = path.read_bytes()
    if raw.startswith(b"\x1f\x8b"):
        # Measure first, so that a small file cannot unpack into all of memory.
        with gzip.open(path) as stream:
            require_size(stream.seek(SIZE_LIMIT + 1), "The unpacked file")
        raw = gzip.decompress(raw)
    refuse_foreign(raw[:200], path.name)
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    if encoding is None and b"\0" in raw[:200]:
        encoding = "utf-16-le" if raw[1:200:2].count(0) > raw[:200:2].count(0) else "utf-16-be"
    try:
        text = raw.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        # Digits are the same in every legacy code page.
        text = raw.decode("latin-1")
    if _CONTROL.search(text):
        raise unknown_binary()
    return text if text.isascii() and "\x1a" not in text else text.translate(_LOOKALIKES)


def numbered_lines(text: str, options: Options, *, comments: bool = True) -> list[tuple[int, str]]:
    """The lines that hold more than a comment or empty cells."""
    lines, skipped = [], set(options.skip_lines)
    for number, line in enumerate(re.split(r"\r*\n|\r", text), start=1):
        if comments and any(mark in line for mark in "#%/!"):
            line = _COMMENT.split(line, maxsplit=1)[0]
        line = line.strip(" ")
        if line.strip(' \t\f,;|"') and number not in skipped:
            lines.append((number, line))
    return lines


@dataclass(frozen=True)
class Dialect:
    delimiter: str | None
    """None is any white space."""
    decimal: str

    @classmethod
    def of(cls, lines: list[tuple[int, str]], decimal: str | None) -> "Dialect":
        """Judged on the last lines, which hold data rather than titles."""
        sample = lines[-min(_LINES_SAMPLED, (len(lines) + 1) // 2) :]
        sample = [(number, _without_tag(line)) for number, line in sample]

        def most(test: Any) -> bool:
            return 2 * sum(bool(test(line)) for _, line in sample) >= len(sample)

        def has_comma_numbers(line: str) -> bool:
            cells = [cell.strip('"') for cell in _PLUS_MINUS.sub(" ", line).split()]
            numbers = [cell for cell in cells if "," in cell]
            return (
                bool(numbers)
                and (len(cells) > 1 or "(" in line)
                and all(map(_COMMA_NUMBER.fullmatch, numbers))
            )

        delimiter = next((mark for mark in ";|" if most(lambda line, m=mark: m in line)), None)
        if delimiter is None and most(lambda line: "," in line):
            is_decimal = decimal == "," or (decimal is None and most(has_comma_numbers))
            delimiter = None if is_decimal and not most(lambda line: '","' in line) else ","
        if decimal is not None:
            return cls(delimiter, decimal)
        found = [
            (number, cell)
            for number, line in sample
            for cell in cls(delimiter, ".").cells(line)
            if _COMMA_NUMBER.fullmatch(cell.split("±")[0])
        ]
        if found and all(_THOUSANDS.fullmatch(cell) for _, cell in found):
            raise DataError(
                f"Line {found[0][0]}: the comma in {found[0][1]!r} may mark decimals or thousands. "
                f"Pass {option('decimal', ',')}, or save the file without thousands separators."
            )
        return cls(delimiter, "," if found else ".")

    def cells(self, line: str) -> list[str]:
        if "±" in line or "+-" in line or "+/" in line:
            line = _PLUS_MINUS.sub("±", line)
        if self.delimiter is None:
            return [cell.strip('"') for cell in line.split()]
        cells = [
            cell.strip()
            for cell in next(csv.reader([line], delimiter=self.delimiter, skipinitialspace=True))
        ]
        while cells and not cells[-1]:
            cells.pop()
        return cells


def _without_tag(line: str) -> str:
    """A first word such as pi(0,0,1) says nothing of the marks between the numbers after it."""
    first, *rest = line.split(maxsplit=1) or [""]
    is_tag = (
        rest
        and not any(mark in rest[0] for mark in ",;|")
        and not re.match(r"[-+.]?\d+[,;|]", first)
    )
    return (
        rest[0]
        if is_tag and first[-1] not in ",;|" and "," in first and len(rest[0].split()) > 1
        else line
    )


def parse_cell(cell: str, decimal: str) -> Any:
    """A float, a GVar, or None."""
    if decimal == ",":
        if "." in cell:
            return None
        cell = cell.replace(",", ".")
    cell = cell.lower()
    if not _NUMBER.fullmatch(cell):
        cell = _FORTRAN.sub("e", cell)
    if _NUMBER.fullmatch(cell):
        return float(cell)
    if not _GVAR.fullmatch(cell):
        return None
    return gv.gvar(*map(float, cell.split("±"))) if "±" in cell else gv.gvar(cell)


def parse_numbers(cells: Sequence[str], decimal: str) -> NDArray[Any] | None:
    """None unless every cell is a number."""
    if decimal == "." and cells and _PLAIN_CELLS.fullmatch(" ".join(cells)):
        with suppress(ValueError):
            return np.array(cells, dtype=float)
    values = [parse_cell(cell, decimal) for cell in cells]
    if not values or any(value is None for value in values):
        return None
    return np.array(values, dtype=object if any(isinstance(x, gv.GVar) for x in values) else float)
