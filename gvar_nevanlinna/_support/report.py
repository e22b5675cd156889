"""Pieces of the printed reports."""

from collections.abc import Sequence
from html import escape
from itertools import product
from typing import NamedTuple

import numpy as np

# In a shortened table, each further width costs rows of energies.
_WIDTHS_SHOWN = 3


def table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    rule = ["-" * width for width in widths]
    return "\n".join(
        "  ".join(cell.rjust(width) for cell, width in zip(line, widths, strict=True)).rstrip()
        for line in (header, rule, *rows)
    )


class Report(NamedTuple):
    lines: Sequence[str]
    """A title, then remarks."""
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    remark: Sequence[str]

    def __str__(self) -> str:
        return "\n".join([*self.lines, "", table(self.header, self.rows), *self.remark])

    def html(self) -> str:
        def row(cells: Sequence[str], tag: str) -> str:
            return f"<tr>{''.join(f'<{tag}>{escape(x)}</{tag}>' for x in cells)}</tr>"

        title, *remarks = map(escape, self.lines)
        above, body = "\n".join(remarks), "".join(row(x, "td") for x in self.rows)
        return (
            f'<div><b>{title}</b><pre style="white-space: pre-wrap">{above}</pre><table><thead>'
            f"{row(self.header, 'th')}</thead><tbody>{body}</tbody></table>"
            f"{''.join(f'<p>{escape(x)}</p>' for x in self.remark)}</div>"
        )


class Reported:
    """A result that prints as its report, and is a table in a notebook."""

    def _report(self, max_rows: int | None) -> Report:
        raise NotImplementedError

    def format(self, max_rows: int | None = 24) -> str:
        """The report, with at most `max_rows` evenly spaced points; None shows all."""
        return str(self._report(max_rows))

    def __str__(self) -> str:
        return self.format()

    def _repr_html_(self) -> str:
        return self._report(24).html()


def shown_rows(
    widths: int, energies: int, max_rows: int | None
) -> tuple[list[tuple[int, int]], list[str]]:
    """Evenly spaced [epsilon, omega] indices, and a remark if they are not all."""
    if max_rows is None or widths * energies <= max_rows:
        return list(product(range(widths), range(energies))), []
    rows = _spaced(widths, min(max_rows, max(_WIDTHS_SHOWN, max_rows // energies)))
    points = list(product(rows, _spaced(energies, max_rows // max(1, len(rows)))))
    return points, [f"({len(points)} of {widths * energies} points; .format(None) shows all)"]


def _spaced(count: int, most: int) -> list[int]:
    return np.linspace(0, count - 1, min(count, most)).round().astype(int).tolist()
