"""MILC's correlator text: headers between --- and ..., then lines of `t real imag`."""

from collections import defaultdict

from .._support.errors import DataError
from .cells import Row, parse_numbers
from .entry import Entry, Options
from .layouts import Block, long_table

MARKER = "correlator_key:"


def milc_entries(lines: list[tuple[int, str]], options: Options) -> dict[str, Entry]:
    """Blocks with the same key, as in concatenated files, are successive configurations."""
    blocks: dict[str, list[Row]] = defaultdict(list)
    key, in_header, extent = None, False, None
    for number, line in lines:
        if line in ("---", "..."):
            in_header = line == "---"
            key = None if in_header else key
        elif in_header and line.startswith(MARKER):
            key = line.removeprefix(MARKER).strip()
        elif in_header and line.startswith("lattice_size:"):
            last = line.replace(",", " ").split()[-1]
            extent = int(last) if last.isdecimal() else None
        elif not in_header and key is not None:
            values = parse_numbers(line.split(), options.decimal or ".")
            if values is None or len(values) != 3:
                raise DataError(
                    f"Line {number} should be `t real imag`, not {line[:60]!r}. Repair it."
                )
            blocks[key].append(Row(number, None, values))
    entries = {}
    for key, rows in blocks.items():
        try:
            block = Block.of(rows)
            table = long_table(block.lines, block.cells, time=0, values=[1, 2])
            if extent is not None and table.values.shape[1] < extent:
                raise DataError(
                    f"The block that ends at line {rows[-1].line} is truncated: it has "
                    f"{table.values.shape[1]} of {extent} times. Copy the file again."
                )
            entries[key] = Entry.of(table)
        except DataError as error:
            entries[key] = Entry.failing(error)
    return entries
