"""The speed and memory of reconstruct and extrapolate, beside green-ac.

    pip install ".[benchmark]" && python examples/benchmark.py

Times are the best of a few runs after a warm-up, on one thread.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import argparse
import gc
import resource
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import gvar as gv
import numpy as np
import psutil

import gvar_nevanlinna as gn
from gvar_nevanlinna.interpolation.band import batch_edges
from public_data import path_of

EPSILON = np.geomspace(0.05, 0.4, 8)


def load():
    path = path_of("hpqcd/etas-Ds.h5")
    return {key: gv.dataset.avg_data(gn.read(path, key)) for key in ("etas", "Ds")}


def job(data, nboot, energies, key="etas"):
    """From the Correlator to finished GVars."""
    s, first = ((1, 0), 0.2) if key == "etas" else ((1, -1), 1.0)
    corr = gn.Correlator(data[key], tp=64, tmin=2, s=s)
    omega = np.linspace(first, first + 1, energies)
    return gn.reconstruct(corr, omega, EPSILON, nboot=nboot, progress=False)


def best_time(function, repeats):
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        function()
        times.append(time.perf_counter() - start)
    return min(times)


def green_ac_time(spec, nboot):
    """One interpolation for each sample and statistics, on as many nodes and the same points."""
    from green_ac import _green_ac

    z, total = (spec.omega + 1j * EPSILON[:, None]).ravel(), 0.0
    states, rng = gn.mock.random_spectrum("tower"), np.random.default_rng(0)
    for density in spec.densities.values():
        nodes = 1j * density.nodes.imag
        poles = 2 * nodes[:, None] / (nodes[:, None] ** 2 - states.energies**2)
        samples = (states.weights * rng.uniform(0.9, 1.1, (nboot, len(states.weights)))) @ poles.T
        _green_ac.solve("Nevanlinna", nodes, z, samples[0], 128)
        start = time.perf_counter()
        for values in samples:
            _green_ac.solve("Nevanlinna", nodes, z, values, 128)
        total += time.perf_counter() - start
    return total


def memory_of(nboot, energies):
    """Megabytes of a fresh process: its peak, and how far the job raised it."""
    data = load()
    job(data, 20, 2)
    before = psutil.Process().memory_info().rss
    job(data, nboot, energies)
    peak = _peak_bytes()
    return peak / 1e6, (peak - before) / 1e6


def _peak_bytes():
    # On Linux ru_maxrss starts from the parent's size, so the kernel's own figure is better.
    if not os.path.exists("/proc/self/status"):
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    with open("/proc/self/status") as status:
        return 1024 * next(int(line.split()[1]) for line in status if line.startswith("VmHWM"))


def left_behind(jobs, energies):
    """Rows added to gvar's covariance store, and megabytes that the process keeps."""
    data = load()
    job(data, 20, energies)
    gc.collect()
    rows, size = len(gv.gvar.cov), psutil.Process().memory_info().rss
    for _ in range(jobs):
        job(data, 128, energies)
    gc.collect()
    return len(gv.gvar.cov) - rows, (psutil.Process().memory_info().rss - size) / 1e6


def in_fresh_process(function, *arguments):
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a tiny run, to check the script")
    nboot, energies, jobs, repeats = (
        (20, 5, 2, 1) if parser.parse_args().quick else (500, 200, 100, 5)
    )
    data = load()
    spec = job(data, nboot, energies)
    standard = best_time(lambda: job(data, nboot, energies), repeats)
    peer = green_ac_time(spec, nboot)
    counts = [len(density.nodes) for density in spec.densities.values()]
    print(f"standard job: {standard:.2f} s with {counts} nodes")
    print(f"green-ac: {peer:.1f} s, which is {peer / standard:.0f} times as long")

    z, work = (
        (spec.omega + 1j * EPSILON[:, None]).ravel(),
        nboot * sum(counts) * spec.boson.rho.size,
    )
    samples = [density.samples for density in spec.densities.values()]
    batch = best_time(lambda: [batch_edges(x.parts[0], z, x.form) for x in samples], repeats)
    print(
        f"Wertevorrat per node and point: {batch / work * 1e9:.1f} ns; "
        f"green-ac {peer / work * 1e9:.0f} ns, {peer / batch:.0f} times as long"
    )
    for name, function in (
        ("extrapolation", lambda: gn.extrapolate(spec)),
        ("D_s job", lambda: job(data, nboot, energies, "Ds")),
        ("10 x samples", lambda: job(data, 10 * nboot, energies)),
        ("10 x energies", lambda: job(data, nboot, 10 * energies)),
    ):
        print(f"{name}: {best_time(function, min(repeats, 3)) / standard:.2f} standard jobs")

    peak, own = in_fresh_process(memory_of, nboot, energies)
    print(f"memory of the standard job: peak {peak:.0f} MB, of which the job's own {own:.0f} MB")
    for name, size in (("samples", (10 * nboot, energies)), ("energies", (nboot, 10 * energies))):
        larger = in_fresh_process(memory_of, *size)[1]
        print(
            f"10 x {name}: {larger:.0f} MB of its own, {larger / max(own, 0.1):.1f} times as much"
        )
    rows, size = in_fresh_process(left_behind, jobs, energies)
    print(f"{jobs} jobs leave {rows} primary GVars and {size:.0f} MB")


if __name__ == "__main__":
    main()
