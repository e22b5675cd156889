"""What is measured of `estimate`."""

from dataclasses import replace
from functools import partial

import gvar as gv
import numpy as np
from scipy import special, stats

import gvar_nevanlinna as gn
from gvar_nevanlinna import kernels

from .cases import Case
from .farthest import AllowedSet
from .measure import EPSILON, positive_fit, pulls, quietly

KINDS = ("Gaussians", "steps", "physical")
# In GeV. The lightest states are then near two pions, and the tau within reach.
AINV = 2.0


_estimated = partial(quietly, gn.estimate)


def single(seed):
    """One value a call: its pull, and for the first two kinds two sigma over the optimal band."""
    case, rng = Case.numbered(seed), np.random.default_rng([seed, 11])
    case = replace(case, tmin=case.tmin | (case.family == "staggered"))
    corr, states = case.correlator(), case.spectrum
    omega, epsilon = rng.choice(case.omega, 3, False), rng.uniform(0.05, 0.3, 3)
    wanted = [
        ("Gaussians", lambda e, x=x, w=w: stats.norm.pdf(e, x, w), (x, w), "gaussian")
        for x, w in zip(omega, epsilon, strict=True)
    ]
    wanted += [
        ("steps", lambda e: special.ndtr((omega[0] - e) / 0.1), (omega[0], 0.1), "step"),
        (
            "steps",
            lambda e: 1.0 * (e < omega[1] + 0.0137),
            (),
            kernels.window(high=omega[1] + 0.0137),
        ),
    ]
    allowed, result = (
        AllowedSet(case, corr, positive_fit(corr)[0]),
        {x: [] for x in (*KINDS, "width")},
    )
    for kind, function, point, kernel in wanted:
        if (found := _estimated(corr, *point, kernel=kernel)) is None:
            return None
        value, grid = np.ravel(found.value)[0], allowed.energies
        result[kind].append(pulls(value, function(states.energies) @ states.weights))
        damped = function(grid) * np.exp(np.minimum(grid * case.tmin, 300))
        result["width"].append(2 * value.sdev / allowed.half_widths(damped[None])[0])
    result["physical"] = _physical(case)
    return result


def cut_at_two_pions(case):
    """As the physical kernels assume."""
    kept, states = case.spectrum.energies * AINV > 0.28, case.spectrum
    cut = replace(states, energies=states.energies[kept], weights=states.weights[kept])
    return replace(case, spectrum=cut)


def _physical(case):
    case, emin = cut_at_two_pions(case), 0.28
    corr, states = case.correlator(ainv=AINV), case.spectrum
    wanted = [
        kernels.a_mu(),
        kernels.a_mu(0.4, 1.0),
        kernels.tau_decay(),
        kernels.r_ratio(),
        kernels.transport(),
    ]
    found = []
    for kernel in wanted:
        point = (case.omega[4] * AINV, 0.5) if kernel.has_points else ()
        if each := _estimated(corr, *point, kernel=kernel, emin=emin, emax=4 * AINV):
            truth = each.smear(states.energies * AINV, states.weights)
            found.append(np.ravel(pulls(each.value, truth))[0])
    return found


def gridded(seed):
    """Gaussians on a grid, and their limit."""
    case = Case.numbered(seed)
    if (found := _estimated(case.correlator(), case.omega, EPSILON)) is None:
        return None
    energies, z = case.spectrum.energies, case.omega + 1j * EPSILON[:, None]
    truth = stats.norm.pdf(energies, z.real[..., None], z.imag[..., None]) @ case.spectrum.weights
    result = {"value": pulls(found.value, truth)}
    if case.spectrum.density is not None:
        limit, density = quietly(gn.extrapolate, found), case.spectrum.density(case.omega)
        result["limit"] = pulls(limit.rho, density)[~limit.flagged]
        result["limit width"] = gv.sdev(limit.rho) / density.max()
    return result


def ensembles(seed):
    """The mean of 12 ensembles of one spectrum."""
    case = Case.numbered(seed)
    corrs = {i: replace(case, seed=1000 * seed + i).correlator() for i in range(12)}
    found = _estimated(corrs, case.omega[::2], [0.1, 0.3], same_spectrum=True)
    if found is None:
        return None
    truth = found[0].smear(case.spectrum.energies, case.spectrum.weights)
    return {"value": pulls(np.mean([x.value for x in found.values()], axis=0), truth)}
