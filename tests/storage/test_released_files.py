"""Files of each release. write.py beside them says how they were made."""

import json
import pickle
import subprocess
import sys
from importlib import import_module

import gvar as gv
import lsqfit
import numpy as np
import pytest
from matplotlib.figure import Figure

import gvar_nevanlinna as gn
from fixtures.b4389ad.write import OMEGA
from helpers import ROOT, budget_total, quick_limit

FIXTURES = ROOT / "tests/fixtures"
RELEASES = ("b4389ad", "4ee0b83")
FILES = [
    f"{release}/{path.stem}.{end}"
    for release in (*RELEASES, "cb499ad")
    for path in sorted((FIXTURES / release).glob("*.json"))
    for end in ("h5", "dump", "pickle")[: 2 + (release not in RELEASES)]
    if path.stem != "interface"
]
summary = import_module("fixtures.4ee0b83.write").summary


def opened(name):
    if name.endswith(".pickle"):
        return pickle.loads((FIXTURES / name).read_bytes())
    return gn.load(FIXTURES / name) if name.endswith(".h5") else gv.load(str(FIXTURES / name))


@pytest.fixture(scope="module", params=FILES)
def stored(request):
    expected = json.loads((FIXTURES / request.param).with_suffix(".json").read_text())
    return opened(request.param), expected


def specs_of(results):
    return [x for x in results.values() if isinstance(x, gn.Reconstruction)]


def assert_whole(results, expected):
    found = summary(results)
    np.testing.assert_allclose(found["mean"], expected["mean"], rtol=1e-14)
    np.testing.assert_allclose(found["sdev"], expected["sdev"], rtol=1e-8)
    np.testing.assert_allclose(found["correlation"], expected["correlation"], atol=1e-7)
    assert list(found["budgets"]) == list(expected["budgets"])
    for name, budget in expected["budgets"].items():
        assert found["budgets"][name] == pytest.approx(budget, rel=1e-7, abs=0)
    for name, report in expected.get("reports", {}).items():
        # Reports have come to name their quantity, what they assume, and what else they could.
        added = ("  quantity ", "  option ", "  assumed     positivity", "  assumed     a positive")
        old, new = report.splitlines(), found["reports"][name].splitlines()
        assert sorted(x for x in new if x in old or not x.startswith(added)) == sorted(old)


def test_means_correlations_and_budgets(stored):
    assert_whole(*stored)


@pytest.mark.slow
def test_saved_again(stored, tmp_path):
    results, expected = stored
    gn.save(tmp_path / "again.h5", results)
    for again in (gn.load(tmp_path / "again.h5"), gv.loads(gv.dumps(results))):
        assert_whole(again, expected)
        assert list(map(str, again.values())) == list(map(str, results.values()))


@pytest.mark.slow
@pytest.mark.parametrize("stored", [x for x in FILES if x.endswith("h5")], indirect=True)
def test_extrapolated_and_plotted(stored):
    results, _ = stored
    for spec in specs_of(results):
        limit, axes = quick_limit(spec), Figure().subplots(1, 6)
        assert budget_total(limit.rho[0], limit.sources) == pytest.approx(limit.rho[0].sdev)
        gn.plot.density(spec, ax=axes[0])
        gn.plot.limit(limit, ax=axes[1])
        gn.plot.extrapolation(results.get("limit", limit), spec.omega[0], ax=axes[2])
        gn.plot.diagnostics(spec, axes=axes[3:])
        assert all(ax.lines or ax.texts for ax in axes)
    for limit in (x for x in results.values() if isinstance(x, gn.Extrapolation)):
        assert limit.fits[0].chi2 == pytest.approx(limit.chi2[0], rel=1e-5)


@pytest.mark.slow
def test_rerun_from_its_settings(stored):
    """Errors have been corrected since, so the two agree within them."""
    for spec in specs_of(stored[0]):
        again = gn.reconstruct(
            spec.data, spec.omega, spec.epsilon, constraints=spec.constraints, **spec.settings
        )
        for name, density in spec.densities.items():
            shift = gv.mean(again.densities[name].rho - density.rho)
            assert np.all(np.abs(shift) < gv.sdev(again.densities[name].rho - density.rho))
            if "reports" not in stored[1]:  # the first release gave the mean of the samples
                np.testing.assert_allclose(density.samples.rho.mean(axis=0), gv.mean(density.rho))


@pytest.mark.parametrize("release", RELEASES)
@pytest.mark.parametrize("name", ["parts.h5", "parts.dump"])
def test_parts_of_results(release, name, tmp_path):
    parts, whole = opened(f"{release}/{name}"), opened(f"{release}/plain.h5")
    parts = {key: parts[key] for key in opened(f"{release}/parts.h5")}
    gn.save(tmp_path / "again.h5", parts)
    for each in (parts, gn.load(tmp_path / "again.h5")):
        assert np.array_equal(each["samples"].upper, whole["spec"].fermion.samples.upper)
        assert np.array_equal(each["edge"].value, whole["bounds"].upper)
        assert each["positivity"] == whole["spec"].positivity
        assert (each["kernel"], each["model"]) == (whole["spec"].kernel, whole["limit"].model)
        assert str(each["smeared"].rho["boson"]) == str(whole["spec"].boson.rho)
        assert str(each["constraint"].imag) == "1.00(10)"


@pytest.mark.parametrize("release", RELEASES)
def test_what_only_pickle_stored(release):
    parts, whole = opened(f"{release}/parts.dump"), opened(f"{release}/plain.h5")
    band = parts["interpolant"].wertevorrat(0.5 + 0.1j)
    assert band.upper == pytest.approx(parts["wertevorrat"].upper)
    assert parts["spectrum"].correlator([2], tp=None) == pytest.approx(2 / np.e)
    assert "poles" in str(parts["closure"])
    assert isinstance(parts["error"], gn.PositivityError)
    assert parts["fit"].p["a"].sum().mean == pytest.approx(whole["limit"].rho[0].mean, rel=1e-5)
    w = lsqfit.MultiFitter([parts["multifitter"]]).lsqfit(data={}, prior={"w": gv.gvar(0, 9)}).p
    assert abs(w["w"].mean - whole["limit"].rho[0].mean) < 0.3 * w["w"].sdev


@pytest.mark.parametrize("release", RELEASES)
def test_plain_pickle(release):
    pickled = pickle.loads((FIXTURES / release / "plain.pickle").read_bytes())
    whole = opened(f"{release}/plain.h5")
    # pickle never kept correlations, on which a limit's resolution depends.
    for name, result in whole.items():
        assert str(getattr(pickled[name], "rho", pickled[name])) == str(
            getattr(result, "rho", result)
        )
    assert isinstance(pickled["spec"].data, gn.Correlator)
    assert np.array_equal(pickled["limit"].omega, OMEGA)


@pytest.mark.parametrize("name", ["constraints", "estimates", "matrix", "towers"])
def test_pickles_of_bare_objects_take_new_questions(name):
    pickled, whole = opened(f"4ee0b83/{name}.pickle"), opened(f"4ee0b83/{name}.h5")
    for key, result in pickled.items():
        if isinstance(result, gn.Reconstruction | gn.Estimate):
            assert str(result).splitlines()[0] == str(whole[key]).splitlines()[0]
            again = pickle.loads(pickle.dumps(result))
            new, old = (gn.estimate(x.data, 0.9, 0.2).value[0, 0] for x in (again, whole[key]))
            assert abs(new.mean - old.mean) < 2 * new.sdev


def test_parts_that_were_pickled_by_themselves():
    parts, whole = opened("cb499ad/parts.pickle"), opened("cb499ad/plain.h5")
    spec, limit = whole["spec"], whole["limit"]
    assert (parts["kernel"], parts["positivity"]) == (spec.kernel, spec.positivity)
    assert parts["model"] == limit.model
    assert np.array_equal(parts["band"].quantiles, limit.band.quantiles)
    assert str(parts["smeared"].rho["boson"]) == str(spec.boson.rho)
    assert parts["fit"].pmean["a"][0] == pytest.approx(limit.rho[0].mean, rel=1e-5)
    assert len(parts["fits"]) == len(limit.omega)
    assert parts["shapes"][0](0.5, 0.5, 1.0) == pytest.approx(2 / np.pi)
    assert gn.estimate(spec.data, kernel=parts["shapes"][1]).value.mean > 0
    assert parts["complex"].imag.smear([2.0], [1.0]) == pytest.approx(np.emath.arcsin(2).imag)
    fit = lsqfit.MultiFitter([parts["multifitter"]]).lsqfit(data={}, prior={"w": gv.gvar(0, 9)})
    assert abs(fit.p["w"].mean - limit.rho[0].mean) < 0.3 * fit.p["w"].sdev


@pytest.mark.parametrize("release", RELEASES)
def test_a_dump_opens_before_the_package_is_imported(release):
    code = "import sys, gvar; print(gvar.load(sys.argv[1])['spec'])"
    command = [sys.executable, "-c", code, str(FIXTURES / release / "plain.dump")]
    output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert output.strip() == str(opened(f"{release}/plain.h5")["spec"])


def test_first_file():
    """Never rewrite this file. It holds every kind of record, and floats to compare them with."""
    stored = gn.load(FIXTURES / "format_1.h5")
    spec, limit = stored["spec"], stored["limit"]
    values = np.r_[
        spec.fermion.rho.ravel(),
        limit.rho,
        stored["bounds"].upper_edge.gvars.ravel(),
        spec.data.data,
    ]
    np.testing.assert_allclose(gv.mean(values), stored["mean"], rtol=1e-14)
    np.testing.assert_allclose(gv.evalcov(values), stored["covariance"], rtol=1e-8, atol=1e-18)
    assert budget_total(limit.rho[0], limit.sources) == pytest.approx(limit.rho[0].sdev)
    np.testing.assert_allclose(spec.fermion.samples.rho.mean(axis=0), gv.mean(spec.fermion.rho))
    assert (spec.settings["seed"], spec.data.tp, spec.data.datatag) == (5, 16, "pion/1")
    assert limit.fits[0].chi2 == pytest.approx(limit.chi2[0])
    assert stored["polynomial"].spec.constraints[0].z == 0.6 + 0.2j
    assert all(str(stored[name]) for name in ("spec", "limit", "bounds", "polynomial"))
