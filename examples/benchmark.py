"""The speed and memory of the main calls, beside green-ac.

    pip install ".[benchmark]" && python examples/benchmark.py

Times are the best of a few runs after a warm-up, on one thread.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import argparse
import contextlib
import gc
import io
import resource
import signal
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from multiprocessing import get_context

import gvar as gv
import numpy as np
import psutil

import gvar_nevanlinna as gn
from calibration.cases import Case
from calibration.chains import Kind
from gvar_nevanlinna.cli import main as command
from gvar_nevanlinna.interpolation.band import Batch
from gvar_nevanlinna.mock.noise import noise_factor
from public_data import path_of

EPSILON = np.geomspace(0.05, 0.4, 8)


def load():
    path = path_of("hpqcd/etas-Ds.h5")
    return {key: gv.dataset.avg_data(gn.read(path, key)) for key in ("etas", "Ds")}


def job(data, nboot, energies, key="etas", assume=None):
    """From the Correlator to finished GVars."""
    s, first = ((1, 0), 0.2) if key == "etas" else ((1, -1), 1.0)
    corr = gn.Correlator(data[key], tp=64, tmin=2, s=s)
    omega = np.linspace(first, first + 1, energies)
    return gn.reconstruct(corr, omega, EPSILON, nboot=nboot, progress=False, assume=assume)


def limit_job(data, nboot, energies, **options):
    """On a new Correlator, which has not kept the densities of an earlier call."""
    return gn.extrapolate(job(data, nboot, energies), progress=False, **options)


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


def one_point_times(data, nboot, repeats):
    """Medians for the first call on a finished Correlator, and for further ones elsewhere."""
    points, times = iter(np.linspace(0.3, 1.1, 4 * repeats)), []
    for _ in range(repeats):
        corr = gn.Correlator(data["etas"], tp=64, tmin=2)

        def call(corr=corr):
            gn.reconstruct(corr, next(points), 0.1, nboot=nboot)

        times.append([best_time(call, 1) for _ in range(4)])
    return np.median(np.array(times)[:, 0]), np.median(np.array(times)[:, 1:])


def estimate_job(data, nboot, energies, assume=None):
    corr = gn.Correlator(data["etas"], tp=64, tmin=2)
    omega = np.linspace(0.2, 1.2, energies)
    return gn.estimate(corr, omega, 0.1, nboot=nboot, progress=False, assume=assume)


def assumed_costs(data, nboot, energies, repeats, assume):
    """Of `assume=`, in standard jobs. Further calls are on a Correlator that has its draws."""
    corr = estimate_job(data, nboot, energies, assume).data

    def further(count, epsilon):
        omega = np.linspace(0.3, 1.3, count)
        return lambda: gn.estimate(corr, omega, epsilon, progress=False, assume=assume)

    for name, function in (
        ("the standard job", partial(job, data, nboot, energies, assume=assume)),
        ("estimate", partial(estimate_job, data, nboot, energies, assume)),
        ("a further call at one point", further(1, 0.1)),
        ("a further call at 20 points", further(20, 0.1)),
        (f"a further call at {energies} points", further(energies, 0.1)),
        ("the same without smearing", further(energies, 0)),
    ):
        cost = in_jobs(function, partial(job, data, nboot, energies), repeats)
        print(f"with Physical, {name}: {cost:.2f} standard jobs", flush=True)


def in_jobs(function, standard, repeats):
    """Timed in turns, as a shared machine drifts in speed."""
    turns = [(best_time(function, 1), best_time(standard, 1)) for _ in range(repeats)]
    return np.divide(*np.min(turns, axis=0))


def matrix_calls(operators, times, nboot):
    """For each call: the first element of a matrix, then another, at 10 energies and 3 widths."""
    rng, t = np.random.default_rng(0), np.arange(1, times + 1)
    states = gn.mock.random_spectrum("tower", mass=0.3)
    overlaps = rng.normal(size=(len(states.energies), operators)) * states.weights[:, None] ** 0.5
    exact = np.einsum("ts,sa,sb->tab", np.exp(-np.outer(t, states.energies)), overlaps, overlaps)
    sizes = np.sqrt(np.einsum("taa->ta", exact))
    rows = exact + 0.05 * sizes[:, :, None] * sizes[:, None] * rng.normal(size=(2500, *exact.shape))
    points, found = (np.linspace(0.3, 1.5, 10), [0.1, 0.2, 0.4]), {}
    for call in (gn.estimate, gn.reconstruct):
        matrix = gn.MatrixCorrelator(rows, tp=None, tdata=t)
        found[call.__name__] = [partial(call, matrix[0, b], *points, nboot=nboot) for b in (0, 1)]
    return found


def matrix_costs(operators, times, nboot, energies, repeats):
    """In standard jobs, timed just before and after each: a shared machine drifts in speed."""
    standard, costs = partial(job, load(), nboot, energies), {}
    standard()
    for name, calls in matrix_calls(operators, times, nboot).items():
        for call in calls:
            steps = [*[standard] * repeats, call, *[standard] * repeats]
            seconds = [best_time(x, 1) for x in steps]
            costs.setdefault(name, []).append(seconds.pop(repeats) / np.median(seconds))
    return costs


def _report_interrupt(operators, started, stopped):
    # A job in the background inherits a SIGINT that is ignored.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    started.set()
    try:
        while True:
            matrix_calls(operators, 12, 500)["estimate"][0]()
    except KeyboardInterrupt:
        stopped.set()


def interrupt_time(operators, after):
    """From Ctrl-C, that many seconds into the work on a matrix, until the call has ended."""
    context = get_context("spawn")
    started, stopped = context.Event(), context.Event()
    process = context.Process(target=_report_interrupt, args=(operators, started, stopped))
    process.start()
    started.wait()
    time.sleep(after)
    os.kill(process.pid, signal.SIGINT)
    seconds = best_time(stopped.wait, 1)
    process.join()
    return seconds


def start_time(repeats, *arguments):
    run = partial(subprocess.run, [sys.executable, *arguments], check=True, capture_output=True)
    return best_time(run, repeats)


def starts(repeats):
    base = start_time(repeats, "-c", "import gvar, lsqfit")
    for name, arguments in (
        ("import", ("-c", "import gvar_nevanlinna")),
        ("--help", ("-m", "gvar_nevanlinna", "--help")),
        ("first use", ("-c", "from gvar_nevanlinna import Correlator, reconstruct")),
    ):
        ratio = start_time(repeats, *arguments) / base
        print(f"{name}: {ratio:.2f} times the {base:.2f} s of gvar and lsqfit")


def _read_memory(path):
    read, before = gn.read, psutil.Process().memory_info().rss
    read(path)
    return _peak_bytes() - before


def long_table(configurations, repeats):
    rows = gn.mock.samples(
        gn.mock.random_spectrum("poles"), range(64), tp=64, nconfig=configurations
    )
    with tempfile.TemporaryDirectory() as folder:
        path = os.path.join(folder, "long.txt")
        numbers, times = np.indices(rows.shape).reshape(2, -1)
        np.savetxt(path, np.c_[numbers // 4, numbers % 4, times, rows.ravel()], "%d %d %d %.15e")
        labelled = best_time(partial(gn.read, path, "column2=0"), repeats)
        labelled /= best_time(partial(np.loadtxt, path), repeats)
        np.savetxt(path, np.c_[times, rows.ravel()], "%d %.15e")
        ours, numpys = (best_time(partial(x, path), repeats) for x in (gn.read, np.loadtxt))
        size, memory = os.path.getsize(path), in_fresh_process(_read_memory, path)
    print(
        f"long table of {size / 1e6:.0f} MB: {ours / numpys:.2f} times np.loadtxt, "
        f"and {memory / size:.1f} times its size in memory; with labels, {labelled:.2f} times"
    )


def inspection(times, repeats, *sizes):
    """Of a fermion's G(tau) with errors, in standard jobs."""
    tau = np.linspace(0, 10, times)
    exact = 0.8 * np.exp(-tau) / (1 + np.exp(-10)) + 0.2 * np.exp(tau / 2) / (1 + np.exp(5))
    noisy = exact + np.random.default_rng(0).normal(0, 1e-4, times)
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()):
        np.savetxt(path := os.path.join(folder, "tau.txt"), np.c_[tau, noisy, 1e-4 + 0 * tau])
        ours = best_time(partial(command, ["inspect", path]), repeats)
    standard = best_time(partial(job, load(), *sizes), repeats)
    print(f"inspect on {times} times: {ours / standard:.1f} standard jobs")


def long_chain(rows, nboot, energies):
    """A job from that many samples of 96 times, whose components have tau_int from 20 to 0.5."""
    case = replace(Case.numbered(0), tp=96, tmin=2, noise=1e-2, growth=0.0, correlation=0.9)
    root = noise_factor(case.spectrum, range(96), 96, case.noise, case.growth, case.correlation)
    samples = Kind((rows,), tau=20, is_graded=True).noise(np.random.default_rng(0), root)
    samples += case.spectrum.correlator(range(96), tp=96)

    def analysed():
        gv.switch_gvar()  # or the samples would be recognised
        omega = np.linspace(0.2, 1.2, energies)
        gn.reconstruct(case.correlator(samples), omega, EPSILON, nboot=nboot, progress=False)
        gv.restore_gvar()

    return analysed


def long_chain_costs(rows, nboot, energies, repeats):
    """In standard jobs, for a tenth of the rows and for all; and the peak in megabytes."""
    jobs = [long_chain(x, nboot, energies) for x in (rows // 10, rows)]
    jobs.append(partial(job, load(), nboot, energies))
    *times, standard = np.min([[best_time(x, 1) for x in jobs] for _ in range(repeats)], axis=0)
    return *np.divide(times, standard), _peak_bytes() / 1e6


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
    """Rows added to gvar's store, and megabytes that the process keeps, with new data each time."""
    job(load(), 20, energies)
    gc.collect()
    rows, size = len(gv.gvar.cov), psutil.Process().memory_info().rss
    for _ in range(jobs):
        job(load(), 128, energies)
    gc.collect()
    return len(gv.gvar.cov) - rows, (psutil.Process().memory_info().rss - size) / 1e6


def in_fresh_process(function, *arguments):
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a tiny run, to check the script")
    is_quick = parser.parse_args().quick
    nboot, energies, jobs, repeats = (20, 2, 2, 1) if is_quick else (500, 200, 10, 5)
    apart = (lambda function, *arguments: function(*arguments)) if is_quick else in_fresh_process
    data = load()
    spec = job(data, nboot, energies)
    plain, some = partial(job, data, nboot, energies), max(1, nboot // 100)
    # In turns, as a shared machine drifts in speed. Each sample is the same work for the peer.
    turns = [(best_time(plain, 1), green_ac_time(spec, some)) for _ in range(1 if is_quick else 20)]
    standard, peer = np.min(turns, axis=0) * [1, nboot / some]
    counts = [len(density.nodes) for density in spec.densities.values()]
    print(f"standard job: {standard:.2f} s with {counts} nodes")
    print(f"green-ac: {peer:.1f} s, which is {peer / standard:.0f} times as long")

    z, work = (
        (spec.omega + 1j * EPSILON[:, None]).ravel(),
        nboot * sum(counts) * spec.boson.rho.size,
    )
    samples = [density.samples for density in spec.densities.values()]
    batch = best_time(lambda: [Batch(x.parts[0]).edges(z, x.form) for x in samples], repeats)
    print(
        f"Wertevorrat per node and point: {batch / work * 1e9:.1f} ns; "
        f"green-ac {peer / work * 1e9:.0f} ns, {peer / batch:.0f} times as long"
    )
    draws = {"ndraw": 256} if is_quick else {}
    for name, function in (
        ("the standard job and its limit", lambda: limit_job(data, nboot, energies, **draws)),
        ("estimate", lambda: estimate_job(data, nboot, energies)),
        ("D_s job", lambda: job(data, nboot, energies, "Ds")),
        ("10 x samples", lambda: job(data, 10 * nboot, energies)),
        ("10 x energies", lambda: job(data, nboot, 10 * energies)),
    ):
        print(f"{name}: {in_jobs(function, plain, min(repeats, 3)):.2f} standard jobs", flush=True)
    assumed_costs(data, nboot, energies, repeats, gn.Physical(**draws))
    first, further = one_point_times(data, nboot, repeats**2)
    print(f"one point: {first:.3f} s, and a further call {further / first:.3f} of that", flush=True)
    for size, times in [(2, 5)] if is_quick else [(2, 12), (3, 12), (5, 12), (8, 12)]:
        costs = apart(matrix_costs, size, times, nboot, energies, min(repeats, 2))
        for name, (one, other) in costs.items():
            print(
                f"{size} x {size}, {name}: {one:.1f} standard jobs, "
                f"and a further element {other:.1f}"
            )
    if not is_quick:
        slowest = max(interrupt_time(8, after) for after in (1, 2, 3, 5, 8, 13))
        print(f"Ctrl-C in an 8 x 8 matrix: answered within {slowest:.2f} s")
    rows = 10_000 if is_quick else 100_000
    tenth, whole, peak = apart(long_chain_costs, rows, nboot, energies, min(repeats, 3))
    print(
        f"{rows} rows of 96 times: {whole:.1f} standard jobs, which is {whole / tenth:.1f} times a "
        f"tenth of them; peak {peak:.0f} MB"
    )
    starts(repeats)
    long_table(40 * nboot, min(repeats, 3))
    inspection(8 * nboot + 1, min(repeats, 3), nboot, energies)

    peak, own = apart(memory_of, nboot, energies)
    print(f"memory of the standard job: peak {peak:.0f} MB, of which the job's own {own:.0f} MB")
    for name, size in (("samples", (10 * nboot, energies)), ("energies", (nboot, 10 * energies))):
        larger = apart(memory_of, *size)[1]
        print(
            f"10 x {name}: {larger:.0f} MB of its own, {larger / max(own, 0.1):.1f} times as much"
        )
    rows, size = apart(left_behind, jobs, energies)
    print(f"{jobs} jobs leave {rows} primary GVars and {size:.0f} MB")


if __name__ == "__main__":
    main()
