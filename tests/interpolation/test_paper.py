"""The paper's numerical results, from the scripts that draw its figures."""

import gvar as gv
import numpy as np
import pytest

import figure_extrapolation
import figure_gaussians
import figure_r_ratio
import figure_three_poles
from paper_models import GAUSSIANS, INVERSE_SPACING, R_RATIO, THREE_POLES, gaussians

EXAMPLES = {
    "poles": (THREE_POLES, figure_three_poles),
    "gaussians": (GAUSSIANS, figure_gaussians),
    "r_ratio": (R_RATIO, figure_r_ratio),
}
FORMS = [("fermion", "z"), ("boson", "z"), ("boson", "sqrt")]


def interpolant(name, statistics, boson_map):
    return EXAMPLES[name][0].interpolant(statistics, boson_map=boson_map)


@pytest.mark.parametrize("name", EXAMPLES)
@pytest.mark.parametrize("form", FORMS)
def test_truth_is_inside_the_band_at_every_point(name, form):
    model, script = EXAMPLES[name]
    z = script.OMEGA + 1j * np.array(script.WIDTHS)[:, None]
    band, truth = interpolant(name, *form).wertevorrat(z), model.smeared(z, form[0])
    assert np.all((band.lower <= truth) & (truth <= band.upper))


@pytest.mark.parametrize("name", ["gaussians", "r_ratio"])
def test_default_bosonic_band_is_much_narrower_than_the_papers(name):
    ours, papers = (
        interpolant(name, "boson", x).wertevorrat(np.linspace(0.01, 1, 100) + 0.1j)
        for x in ("z", "sqrt")
    )
    assert np.median((ours.upper - ours.lower) / (papers.upper - papers.lower)) <= 0.6


@pytest.mark.parametrize("statistics", ["fermion", "boson"])
def test_both_peaks_of_the_r_ratio_are_resolved(statistics):
    rho, valley, phi = range(3)
    z = np.array([0.775, 0.93, 1.0195]) / INVERSE_SPACING + 1j * min(figure_r_ratio.WIDTHS)
    band = interpolant("r_ratio", statistics, "z").wertevorrat(z)
    assert min(band.lower[rho], band.lower[phi]) > band.upper[valley]


def test_limit_of_the_gaussians_covers_their_peaks():
    limit = figure_extrapolation.limit_at_the_peaks()
    truth = gaussians(limit.omega)
    assert np.all(np.abs(gv.mean(limit.rho) - truth) < gv.sdev(limit.rho))
    assert np.all(gv.sdev(limit.rho) < 0.1 * truth)
    assert not limit.flagged.any()
    assert limit.fits[0].p["a"].sum().sdev == pytest.approx(limit.rho[0].sdev, rel=1e-3)
