"""The tables on `assume=Physical()`."""

from itertools import product

import numpy as np

from . import hadrons, shapes
from . import physical as measured
from .report import coverage, largest, median, pooled, rms, share, table

NOISE = (1e-3, 1e-5)
_KERNELS = (*(f"Gaussian {x}" for x in measured.WIDTHS), "inclusive", "sharp")
_STEPS = ("differences", "sums", "fits")
_OF_LIMIT = ("limit", "sum over the limit", "dispersion")
_OTHERS = ("resonances", "threshold", "tower", "poles", *shapes.HELD_OUT)


def _cell(pulls):
    return f"{np.mean(np.abs(pulls) < 2):.0%} / {largest(pulls)}" if len(pulls) else "-"


def _by_family(title, results, families, keys, show):
    rows = [
        [family, f"{noise:.0e}".replace("-0", "-")]
        + [show(pooled(results, key, family=family, noise=noise)) for key in keys]
        for family, noise in product(families, NOISE)
    ]
    table(title, ["family", "noise", *(x.removesuffix(" ratio") for x in keys)], rows)


def _tables(results, families):
    print(f"\n{len(results)} cases; {pooled(results, 'contradicted').sum():.0f} contradicted")
    print(f"flagged Gaussians: {share(pooled(results, 'flagged'))}")
    keys, ratios = (*_KERNELS, *_STEPS, *_OF_LIMIT), [f"{x} ratio" for x in _KERNELS]
    _by_family("Within 2 sigma / largest pull", results, families, keys, _cell)
    each = [pooled(results, x) for x in keys]
    table("All cases", ["", *keys, "all"], [["rms pull", *map(rms, [*each, np.hstack(each)])]])
    for lattice, is_standard in (("the standard lattice", True), ("random lattices", False)):
        some = [x for x in results if x[0].is_standard == is_standard]
        _by_family(f"Median error over the default's, on {lattice}", some, families, ratios, median)


def physical(study):
    _tables(study.by_cell(measured.smeared, hadrons.FAMILIES, 20, NOISE), hadrons.FAMILIES)


def physical_others(study):
    _tables(study.by_cell(measured.smeared, _OTHERS, 4, NOISE), _OTHERS)


def physical_seeds(study):
    families, rows = ("isovector", "O(3)", "Luescher", "resonances", "Flatte", "few states"), []
    for ndraw, cases in study.some([(2048, 2), (8192, 1)]):
        results = study.by_cell(measured.another_seed, families, cases, NOISE, ndraw=ndraw)
        for name in ("smeared", "limit"):
            each = (pooled(results, f"{name} {key}") for key in ("error", "value"))
            quantiles = (np.quantile(x, [0.5, 0.8, 0.95]) for x in each)
            rows.append([ndraw, name, *(" / ".join(f"{y:.2f}" for y in x) for x in quantiles)])
    table("Another seed: median / 80% / 95%", ["ndraw", "", "error", "value, in sigma"], rows)


def physical_averages(study):
    families = ("vector", "Luescher", "O(3)", "few states")
    results = study.by_cell(measured.averaged, families, 2, NOISE)
    keys = [
        f"{x}, {y}" for x in ("separate calls", "same_spectrum") for y in ("mean", "difference")
    ]
    rows = [[x, *(f(pooled(results, x)) for f in (coverage, rms, largest))] for x in keys]
    table("Six ensembles", ["", "within 2 sigma", "rms pull", "largest pull"], rows)


def physical_asymptotic(study):
    results = study.by_cell(measured.with_asymptotic, ("vector", "isovector", "Luescher"), 4, NOISE)
    pulls, ratio = (pooled(results, x) for x in ("pulls", "ratio"))
    row = [coverage(pulls), rms(pulls), largest(pulls), median(ratio)]
    row.append(f"{pooled(results, 'contradicted').sum():.0f} of {len(results)}")
    header = ["within 2 sigma", "rms pull", "largest pull", "error over that without", "refused"]
    table("With asymptotic", header, [row])


STUDIES = (physical, physical_others, physical_seeds, physical_averages, physical_asymptotic)
