"""Pieces of the printed reports."""

from collections.abc import Sequence
from itertools import product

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
