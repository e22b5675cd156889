"""Running a study, and printing its tables."""

from functools import partial
from itertools import product
from types import SimpleNamespace

import gvar as gv
import numpy as np

import gvar_nevanlinna as gn

from .cases import CELLS, NOISE_LEVELS, Case


def _apart(function, seed, **options):
    """gvar slows down with every GVar ever made, so each case keeps its own apart."""
    gv.switch_gvar()
    try:
        return function(seed, **options)
    finally:
        gv.restore_gvar()


class Study:
    def __init__(self, mapper, arguments):
        self.map, self.arguments = mapper, arguments

    def some(self, rows):
        return list(rows)[: None if self.arguments.scale else 1]

    def each(self, function, cases, **options):
        return list(self.map(partial(_apart, function, **options), cases))

    def run(self, function, rounds, **options):
        """The cases and their results; `rounds` counts cases for each family and noise level."""
        count = max(1, int(rounds * CELLS * self.arguments.scale))
        # A stride coprime with the number of cells makes even a few cases a fair mix.
        seeds = [self.arguments.first_seed + 11 * i for i in range(count)]
        results = self.each(function, seeds, **options)
        return [
            (Case.numbered(seed), x) for seed, x in zip(seeds, results, strict=True) if x
        ], count

    def by_cell(self, function, families, cases, levels, **options):
        """So many cases for each family and level of noise. A mere check takes few draws."""
        scale, first = self.arguments.scale, self.arguments.first_seed
        count, pairs = max(1, int(cases * scale)), self.some(product(families, levels))
        cells = [(*pair, first + 100 * i + j) for i, pair in enumerate(pairs) for j in range(count)]
        results = self.each(function, cells, **options | ({} if scale else {"ndraw": 256}))
        return [
            (SimpleNamespace(family=family, noise=noise, is_standard=seed % 2 == 0), x)
            for (family, noise, seed), x in zip(cells, results, strict=True)
            if x
        ]


def pooled(results, key, **wanted):
    chosen = [
        x[key]
        for case, x in results
        if key in x and all(getattr(case, k) == v for k, v in wanted.items())
    ]
    return np.hstack([[], *map(np.ravel, chosen)])


def coverage(pulls):
    return f"{np.mean(np.abs(pulls) < 2):.1%}" if len(pulls) else "-"


def outliers(pulls):
    return f"{np.mean(np.abs(pulls) > 5):.3%}" if len(pulls) else "-"


def largest(values, style=".1f"):
    return format(np.abs(values).max(), style) if len(values) else "-"


def share(values):
    return f"{values.mean():.1%}" if len(values) else "-"


def rms(values, style=".2f"):
    return format(np.sqrt(np.mean(np.square(values))), style) if len(values) else "-"


def median(values, style=".2f"):
    return format(np.nanmedian(values), style) if np.isfinite(values).any() else "-"


def table(title, header, rows):
    print(f"\n{title}\n")
    for row in (header, ["---"] * len(header), *rows):
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def by_family(title, cell, families=gn.mock.FAMILIES):
    rows = [[name, *(cell(family=name, noise=x) for x in NOISE_LEVELS)] for name in families]
    table(title, ["family", *(f"{x:.0e}".replace("-0", "-") for x in NOISE_LEVELS)], rows)
