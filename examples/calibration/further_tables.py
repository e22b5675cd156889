"""The tables on joint covariances, on `estimate`, and on matrices and backward towers."""

import numpy as np

from . import integrals, joint, towers
from .report import coverage, median, pooled, table

_OF_PULLS = ["values", "within 2 sigma", "largest pull"]


def _largest(values):
    return f"{np.nanmax(np.abs(values)):.2f}" if np.isfinite(values).any() else "-"


def _row(name, results, key):
    pulls = pooled(results, key)
    return [name, len(pulls), coverage(pulls), _largest(pulls)]


def ellipsoids(study):
    rows = []
    for grid in study.some(joint.GRIDS):
        results, _ = study.run(joint.ellipsoid, 1, grid=grid)
        far, cone, width = (pooled(results, key) for key in ("farthest", "cone", "width"))
        rows.append([grid, len(results), median(far), _largest(far), _largest(cone), median(width)])
    header = ["grid", "cases", "farthest: median", "largest", "by Clarabel", "width"]
    table("Allowed spectra, in sigma of the joint covariance", header, rows)


def fits(study):
    rows = []
    narrow = {"energies": 100, "widths": [0.02]}
    for model, grid in study.some([("poles", {}), ("resonance", {}), ("poles", narrow)]):
        results, _ = study.run(joint.model_fit, 1, model=model, **grid)
        ratio, rms = pooled(results, "ratio"), np.sqrt(np.mean(pooled(results, "pulls") ** 2))
        row = _row(model + ", narrow" * bool(grid), results, "pulls")
        rows.append([*row, f"{rms:.2f}", median(ratio), f"{ratio.min():.2f}"])
    header = ["model", *_OF_PULLS, "rms pull", "error over that from C(t)", "least"]
    table("Fits of rho", header, rows)


def combinations(study):
    rows, remarks = [], []
    for name, function in (("12 ensembles", joint.ensembles), ("continuum", joint.continuum)):
        for same in study.some([True, False]):
            results, _ = study.run(function, 1 if same else 0.5, same_spectrum=same)
            for key in ("rho", "limit") if same else ("rho",):
                rows.append(_row(f"{name}, {key}, same_spectrum={same}", results, key))
    rows.append(_row("12 ensembles, estimate", study.run(integrals.ensembles, 0.5)[0], "value"))
    results, _ = study.run(joint.other_data, 1)
    rows += [_row(f"otherdata, {key}", results, key) for key in ("samples", "GVars")]
    table("Combinations", ["step", *_OF_PULLS], rows)
    difference = pooled(study.run(joint.renormalised, 0.25)[0], "difference")
    results, _ = study.run(joint.response, 1)
    for key in ("moved", "covariance", "samples"):
        remarks.append(f"response, rms of {key}: {np.sqrt(np.mean(pooled(results, key) ** 2)):.2f}")
    remarks.append(f"renormalising before or after: {difference.max():.1e} of the error")
    print(*remarks, sep="\n")


def tails(study):
    rows = []
    for nconfig, variance in study.some([(60, 0.2), (60, 1.5), (100, 4), (1000, 4)]):
        results, _ = study.run(joint.heavy_tails, 1, nconfig=nconfig, variance=variance)
        warned = f"{pooled(results, 'warned').mean():.0%}"
        rows.append([nconfig, variance, warned, coverage(pooled(results, "unwarned"))])
    table("Heavy tails", ["samples", "log-variance", "warned", "others within 2 sigma"], rows)


def estimates(study):
    single, _ = study.run(integrals.single, 1)
    gridded, _ = study.run(integrals.gridded, 2)
    rows = [_row(kind, single, kind) for kind in integrals.KINDS]
    rows += [_row("Gaussians on a grid", gridded, "value"), _row("their limit", gridded, "limit")]
    table("Estimates", ["kernel", *_OF_PULLS], rows)
    print(f"one value: two sigma over the optimal half-width {median(pooled(single, 'width'))}")


def further_towers(study):
    rows = []
    for function in (towers.matrices, towers.backward):
        results, count = study.run(function, 2)
        far = pooled(results, "farthest")
        shares = [coverage(pooled(results, key)) for key in ("rho", "estimate", "average", "step")]
        held = f"{pooled(results, 'covered').mean():.0%}"
        climbs = f"{_largest(far)} in {np.isfinite(far).sum()}"
        rows.append([function.__name__, f"{len(results)} of {count}", *shares, held, climbs])
        if len(gain := pooled(results, "gain")):
            print(f"\nerror of a diagonal element over that from it alone: {median(gain)}")
    header = ["input", "cases", "rho", "estimate", "average", "step", "bounds hold", "farthest"]
    table("Matrices and backward towers", header, rows)


STUDIES = (ellipsoids, fits, combinations, tails, estimates, further_towers)
