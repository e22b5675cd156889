import os
import stat

import gvar as gv
import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gvar_nevanlinna as gn
from gvar_nevanlinna.io import archive
from support import EPSILON, OMEGA, ROOT, TWO_PEAKS, budget_total


@pytest.fixture(scope="module")
def results(corr, spec, limit, mock_data):
    certified = gn.bounds(corr, OMEGA[:2], 0.2, statistics="boson", damped=False)
    return {"spec": spec, "limit": limit, "bounds": certified, "mine": mock_data[3] ** 2}


def outputs(results):
    spec = results["spec"]
    edge = results["bounds"].lower_edge.gvars
    parts = (
        spec.fermion.rho,
        spec.boson.rho,
        spec.data.data,
        results["limit"].rho,
        edge,
        results["mine"],
    )
    return np.hstack([np.ravel(part) for part in parts])


def through_hdf5(result, tmp_path):
    gn.save(tmp_path / "result.h5", result)
    return gn.load(tmp_path / "result.h5")


def through_gvar(result, _):
    return gv.loads(gv.dumps(result))


@pytest.mark.parametrize("round_trip", [through_hdf5, through_gvar])
def test_round_trip_keeps_everything(results, tmp_path, round_trip):
    loaded = round_trip(results, tmp_path)
    before, after = outputs(results), outputs(loaded)
    assert np.array_equal(gv.mean(after), gv.mean(before))
    np.testing.assert_allclose(gv.sdev(after), gv.sdev(before), rtol=1e-9)
    np.testing.assert_allclose(gv.evalcorr(after), gv.evalcorr(before), atol=1e-9)
    for name in ("spec", "limit", "bounds"):
        assert str(loaded[name]) == str(results[name])
    budgets = [
        gv.fmt_errorbudget({"rho": x["limit"].rho[3]}, x["limit"].sources)
        for x in (results, loaded)
    ]
    assert budgets[0] == budgets[1]
    assert np.array_equal(loaded["spec"].boson.samples.upper, results["spec"].boson.samples.upper)
    assert loaded["limit"].fits[3].p["a"].sum().sdev == pytest.approx(results["limit"].rho[3].sdev)


def test_saved_input_and_settings_reproduce_the_result(tmp_path):
    rows = gn.mock.samples(TWO_PEAKS, range(32), tp=32, nconfig=80)
    corr = gn.Correlator(rows, tp=32, tmin=1, svdcut=1e-3, binsize=2, ainv=gv.gvar(1.5, 0.01))
    saved = through_hdf5(
        gn.reconstruct(corr, OMEGA, EPSILON, nboot=40, seed=7, nodes=np.int64(4)), tmp_path
    )
    again = gn.reconstruct(saved.data, saved.omega, saved.epsilon, **saved.settings)
    np.testing.assert_allclose(gv.mean(again.boson.rho), gv.mean(saved.boson.rho), rtol=1e-8)
    responses = [gv.cov(x.boson.rho[-1, 0], saved.data.data[3]) for x in (again, saved)]
    assert responses[0] == pytest.approx(responses[1], rel=1e-6, abs=0)


def test_matsubara_data_and_constraints_are_saved(corr, tmp_path):
    known = gn.Constraint(z=0.6 + 0.2j, statistics="boson", imag=gv.gvar(1.5, 1))
    spec = gn.reconstruct(corr.fourier("boson"), 0.6, 0.2, nboot=20, constraints=[known])
    loaded = through_hdf5({("a", 1): [spec]}, tmp_path)[("a", 1)][0]
    assert (loaded.constraints[0].z, str(loaded)) == (known.z, str(spec))


@given(st.text(min_size=1) | st.sampled_from(["a/b", ".", "..", "/", "100%", "%2F", "x\0y"]))
def test_any_tag_stays_plain_text(tmp_path_factory, tag):
    path = tmp_path_factory.getbasetemp() / "tag.h5"
    gn.save({tag: tag}, path)
    assert gn.load(path) == {tag: tag}
    with h5py.File(path) as file:
        assert [type(node) for node in file["result"].values()] == [h5py.Dataset]


def test_file_is_readable_without_the_package(spec, tmp_path):
    gn.save(tmp_path / "x.h5", spec)
    with h5py.File(tmp_path / "x.h5") as file:
        assert (file.attrs["format"], file.attrs["format_version"]) == ("gvar_nevanlinna", 1)
        np.testing.assert_allclose(file["result/densities/boson/rho/sdev"], gv.sdev(spec.boson.rho))


def test_3200_points_take_under_30_megabytes(tmp_path):
    corr = gn.Correlator(
        gv.dataset.avg_data(gn.mock.samples(TWO_PEAKS, range(64), tp=64, noise=1e-2)), tp=64
    )
    gn.save(
        tmp_path / "x.h5",
        gn.reconstruct(corr, np.linspace(0.2, 1.2, 200), np.geomspace(0.05, 0.4, 8)),
    )
    assert (tmp_path / "x.h5").stat().st_size < 30e6


def test_a_failure_leaves_the_old_file_whole(spec, tmp_path, monkeypatch):
    path = tmp_path / "x.h5"
    gn.save(path, spec)
    before = path.read_bytes()
    with pytest.raises(TypeError, match="Cannot save"):
        gn.save(path, {"spec": spec, "other": print})

    def full_disk(*_):
        raise OSError("No space left on device")

    monkeypatch.setattr(archive, "_write_array", full_disk)
    with pytest.raises(OSError, match="No space"):
        gn.save(path, spec)
    assert (path.read_bytes(), os.listdir(tmp_path)) == (before, ["x.h5"])


def test_overwriting_keeps_links_and_permissions(tmp_path):
    target, link = tmp_path / "target.h5", tmp_path / "link.h5"
    gn.save(target, 1)
    target.chmod(0o640)
    link.symlink_to(target)
    gn.save(link, 2)
    assert (link.is_symlink(), gn.load(target), stat.S_IMODE(target.stat().st_mode)) == (
        True,
        2,
        0o640,
    )


def test_other_files_are_refused(spec, tmp_path):
    path = tmp_path / "x.h5"
    path.write_text("1 2 3")
    with pytest.raises(gn.DataError, match="no HDF5 file"):
        gn.load(path)
    for change, message in (
        (lambda file: file.attrs.modify("format_version", 99), "version 99.*Upgrade"),
        (lambda file: file.attrs.modify("format", "other"), "did not write"),
        (lambda file: file["result"].pop("omega"), "damaged"),
        (lambda file: file["result"].attrs.modify("type", "os.system"), "damaged"),
    ):
        gn.save(path, spec)
        with h5py.File(path, "r+") as file:
            change(file)
        with pytest.raises(gn.DataError, match=message):
            gn.load(path)
    with pytest.raises(gn.DataError, match=r"load\(\)"):
        gn.read(path)
    with pytest.raises(FileNotFoundError, match="no folder"):
        gn.save(tmp_path / "absent" / "x.h5", spec)


def test_format_1_opens_for_good():
    """Never rewrite this file. It holds every kind of record, and floats to compare them with."""
    stored = gn.load(ROOT / "tests/data/format_1.h5")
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
