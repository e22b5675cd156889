import io
import os
import pickle
import re
import stat

import gvar as gv
import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import gvar_nevanlinna as gn
from gvar_nevanlinna.storage import archive
from helpers import EPSILON, OMEGA, ROOT, TWO_PEAKS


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
        assert (file.attrs["format"], file.attrs["format_version"]) == ("gvar_nevanlinna", 2)
        result = file["result"]
        assert (result["settings/nboot"][()], result["data/settings/tp"][()]) == (200, 32)
        assert np.array_equal(result["points/omega"], OMEGA)
        rho = result["values/boson/rho"]
        np.testing.assert_allclose(rho["sdev"], gv.sdev(spec.boson.rho))
        jacobian, primaries = (
            sparse.csr_array((x["data"], x["indices"], x["indptr"]), shape=x.attrs["shape"])
            for x in (file["gvars/jacobian"], file["gvars/primary_covariance"])
        )
        rows = jacobian.toarray()[rho.attrs["first_row"] :][: rho["mean"].size]
    np.testing.assert_allclose(rows @ primaries @ rows.T, gv.evalcov(spec.boson.rho.ravel()), 1e-7)


def test_no_flipped_bit_loads_as_another_number(tmp_path):
    saved = {
        "x": gv.gvar([1.5, 2.5], [[1, 0.5], [0.5, 1]]),
        "y": np.arange(3.0),
        "z": 0.1,
        "w": "words",
    }
    gn.save(path := tmp_path / "x.h5", saved)
    whole, places = path.read_bytes(), [path.read_bytes().index(b"words")]
    with h5py.File(path) as file:
        file.visititems(
            lambda _, x: (
                places.append(x.id.get_offset())
                if isinstance(x, h5py.Dataset) and x.dtype.kind in "if" and x.size
                else None
            )
        )
    assert len(places) > 10
    for place in places:
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 4]) + whole[place + 1 :])
        with pytest.raises(gn.DataError, match=r"damaged.*checksum"):
            gn.load(path)


def test_an_entry_of_a_later_release_is_no_damage(spec, tmp_path):
    gn.save(path := tmp_path / "x.h5", spec)
    with h5py.File(path, "r+") as file:
        file.attrs["written_by"] = "gvar-nevanlinna 9.0.0"
        file["result"].create_group("novelty").attrs["type"] = "unheard_of"
        file["result"].create_dataset("other", data=1).attrs["type"] = "unheard_of"
    assert str(gn.load(path)) == str(spec)
    with h5py.File(path, "r+") as file:
        file["result/positivity"].attrs["type"] = "unheard_of"
    with pytest.raises(gn.DataError, match=r"'unheard_of'.*9\.0\.0\. Upgrade") as caught:
        gn.load(path)
    assert "damaged" not in str(caught.value)


def test_the_docs_name_every_entry_of_the_schema(results, corr, tmp_path):
    known = gn.Constraint(z=1j, statistics="boson", real=gv.gvar(1, 1))
    known = [known, gn.KnownStates(0.4, 1, below=1), gn.DensityRange(np.sqrt, start=1)]
    gn.save(
        tmp_path / "x.h5",
        [*results.values(), corr.fourier("boson"), known, gn.estimate(corr, 0.5, 0.2, nboot=20)],
    )
    names = set()

    def visit(_, node):
        kind = node.attrs.get("type")
        if isinstance(node, h5py.Group) and kind not in ("dict", "list", "tuple", "gvars"):
            names.update([kind, *node])

    with h5py.File(tmp_path / "x.h5") as file:
        file["result"].visititems(visit)
    text = (ROOT / "docs/saved-results.md").read_text(encoding="utf-8")
    assert len(names) > 40
    assert [name for name in names if not re.search(rf"`{name}[`/]", text)] == []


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
        (lambda file: file["result"].pop("points"), "damaged"),
        (lambda file: file["result"].attrs.modify("type", "os.system"), "cannot read.*Upgrade"),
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


@pytest.mark.parametrize("round_trip", [through_hdf5, through_gvar])
def test_a_bufferdict_keeps_its_distributions(spec, tmp_path, round_trip):
    p = gv.BufferDict({"log(a)": np.log(spec.boson.rho[-1, :2]), ("E", 0): gv.gvar(1, 0.1)})
    loaded = round_trip({"p": p, "spec": spec}, tmp_path)
    assert isinstance(loaded["p"], gv.BufferDict)
    assert list(loaded["p"]) == list(p)
    assert np.all(gv.sdev(loaded["p"]["a"] / loaded["spec"].boson.rho[-1, :2]) < 1e-12)


@given(
    st.recursive(
        st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False) | st.text(),
        lambda x: st.lists(x) | st.tuples(x, x) | st.dictionaries(st.text() | st.integers(), x),
        max_leaves=8,
    )
)
def test_plain_values_keep_their_types(tmp_path_factory, value):
    path = tmp_path_factory.getbasetemp() / "plain.h5"
    gn.save(path, [value, 1 + 2j, 10**30])
    assert repr(gn.load(path)) == repr([value, 1 + 2j, 10**30])


def test_a_dump_names_one_class_of_ours(results):
    named = []

    class Listing(pickle.Unpickler):
        def find_class(self, module, name):
            named.append(f"{module}.{name}")
            return super().find_class(module, name)

    Listing(io.BytesIO(gv.dumps(results))).load()
    assert {x for x in named if "nevanlinna" in x} == {"gvar_nevanlinna.storage.dumps.Dumped"}
