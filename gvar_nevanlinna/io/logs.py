"""The text that lattice codes write: HiRep's logs, and Chroma's hadron spectrum in XML."""

import re
from collections import defaultdict
from xml.etree import ElementTree

import numpy as np

from .._support.errors import DataError
from .block import Block
from .cells import Row, parse_numbers
from .configurations import Places
from .entry import Entry, Table

HIREP = re.compile(r"^\[[A-Z_]+\]\[\d+\]", re.MULTILINE)
_HIREP_LINE = re.compile(r"\[[A-Z_]+\]\[\d+\]conf #(\d{1,18}) (.*\S)=\s(.*)")
_HIREP_FILE = re.compile(r"\[[A-Z_]+\]\[\d+\]Configuration from (\S*?)(\d{1,18})\s*$")
_Place = tuple[str, int]


def hirep_entries(lines: list[tuple[int, str]]) -> dict[str, Entry]:
    """Each line `conf #0 mass=... SOURCE TRIPLET g5= ...` is one source of one channel."""
    channels: dict[str, list[tuple[Row | int, _Place]]] = defaultdict(list)
    # Each job counts from #0, so the name of a configuration says more, where the log has it.
    named: dict[str, _Place] = {}
    announced = None
    for number, line in lines:
        if match := _HIREP_FILE.match(line):
            announced = match[1].rpartition("/")[2], int(match[2])
        elif match := _HIREP_LINE.match(line):
            place = named[match[1]] = announced or named.get(match[1], ("", int(match[1])))
            values, announced = parse_numbers(match[3].split(), "."), None
            row = number if values is None else Row(number, None, values)
            channels["/".join(match[2].split())].append((row, place))
    if not channels:
        raise DataError(
            "This log of HiRep has no line `conf #...` with a correlator. Check the run."
        )
    return {
        key: Entry.trying(lambda rows=rows: _hirep_table(rows)) for key, rows in channels.items()
    }


def _hirep_table(lines: list[tuple[Row | int, _Place]]) -> Table:
    rows, places = zip(*lines, strict=True)
    for row in rows:
        if isinstance(row, int):
            raise DataError(f"Line {row} is damaged. Leave it out with skip_lines (--skip-lines).")
    block = Block.of([row for row in rows if isinstance(row, Row)])
    return Places(*zip(*places, strict=True)).averaged(Table(block.cells, None, block.where))


def chroma_entries(text: str) -> dict[str, Entry]:
    """Mesons and baryons, by their number and momentum."""
    if re.search(r"<!\s*(DOCTYPE|ENTITY)", text):
        raise DataError("This XML declares entities, which are never expanded. Remove its DOCTYPE.")
    try:
        root = ElementTree.fromstring(re.sub(r"^\s*<\?xml[^>]*\?>", "", text))
    except ElementTree.ParseError as error:
        raise DataError(f"This XML is damaged or truncated ({error}). Copy it again.") from None
    measurements = [x for group in root.iter("Wilson_hadron_measurements") for x in group]
    entries = {}
    for number, measurement in enumerate(measurements):
        for group in measurement:
            if group.tag.endswith(("_Wilson_Mesons", "_Wilson_Baryons")):
                entries.update(_hadrons(group, f"{number}/{group.tag}"))
    if not entries:
        raise DataError(
            "This XML holds no hadron spectrum of Chroma. Write the data as HDF5 or as a table."
        )
    return entries


def _hadrons(group: ElementTree.Element, prefix: str) -> dict[str, Entry]:
    entries = {}
    label, name = ("gamma_value", "mesprop") if "Mesons" in group.tag else ("baryon_num", "barprop")
    for hadron in group:
        for momentum in hadron.iterfind("momenta/elem"):
            along = "_".join(momentum.findtext("sink_mom", "").split())
            key = f"{prefix}/{label}_{hadron.findtext(label, '').strip()}/sink_mom_{along}"
            times = momentum.findall(f"{name}/elem")
            parts = [[x.findtext(part, "") for part in ("re", "im")] for x in times]
            entries[key] = Entry.trying(lambda parts=parts, key=key: _complex_table(parts, key))
    return entries


def _complex_table(parts: list[list[str]], key: str) -> Table:
    values = parse_numbers([cell.strip() for pair in parts for cell in pair], ".")
    if values is None:
        raise DataError(f"{key} lacks a real or an imaginary part. Copy the file again.")
    return Table(np.array([values[::2] + 1j * values[1::2]]))
