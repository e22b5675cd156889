"""Monte Carlo chains whose autocorrelation, weights and replicas are known."""

import warnings
from dataclasses import dataclass, replace

import gvar as gv
import numpy as np
from scipy import signal

import gvar_nevanlinna as gn
from gvar_nevanlinna.mock.noise import noise_factor

from .cases import Case
from .measure import pulls, quietly
from .report import coverage, median, pooled, table


def series(rng, lengths, memory, width):
    """Unit variance, and the autocorrelation memory^lag within each replica."""
    parts = []
    for length in lengths:
        kicks = rng.normal(size=(length, width))
        kicks[1:] *= np.sqrt(1 - memory**2)
        parts.append(signal.lfilter([1], [1, -memory], kicks, axis=0))
    return np.vstack(parts)


def memory_of(tau):
    return (2 * tau - 1) / (2 * tau + 1)


@dataclass(frozen=True)
class Kind:
    replicas: tuple = (1000,)
    tau: float = 0.5
    slow: str | None = None
    """8% of the variance with the memory 0.95: in "all" directions, or one, "common" or "late"."""
    is_graded: bool = False
    """The k-th principal component has tau / k."""
    scatter: float = 0.0
    """Of log w."""
    sources: int = 1
    """They share half their variance, and are joined source by source."""
    as_gvars: bool = False

    def noise(self, rng, root):
        """Rows with the covariance root @ root.T, or nearly."""
        size, sdev = len(root), np.linalg.norm(root, axis=1)
        if self.is_graded:
            axes, sizes, _ = np.linalg.svd(root / sdev[:, None])
            taus = np.maximum(self.tau / np.arange(1, size + 1), 0.5)
            modes = np.hstack([series(rng, self.replicas, memory_of(x), 1) for x in taus])
            return modes * sizes @ axes.T * sdev
        rows = series(rng, self.replicas, memory_of(self.tau), size) @ root.T
        if self.slow:
            slow = series(rng, self.replicas, 0.95, size)
            shapes = {"common": sdev, "late": sdev * np.linspace(0, np.sqrt(2), size)}
            slow = slow @ root.T if self.slow == "all" else slow[:, :1] * shapes[self.slow]
            rows = np.sqrt(0.92) * rows + np.sqrt(0.08) * slow
        if self.sources > 1:
            own = rng.normal(size=(self.sources * len(rows), size)) @ root.T
            rows = (np.tile(rows, (self.sources, 1)) + own) / np.sqrt(2)
        return rows

    def channels(self, case, count=1):
        """The truth, and samples of it that share half their noise; then the options."""
        rng, times = np.random.default_rng([case.seed, 41]), np.arange(case.tp // 2 + 1)
        root = noise_factor(
            case.spectrum, times, case.tp, case.noise, case.growth, case.correlation
        )
        root, truth = root * np.sqrt(200), case.spectrum.correlator(times, tp=case.tp)
        shared = self.noise(rng, root)
        options = {"replicas": self.replicas} if len(self.replicas) > 1 else {}
        if self.scatter:
            logs = series(rng, self.replicas, memory_of(self.tau), 1)
            options["weights"] = np.exp(self.scatter * logs[:, 0])
            # The weights move <logs> to the scatter, so the plain mean is wrong.
            shared = shared + 0.5 * (logs - self.scatter) * root[:, 0]
        found = [truth + (shared + self.noise(rng, root)) / np.sqrt(2) for _ in range(count)]
        return truth, found, options

    def correlator(self, case, rows, options, **more):
        if not self.as_gvars:
            return case.correlator(rows, **options, **more)
        weights = options["weights"]
        means = gv.dataset.avg_data({"wC": weights[:, None] * rows, "w": weights})
        return case.correlator(means["wC"] / means["w"])


KINDS = {
    "independent, 100 rows": Kind((100,)),
    "independent": Kind(),
    "tau_int 1": Kind(tau=1),
    "tau_int 5": Kind(tau=5),
    "tau_int 20": Kind(tau=20),
    "tau_int 5, 200 rows": Kind((200,), tau=5),
    "tau_int 20, 5000 rows": Kind((5000,), tau=20),
    "tau_int 20 / k in component k": Kind((2000,), tau=20, is_graded=True),
    "slow mode in all directions": Kind(slow="all"),
    "slow mode common to all times": Kind(slow="common"),
    "slow mode at late times": Kind(slow="late"),
    "the common one, 300 rows": Kind((300,), slow="common"),
    "replicas of 700, 250 and 50, tau_int 5": Kind((700, 250, 50), tau=5),
    "40 replicas of 25, tau_int 20": Kind((25,) * 40, tau=20),
    "log w scatters by 0.5, 200 rows": Kind((200,), scatter=0.5),
    "log w scatters by 1, 200 rows": Kind((200,), scatter=1),
    "the same as GVars": Kind((200,), scatter=1, as_gvars=True),
    "log w scatters by 1, tau_int 3": Kind((2000,), tau=3, scatter=1),
    "4 sources on 100 configurations": Kind((100,), sources=4),
}


def _case(seed):
    case = Case.numbered(seed)
    return replace(case, tp=min(case.tp, 64))


def _watched(function, *arguments, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return function(*arguments, **options), bool(caught)


def averages(seed, kind):
    """Of the data themselves; and of the sum and the difference of two channels."""
    case = _case(seed)
    truth, channels, options = kind.channels(case, 2)
    (a, warned), (b, _) = (
        _watched(kind.correlator, case, x, options, ensemble="A") for x in channels
    )
    truth, naive = truth[case.tmin :], channels[0].std(axis=0, ddof=1) / len(channels[0]) ** 0.5
    found = {"data": pulls(a.data, truth), "warned": warned}
    found["over naive"] = np.median(gv.sdev(a.data) / naive[case.tmin :])
    if not kind.as_gvars:
        found |= {"sum": pulls(a.data + b.data, 2 * truth), "difference": pulls(a.data - b.data, 0)}
    return found


def results(seed, kind):
    """Of Gaussians; and of a moment of C(t), whose error is nearly all noise."""
    case = _case(seed)
    _, (rows,), options = kind.channels(case)
    corr, states = _watched(kind.correlator, case, rows, options)[0], case.spectrum
    times = corr.times[1 : len(corr.times) // 2 + 1]

    def moment(energies):
        decays = np.exp(-np.multiply.outer(energies, np.array([times, case.tp - times])))
        return decays.sum(axis=-2) @ times**2

    if (found := quietly(gn.estimate, corr, kernel=moment, nboot=20)) is None:
        return {"refused": True}
    smeared = quietly(gn.estimate, corr, case.omega, [0.1, 0.3], nboot=20)
    return {
        "moment": pulls(found.value, moment(states.energies) @ states.weights),
        "Gaussians": pulls(smeared.value, smeared.smear(states.energies, states.weights)),
    }


def beside_pyerrors(seed, kind):
    import pyerrors

    case = _case(seed)
    _, (rows,), options = kind.channels(case)
    ours = gv.sdev(_watched(kind.correlator, case, rows, options)[0].data)
    theirs = [pyerrors.Obs([x], ["A"]) for x in rows.T[case.tmin :]]
    for each in theirs:
        each.gamma_method(tau_exp=20 if kind.slow else 0)  # its window alone misses a slow mode
    return {"ratio": ours / [x.dvalue for x in theirs]}


def chains(study):
    rows = []
    for name, kind in study.some(KINDS.items()):
        data, _ = study.run(averages, 10, kind=kind)
        found, count = study.run(results, 5, kind=kind)
        shares = [coverage(pooled(data, key)) for key in ("data", "sum", "difference")]
        shares += [coverage(pooled(found, key)) for key in ("moment", "Gaussians")]
        refused = f"{len(pooled(found, 'refused'))} of {count}"
        rows.append([name, *shares, f"{pooled(data, 'warned').mean():.0%}", refused])
        if name.startswith("independent"):
            growth = pooled(data, "over naive") - 1
            print(
                f"{name}: errors grow by {growth.mean():.1%}; in {np.mean(growth > 0.1):.1%} by 10%"
            )
    header = ["chain", "C(t)", "sum", "difference", "moment", "Gaussians", "warned", "refused"]
    table("Within 2 sigma", header, rows)


def gamma_method(study):
    rows, names = [], ["independent", "tau_int 1", "tau_int 5", "tau_int 20"]
    for name in study.some(
        [*names, "tau_int 20 / k in component k", "slow mode common to all times"]
    ):
        kind = replace(KINDS[name], replicas=(20_000,))
        ratios = pooled(study.run(beside_pyerrors, 1, kind=kind)[0], "ratio")
        rows.append([name, median(ratios), f"{np.mean(np.abs(ratios - 1) < 0.2):.1%}"])
    table("Our error of C(t) over pyerrors'", ["20,000 rows", "median", "within 20%"], rows)


STUDIES = (chains, gamma_method)
