"""The closure study of docs/calibration.md. It prints that page's tables, in Markdown.

    python examples/calibrate.py [STUDY ...] [--figure docs/figures/pulls.png]

The estimators were tuned on seeds below 1000. The report uses seeds from 100,000 on.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import argparse
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import numpy as np

import gvar_nevanlinna as gn
from calibration import (
    chains,
    further_tables,
    knowledge,
    limit_tables,
    measure,
    physical_tables,
    signed,
    sum_tables,
    whole_axis,
)
from calibration.cases import NOISE_LEVELS
from calibration.report import Study, by_family, coverage, median, outliers, pooled, table

EDGES = {
    "epsilon 0.01": {"epsilon": [0.01]},
    "epsilon 0.002": {"epsilon": [0.002]},
    "epsilon 1": {"epsilon": [1.0]},
    "omega 2 to 3": {"omega": [2.0, 2.5, 3.0]},
    "omega 4 to 8": {"omega": [4.0, 6.0, 8.0]},
    "noise 1e-8": {"noise": 1e-8},
    "noise 0.1": {"noise": 0.1, "growth": 0.0},
    "noise 0.5": {"noise": 0.5, "growth": 0.0},
    "5 times": {"times": 5, "tp": 32},
    "4 times": {"times": 4, "tp": 32},
    "tmin 10": {"tmin": 10, "tp": 64},
    "12 samples": {"nconfig": 12},
    "tp=None": {"tp": None, "times": 20},
    "antiperiodic": {"tp": -48},
}
FORMS = [(form, n) for n in (25, 50, 100, 1000) for form in ("samples", "GVars")]
FORMS.append(("no covariance", None))


def densities(study):
    results, count = study.run(measure.densities, 20)
    get = partial(pooled, results)
    print(f"\n{len(results)} of {count} cases passed the positivity test")
    by_family(
        "rho within 2 sigma / median error over the peak",
        lambda **at: f"{coverage(get('rho', **at))} / {median(get('width', **at), '.1%')}",
    )
    by_family("Fourier coefficients within 2 sigma", lambda **at: coverage(get("fourier", **at)))
    by_family("Two sigma over the optimal band", lambda **at: median(get("two sigma", **at)))
    rows = [
        [
            key,
            len(get(key)),
            coverage(get(key)),
            outliers(get(key)),
            f"{np.abs(get(key)).max():.1f}",
        ]
        for key in ("rho", "fourier", "average", "step", "difference")
    ]
    table(
        "All cases", ["quantity", "values", "within 2 sigma", "over 5 sigma", "largest pull"], rows
    )
    for key in ("two sigma", "nodes"):
        cells = [
            (get(key, family=f, noise=x), f, x) for f in gn.mock.FAMILIES for x in NOISE_LEVELS
        ]
        worst = max((np.nanmedian(v), f, x) for v, f, x in cells if np.isfinite(v).any())
        print(f"{key}: median {median(get(key))}, largest in a cell {worst[0]:.3f} {worst[1:]}")
    print(f"the cone solver failed at {np.mean(np.isnan(get('two sigma'))):.1%} of its points")
    if study.arguments.figure:
        pull_histogram(get, study.arguments.figure)


def pull_histogram(get, path):
    from matplotlib.figure import Figure

    figure, x = Figure(figsize=(8, 3.2), layout="constrained"), np.linspace(-6, 6, 61)
    titles = {"rho": "smeared densities", "fourier": "Fourier coefficients"}
    for ax, (key, title) in zip(figure.subplots(1, 2, sharey=True), titles.items(), strict=True):
        pulls = np.clip(get(key), -5.99, 5.99)
        ax.hist(pulls, x, weights=np.full(len(pulls), 5 / max(1, len(pulls))), label="measured")
        ax.plot(x, np.exp(-(x**2) / 2) / np.sqrt(2 * np.pi), "k--", lw=1, label="unit Gaussian")
        ax.set(title=title, xlabel="(result - truth) / error", yscale="log", ylim=(1e-5, 3))
    figure.axes[0].legend(fontsize="small", loc="upper left")
    figure.savefig(path, dpi=90)


def summary_row(results):
    pulls = pooled(results, "rho")
    return [coverage(pulls), outliers(pulls), median(pooled(results, "width"), ".1%")]


def covariances(study):
    rows = []
    for form, nconfig in study.some([("exact", None), *FORMS]):
        tests, count = study.run(measure.refusal, 20, form=form, nconfig=nconfig)
        results, _ = study.run(measure.covariance, 2, form=form, nconfig=nconfig)
        refused = f"{pooled(tests, 'refused').sum():.0f} of {count}"
        rows.append([form, nconfig or "", *summary_row(results), refused])
    table(
        "Covariances",
        ["input", "samples", "within 2 sigma", "over 5 sigma", "error / peak", "refused"],
        rows,
    )


def edges(study):
    rows = []
    for name, changes in study.some(EDGES.items()):
        results, count = study.run(measure.edge, 1, changes=changes)
        rows.append([name, *summary_row(results), f"{count - len(results)} of {count}"])
    table("Edges", ["change", "within 2 sigma", "over 5 sigma", "error / peak", "refused"], rows)


def certified(study):
    rows = []
    for cl, nconfig in study.some([(0.68, None), (0.95, None), (0.68, 25), (0.95, 25)]):
        results, count = study.run(measure.certified, 8, cl=cl, nconfig=nconfig)
        shares = [pooled(results, "covered", family=name) for name in gn.mock.FAMILIES]
        rows.append(
            [
                cl,
                nconfig or "exact",
                f"{pooled(results, 'covered').mean():.1%} of {count}",
                f"{min(x.mean() for x in shares if len(x)):.1%}",
                f"{pooled(results, 'outside').mean():.1%}",
                f"{pooled(results, 'gap').max(initial=0):.2%}",
            ]
        )
    header = [
        "cl",
        "samples",
        "hold at all points",
        "worst family",
        "positivity error",
        "largest gap",
    ]
    table("Certified bounds", header, rows)


def main():
    own = (densities, covariances, edges, certified)
    others = (*sum_tables.STUDIES, *further_tables.STUDIES, *limit_tables.STUDIES, *chains.STUDIES)
    others += (*signed.STUDIES, *whole_axis.STUDIES, *knowledge.STUDIES, *physical_tables.STUDIES)
    studies = {x.__name__: x for x in (*own, *others)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", help=f"any of {', '.join(studies)}; by default all")
    parser.add_argument("--first-seed", type=int, default=100_000)
    parser.add_argument(
        "--scale",
        type=float,
        default=1.0,
        help="a factor on the number of cases; 0 only checks the script",
    )
    parser.add_argument("--workers", type=int)
    parser.add_argument("--figure", help="where to write the histogram of pulls")
    arguments = parser.parse_args()
    with ProcessPoolExecutor(arguments.workers, get_context("spawn")) as pool:
        for name in arguments.studies or studies:
            studies[name](Study(map if arguments.workers == 1 else pool.map, arguments))


if __name__ == "__main__":
    main()
