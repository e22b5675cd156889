"""What the report says about samples, and the warnings that only samples allow."""

from dataclasses import replace

import numpy as np

from ..._support.errors import warn
from ..._support.types import Floats, Times
from .autocorrelation import Autocorrelation, autocorrelation_of
from .averages import Average, binned
from .chain import MIN_CONFIGURATIONS, Chain, effective_count
from .echo import echo_of
from .power import Bands

# Of 2 tau_int, in a chain that shows its autocorrelation. Fewer warn only when errors have failed.
_FEWEST_SPANS = 12
# Of the variance: a smaller excess in bins that were asked for is not worth a warning.
_HARMFUL_EXCESS = 1.2
# Fewer rows can hide a tau_int that doubles the variance.
_FEWEST_TO_TELL = 50
# The skewness of a mean. Lower also warns where errors cover; higher misses some that don't.
_HARMFUL_SKEWNESS = 0.2
# Of the samples' skewness. Lower warns of Gaussian data; higher misses the tails of short chains.
_SKEWNESS_SIGMAS = 4.8


def described(average: Average, chain: Chain) -> tuple[str, ...]:
    """Notes for the report. It warns where the errors may still be too small."""
    if chain.sampling == "bootstrap":
        return ()
    count, notes = len(average.bins), list(chain.labels.notes)
    if len(average.lengths) > 1:
        notes.append(f"{len(average.lengths)} replicas")
    if chain.weights is not None:
        notes.append(f"reweighted: {count} rows count as {effective_count(chain.weights):.0f}")
    if average.echo:
        notes.append(f"rows {average.echo} apart are alike, as sources are: they are averaged")
    if chain.binsize is not None:
        return (*notes, _of_bins(average, chain.binsize))
    if (found := average.autocorrelation) is None:
        doubt = ", but the chain is too short to tell" if count < _FEWEST_TO_TELL else ""
        notes.append(f"tau_int = 0.5: {count} rows show no autocorrelation{doubt}")
    else:
        notes.append(f"{_tau(found)}: autocorrelation is allowed for")
        if found.spans < _FEWEST_SPANS:
            notes[-1] += ", but the chain is too short to tell its size"
        if found.sure_spans < _FEWEST_SPANS:
            cause = ", or the replicas disagree" if len(average.lengths) > 1 else ""
            warn(
                f"The chain is too short to tell its autocorrelation{cause}: {count} rows hold "
                f"about {max(found.spans, 1):.0f} independent samples ({_tau(found)}), so errors "
                "may be too small. Check the thermalisation, and run it for longer."
            )
    if average.is_raised:
        notes.append("errors are raised to those of pyerrors' gamma_method")
    return tuple(notes)


def _tau(found: Autocorrelation) -> str:
    time = np.argmax(found.tau)
    tau, error = found.tau[time], found.tau[time] * np.sqrt(2 / found.degrees[time])
    digits = max(0, 1 - int(np.floor(np.log10(error))))
    slower = f", {found.slowest:.1f} in a combination" if found.slowest > 1.5 * tau else ""
    return f"tau_int = {tau:.{digits}f} +- {error:.{digits}f} at the slowest time{slower}"


def _of_bins(average: Average, binsize: int) -> str:
    name, start = "bins" if binsize > 1 else "configurations", f"binsize={binsize} as given"
    remedy = "Leave out binsize, and that is allowed for."
    if lag := echo_of(average.fluctuations):
        warn(f"The {name} that are {lag} apart are correlated, as sources are. {remedy}")
        return f"{start}, although {name} {lag} apart are correlated"
    found = autocorrelation_of(average.fluctuations, Bands(average.lengths))
    if found is None:
        return f"{start}; the {name} show no autocorrelation (tau_int = 0.5)"
    excess = 2 * max(found.slowest, float(found.tau.max()))
    if np.isfinite(found.sure_spans) and excess > _HARMFUL_EXCESS:
        warn(
            f"Successive {name} are correlated ({_tau(found)}), so with binsize={binsize} errors "
            f"may be {np.sqrt(excess):.1f} times too small. {remedy}"
        )
    return f"{start}, although the {name} have {_tau(found)}"


def warn_of_repeats(rows: Floats, chain: Chain) -> None:
    """Copies in a row, as of a rejected update, are autocorrelation, which can be allowed for."""
    seen: dict[int, int] = {}
    original = np.array([seen.setdefault(hash(row.tobytes()), i) for i, row in enumerate(rows)])
    is_repeat = original != np.arange(len(rows))
    if chain.binsize is None:
        is_repeat[1:] &= np.diff(original) != 0
    if (repeats := np.flatnonzero(is_repeat)).size:
        warn(
            f"{repeats.size} of the {len(rows)} rows are repeated (row {repeats[0]} equals row "
            f"{original[repeats[0]]}), which makes the errors too small. Remove the copies."
        )


def tails_of(rows: Floats, average: Average, chain: Chain) -> Floats | None:
    """Fluctuations in which to look for heavy tails, where those of the average would mislead.

    Allowing for autocorrelation smooths them, and a few large weights make any rows look skewed.
    """
    if average.autocorrelation is None and chain.weights is None:
        return None
    tau = 0.5 if average.autocorrelation is None else average.autocorrelation.tau.max()
    size = chain.binsize or int(np.clip(2 * tau, 1, len(rows) // MIN_CONFIGURATIONS))
    return binned(rows, replace(chain, weights=None), size).fluctuations


def warn_of_heavy_tails(
    fluctuations: Floats, name: str, places: Times, *, is_resampled: bool
) -> None:
    """A skewed mean is too low just when its error is too small, for lack of rare large samples."""
    count = len(fluctuations)
    units = fluctuations / np.linalg.norm(fluctuations, axis=0)
    skewness = np.abs(np.einsum("ij,ij,ij->j", units, units, units))
    chance = np.sqrt(6 * (count - 2) / ((count + 1) * (count + 3)) / count)
    if is_resampled:  # each row is itself a mean
        skewness, chance = skewness * np.sqrt(count), chance * np.sqrt(count)
    heavy = skewness > max(_HARMFUL_SKEWNESS, _SKEWNESS_SIGMAS * chance)
    if heavy.any():
        first = places[heavy][0]
        remedy = f"a tmax below {first}" if name == "t" else "leave that datum out"
        warn(
            f"The samples have heavy tails, first at {name}={first}: the skewness of their "
            f"mean reaches {skewness.max():.2f}, so it is not Gaussian, and errors may be too "
            f"small. Use more configurations, or {remedy}."
        )
