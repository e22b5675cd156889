"""The tables on the limit."""

from itertools import product

import numpy as np

from . import limits as measured
from . import shapes
from .report import coverage, largest, median, pooled, share, table

NOISE = (1e-6, 1e-3, 1e-2)
_LEVELS = [f"{x:.0e}".replace("-0", "-") for x in NOISE]
_OF_PULLS = ["within 2 sigma", "largest pull"]


def _of_pulls(values):
    return [coverage(values), largest(values)]


def _by_family(results, families):
    def cell(**at):
        pulls, errors = (pooled(results, key, **at) for key in ("pulls", "errors"))
        return " / ".join([*_of_pulls(pulls), median(errors, ".0%")])

    rows = [[x, *(cell(family=x, noise=noise) for noise in NOISE)] for x in families]
    for key, show in (("means", coverage), ("flagged", share)):
        for row in rows:
            row.append(show(pooled(results, key, family=row[0])))
    table("Within 2 sigma / largest pull / error", ["family", *_LEVELS, "means", "flagged"], rows)


def limits(study):
    families = [*shapes.MOCK, *shapes.TUNED, *shapes.HELD_OUT]
    results = study.by_cell(measured.continuum, families, 4, NOISE)
    print(f"\n{len(results)} cases")
    _by_family(results, families)
    rows = []
    held_out = [x for x in results if x[0].family in shapes.HELD_OUT]
    for name, some, is_standard in (
        ("standard", results, True),
        ("standard, the last five families", held_out, True),
        ("random", results, False),
    ):
        errors, misses = (
            [pooled(some, key, noise=x, is_standard=is_standard) for x in NOISE]
            for key in ("errors", "misses")
        )
        rms = [f"{np.sqrt(np.mean(x**2)):.3f}" if len(x) else "-" for x in misses]
        rows.append(
            [name, *(f"{median(x, '.3f')} / {y}" for x, y in zip(errors, rms, strict=True))]
        )
    table("Median error / rms miss", ["lattice", *_LEVELS], rows)
    rows = [
        [name, *(" / ".join(_of_pulls(pooled(results, key, noise=x))) for x in NOISE)]
        for name, key in (("positive", "pulls"), ("matern", "matern"), ("polynomial", "polynomial"))
    ]
    table("Models: within 2 sigma / largest pull", ["model", *_LEVELS], rows)
    print("matern's error:", *(median(pooled(results, "matern errors", noise=x)) for x in NOISE))
    cells = [{"family": family, "noise": noise} for family, noise in product(families, NOISE)]
    most = max(np.mean(x) for at in cells if len(x := pooled(results, "flagged", **at)))
    print(f"flagged in a cell: at most {most:.1%}")
    print(f"not converged: {share(pooled(results, 'not converged'))}")
    print(f"cases with a state that is not there: {share(pooled(results, 'has a state'))}")
    print(f"over 5 sigma: {np.sum(np.abs(pooled(results, 'pulls')) > 5)}", end=" ")
    print(f"of {len(pooled(results, 'pulls'))}")


def limit_invariance(study):
    families = ["resonances", "threshold", "narrow", "rho meson", "two Gaussians"]
    results, rows = study.by_cell(measured.invariance, families, 2, NOISE[:2]), []
    for name in ("shift", "seed", "last bit"):
        rows.append([name])
        for values in (pooled(results, f"{name} {key}") for key in ("value", "error")):
            rows[-1].append(" / ".join(f"{x:.2f}" for x in np.quantile(values, [0.5, 0.95, 1])))
    table("Changes: median / 95% / largest", ["change", "value, in sigma", "error"], rows)


def limit_thresholds(study):
    results = study.by_cell(measured.known_threshold, ["plateau", "second channel"], 5, NOISE[1:])
    rows = [
        [name, *_of_pulls(pooled(results, name)), median(pooled(results, f"{name} errors"), ".1%")]
        for name in ("nothing", "a GVar", "energy and power")
    ]
    table("Near a threshold", ["known", *_OF_PULLS, "error within 0.06 of it"], rows)


def limit_states(study):
    for function in (measured.tower, measured.bound_state):
        name = function.__name__.replace("_", " ")
        _by_family(results := study.by_cell(function, [name], 12, NOISE), [name])
    found, pulls = (share(pooled(results, "found")), _of_pulls(pooled(results, "state")))
    print(f"the state is found in {found}; its energy and weight: {pulls}")


STUDIES = (limits, limit_invariance, limit_thresholds, limit_states)
