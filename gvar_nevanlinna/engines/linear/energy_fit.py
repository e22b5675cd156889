"""The extrapolation at one energy: priors averaged by evidence, then one linear fit."""

from dataclasses import dataclass

import numpy as np

from ..._support.types import Floats
from .linear_fit import LinearFit, log_evidence, whitener_of
from .models import LinearModel, Points

# In units of 1 / omega. More read the resolution more finely than it is defined.
_PROBING_WAVES = np.geomspace(0.1, 2000, 120)


@dataclass(frozen=True)
class UserPrior:
    """The user's priors for some groups of parameters, one group after the other."""

    keys: tuple[str, ...]
    mean: Floats
    covariance: Floats


@dataclass(frozen=True)
class EnergyFit:
    """limit = data_weights . data + sum over keys of prior_weights[key] . prior[key]."""

    widths: dict[str, Floats]
    """The default priors, for the keys that the user gave none."""
    data_weights: Floats
    prior_weights: dict[str, Floats]
    chi2: float
    resolution: float
    """The width of a Gaussian that damps fine structure as the limit does."""


def fit_energy(
    model: LinearModel, points: Points, mean: Floats, covariance: Floats, user: UserPrior | None
) -> EnergyFit:
    columns, whitener = model.columns(points), whitener_of(covariance)
    candidates = model.prior_widths(points, mean, np.sqrt(np.diag(covariance)))
    given = () if user is None else user.keys
    own = [key for key in columns if key not in given]
    count = max(len(widths) for widths in candidates.values())
    widths = np.hstack(
        [np.zeros((count, 0))]
        + [np.broadcast_to(candidates[key], (count, columns[key].shape[1])) for key in own]
    )
    keys, size = [*own, *given], widths.shape[1]
    design = np.hstack([columns[key] for key in keys])
    root: Floats = np.zeros((0, 0))
    data = mean
    if user is not None:
        values, vectors = np.linalg.eigh(user.covariance)
        root, data = vectors * np.sqrt(np.maximum(values, 0)), mean - design[:, size:] @ user.mean
    whitened = whitener @ np.hstack([design[:, :size], design[:, size:] @ root])

    def designs(widths: Floats) -> Floats:
        return whitened * np.hstack([widths, np.ones((len(widths), len(root)))])[:, None]

    evidence = log_evidence(designs(widths), whitener @ data)
    # Averaging the variances keeps one linear fit, and gives more weight to the cautious priors.
    averaged = np.sqrt(np.exp(evidence - np.logaddexp.reduce(evidence)) @ widths**2)
    fit = LinearFit.of(designs(averaged[None])[0], whitener @ data)

    limit = np.hstack([model.limit_weights() if k == "a" else 0 * columns[k][0] for k in keys])
    data_weights = fit.data_weights(np.r_[averaged * limit[:size], limit[size:] @ root]) @ whitener
    ends = np.cumsum([columns[key].shape[1] for key in keys])[:-1]
    return EnergyFit(
        widths=dict(zip(own, np.split(averaged, ends), strict=False)),
        data_weights=data_weights,
        prior_weights=dict(zip(keys, np.split(limit - data_weights @ design, ends), strict=True)),
        chi2=fit.chi2,
        resolution=_resolution(points, data_weights),
    )


def _resolution(points: Points, data_weights: Floats) -> float:
    """The resolution follows from the longest wave of which the limit keeps less than half."""
    kept = data_weights * points.thermal @ points.transfer(_PROBING_WAVES)
    lost = int(np.argmax(np.r_[kept[:-1] < 0.5, True]))
    logs, before = np.log(_PROBING_WAVES), max(lost - 1, 0)
    wave = np.exp(np.interp(0.5, kept[[lost, before]], logs[[lost, before]]))
    return float(np.sqrt(2 * np.log(2)) * points.omega / wave)
