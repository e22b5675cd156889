"""MILC's correlator text: headers between --- and ..., then lines of `t real imag`."""

from collections import Counter, defaultdict
from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from .._support.errors import DataError
from ..data.chains.labels import Labels, run_lengths
from .block import Block
from .cells import Row, parse_numbers
from .configurations import Places
from .entry import Entry, Options, Table
from .long_table import long_table
from .source_and_sink import of_milc

MARKER = "correlator_key:"


@dataclass
class _Blocks:
    """Those with one key, as in concatenated files."""

    rows: list[Row] = field(default_factory=list)
    jobs: list[Hashable] = field(default_factory=list)
    origins: list[Hashable] = field(default_factory=list)
    header: dict[str, str] = field(default_factory=dict)


def milc_entries(lines: list[tuple[int, str]], options: Options) -> dict[str, Entry]:
    found: dict[str, _Blocks] = defaultdict(_Blocks)
    header: dict[str, str] = {}
    key, in_header = None, False
    for number, line in lines:
        if line in ("---", "..."):
            in_header = line == "---"
            key = None if in_header else key
        elif in_header:
            name, _, value = line.partition(":")
            if name == "JobID":  # what one pair of quarks lacks must not be another's
                header = {at: x for at, x in header.items() if not at.endswith("_ops")}
            header[name] = value.strip()
            if line.startswith(MARKER):
                key = header[name]
                found[key].header = dict(header)
                found[key].jobs.append(header.get("JobID"))
                found[key].origins.append(str([x for at, x in header.items() if "origin" in at]))
        elif key is not None:
            values = parse_numbers(line.split(), options.decimal or ".")
            if values is None or len(values) != 3:
                raise DataError(
                    f"Line {number} should be `t real imag`, not {line[:60]!r}. Repair it."
                )
            found[key].rows.append(Row(number, None, values))
    last = ["", *header.get("lattice_size", "").replace(",", " ").split()][-1]
    table = partial(_table, int(last) if last.isdecimal() else 0, options.is_one_configuration)
    return {
        key: replace(Entry.trying(partial(table, x)), unlike_ends=partial(of_milc, x.header))
        for key, x in found.items()
        if x.rows
    }


def _table(extent: int, is_one_configuration: bool, blocks: _Blocks) -> Table:
    block = Block.of(blocks.rows)
    table = long_table(block, 0, 1, 2)
    if table.values.shape[1] < extent or len(table.values) < len(blocks.jobs):
        held = table.values.shape[1] * (len(table.values) == len(blocks.jobs))
        raise DataError(
            f"The block {'that ends at' if held else 'after'} line {blocks.rows[-1].line} is "
            f"truncated: it has {held} of {extent} times. Copy the file again."
        )
    numbers = _configurations(blocks.jobs, blocks.origins, is_one_configuration)
    if numbers is None or len(numbers) != len(table.values):
        return table
    averaged = Places([0] * len(numbers), numbers).averaged(table)
    return replace(averaged, labels=Labels(notes=averaged.labels.notes))


def _configurations(
    jobs: list[Hashable], origins: list[Hashable], is_one_configuration: bool
) -> list[int] | None:
    """MILC names no configuration, so the job and the source's origin must tell. None if not."""
    count, per_origin = len(jobs), Counter(origins)
    if len(per_origin) == 1:
        return None
    by_job = {job: i for i, job in enumerate(dict.fromkeys(jobs))}
    is_once_a_job = len(set(zip(jobs, origins, strict=True))) == count
    if is_once_a_job and len(by_job) < count and (len(by_job) > 1 or is_one_configuration):
        return [by_job[job] for job in jobs]
    # With a job for each block, a source that keeps moving is the only one of its configuration.
    if len(by_job) == count and len(run_lengths(np.array(origins))) > len(per_origin):
        return None
    seen: Counter[Hashable] = Counter()
    numbers = []
    for origin in origins:
        numbers.append(seen[origin])
        seen[origin] += 1
    is_regular = len(set(per_origin.values())) == 1
    return numbers if is_regular and Places([0] * count, numbers).is_plausible else None
