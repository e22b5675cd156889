"""The tables on sums and fits over separate calls, by family."""

import numpy as np

import gvar_nevanlinna as gn

from . import sums
from .report import coverage, pooled, table

_HEADER = ["", *gn.mock.FAMILIES, "all"]


def _row(name, results, key, cell):
    cells = [pooled(results, key, family=x) for x in gn.mock.FAMILIES] + [pooled(results, key)]
    return [name, *(cell(x[np.isfinite(x)]) if np.isfinite(x).any() else "-" for x in cells)]


def _of_pulls(pulls):
    return f"{coverage(pulls).replace('.0%', '%')} / {np.sqrt(np.mean(pulls**2)):.2f}"


def _quantiles(values):
    return f"{np.median(values):.2f} / {np.quantile(values, 0.9):.2f}"


def _median_and_largest(values):
    return f"{np.median(values):.2f} / {values.max():.2f}"


def separate_calls(study):
    together, a_mu, parts = (
        study.run(x, 4)[0] for x in (sums.together, sums.a_mu, sums.additivity)
    )
    rows = [_row(kind, together, kind, _quantiles) for kind in sums.KINDS]
    rows += [_row(key, a_mu, key, _quantiles) for key in ("a_mu", "a_mu, held")]
    rows.append(_row("sharp windows", parts, "sharp width", _quantiles))
    table("Two sigma over the optimal half-width: median / 90th percentile", _HEADER, rows)
    print("largest:", *(f"{x} {pooled(together, x).max():.1f};" for x in sums.KINDS))
    rows = [_row(key, together, key, _median_and_largest) for key in ("farthest", "cone")]
    table("The farthest allowed spectrum from 65 values: median / largest", _HEADER, rows)
    print(f"Clarabel solved {np.isfinite(pooled(together, 'cone')).sum()} of {len(together)} cases")
    keys = ("Gaussians", "smooth windows", "sharp windows")
    rows = [_row(key, parts, key, _median_and_largest) for key in keys]
    table("A sum of kernels minus the sum of their results: median / largest", _HEADER, rows)
    print("under a fifth:", *(f"{x} {np.mean(pooled(parts, x) < 0.2):.1%};" for x in keys))
    rows = [_row("65 values", together, "pulls", _of_pulls), _row("a_mu", a_mu, "pulls", _of_pulls)]
    table("Within 2 sigma / rms pull", _HEADER, rows)


def next_steps(study):
    steps = {
        sums.resonance_fit: (2, "a call for each width", "a call for each point"),
        sums.smoothings: (2, "fit"),
        sums.polarisations: (4, "sum"),
        sums.momenta: (4, "sum"),
        sums.unlike: (4, "difference", "ratio"),
        sums.elements: (2, "sum"),
        sums.both_towers: (10, "sum"),
        sums.large_matrix: (0.6, "rho", "estimate"),
    }
    rows, ratios = [], []
    for function, (rounds, *keys) in study.some(steps.items()):
        results, name = study.run(function, rounds)[0], function.__name__.replace("_", " ")
        rows += [_row(f"{name}: {key}", results, key, _of_pulls) for key in keys]
        if function in (sums.elements, sums.both_towers):
            ratios.append(_row(name, results, "ratio", _median_and_largest))
    table("Within 2 sigma / rms pull", _HEADER, rows)
    table("The error of a sum over that of the whole: median / largest", _HEADER, ratios)


STUDIES = (separate_calls, next_steps)
