"""Readers keep the numbers of configurations and their replicas, and average their sources."""

import pickle

import gvar as gv
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gvar_nevanlinna as gn
from gvar_nevanlinna.data.chains.labels import LabelledSamples, Labels
from helpers import TWO_PEAKS, require_module

# Shape [source, configuration, time].
ROWS = gn.mock.samples(TWO_PEAKS, range(8), tp=8, nconfig=36).reshape(3, 12, 8)
BY_SOURCE = [(s, c) for s in range(3) for c in range(12)]
BY_CONFIGURATION = sorted(BY_SOURCE, key=lambda x: x[1])


def milc_block(row, job, origin):
    lines = ["---", f"JobID: {job}", "lattice_size: 4,4,4,8"]
    lines += [f"quark_source_origin: [ 0, 0, 0, {origin} ]", "...", "---", "correlator_key: pi"]
    return "\n".join([*lines, "...", *(f"{t} {x!r} 0" for t, x in enumerate(row.tolist())), ""])


def read_text(tmp_path, parts, **options):
    (tmp_path / "data").write_text("".join(parts))
    return gn.read(tmp_path / "data", **options)


@pytest.mark.parametrize(
    ("order", "job", "origin"),
    [
        (BY_SOURCE, "one", "{s}"),
        (BY_CONFIGURATION, "one", "{s}"),
        (BY_SOURCE, "{s}", "{s}"),
        (BY_SOURCE, "{s}.{c}", "{s}"),
        (BY_SOURCE, "{c}", "{c}{s}"),
    ],
)
def test_milc_sources_are_averaged(tmp_path, order, job, origin):
    blocks = [
        milc_block(ROWS[s, c], *(x.format(s=s, c=c) for x in (job, origin))) for s, c in order
    ]
    found = read_text(tmp_path, blocks)
    np.testing.assert_allclose(found, ROWS.mean(axis=0))
    notes = gn.Correlator(found, tp=8).measurement.notes
    assert "3 sources are averaged on each of 12 configurations" in notes


@pytest.mark.parametrize("job", ["one", "{c}"])
def test_a_source_that_moves_is_not_averaged(tmp_path, job):
    origins = np.arange(12) % (4 if job == "{c}" else 12)
    blocks = [milc_block(ROWS[0, c], job.format(c=c), x) for c, x in enumerate(origins)]
    np.testing.assert_array_equal(read_text(tmp_path, blocks), ROWS[0])


def test_milc_files_with_several_sources_each(tmp_path):
    for c in range(12):
        (tmp_path / f"out.{c}").write_text("".join(milc_block(ROWS[s, c], c, s) for s in range(3)))
    np.testing.assert_allclose(gn.read(tmp_path), ROWS.mean(axis=0))


@pytest.mark.parametrize(
    "name", ["pt_src{s}.{c}", "cfg{c}_t{s}", "source_{s}/n{c}", "c{c}_x{s}y{s}"]
)
def test_files_of_several_sources_are_averaged(tmp_path, name):
    paths = [tmp_path / f"{name.format(s=4 * s, c=980 + 20 * c)}.npy" for s, c in BY_SOURCE]
    for path, at in list(zip(paths, BY_SOURCE, strict=True))[1:]:
        path.parent.mkdir(exist_ok=True)
        np.save(path, ROWS[at])
    found = gn.read(paths[1:])
    np.testing.assert_allclose(found, [ROWS[1:, 0].mean(axis=0), *ROWS[:, 1:].mean(axis=0)])
    assert found.configurations.tolist() == list(range(980, 1220, 20))
    assert found.notes == ("2 to 3 sources are averaged on each of 12 configurations",)


@pytest.mark.parametrize("streams", [("r1", "r2"), ("a", "b")])
def test_files_of_several_streams_are_replicas(tmp_path, streams):
    for stream, rows in zip(streams, (ROWS[0], ROWS[1, :7]), strict=True):
        for c, row in enumerate(rows):
            np.save(tmp_path / f"l48{stream}.{c}.npy", row)
    found = gn.read(tmp_path)
    np.testing.assert_array_equal(found, np.r_[ROWS[0], ROWS[1, :7]])
    assert found.replicas == (12, 7)
    assert "2 replicas" in gn.Correlator(2 * found[:, :5], tp=8).checked.notes


def hirep_line(number, row, name=None):
    start = f"[MAIN][0]Configuration from {name}\n" if name else ""
    return f"{start}[MAIN][0]conf #{number} mass=-0.6 TRIPLET g5= {' '.join(map(str, row))}\n"


@pytest.mark.parametrize("order", [BY_SOURCE, BY_CONFIGURATION])
@pytest.mark.parametrize("is_named", [False, True])
def test_repeated_hirep_lines_are_sources(tmp_path, order, is_named):
    lines = [hirep_line(c, ROWS[s, c], is_named and f"run1_8x4n{c}") for s, c in order]
    np.testing.assert_allclose(read_text(tmp_path, lines), ROWS.mean(axis=0))


def test_hirep_jobs_that_count_from_zero_again_are_not(tmp_path):
    lines = [hirep_line(c, ROWS[s, c], f"run{s // 2}_8x4n{12 * s + c}") for s, c in BY_SOURCE]
    found = read_text(tmp_path, lines)
    np.testing.assert_array_equal(found, ROWS.reshape(36, 8))
    assert found.replicas == (24, 12)


@pytest.mark.parametrize("is_long", [False, True])
def test_tables_with_a_column_of_configurations(tmp_path, is_long):
    def read(order):
        if is_long:
            lines = [f"{c} {t} {x}\n" for s, c in order for t, x in enumerate(ROWS[s, c])]
            return read_text(tmp_path, ["cfg t value\n", *lines])
        lines = [f"{c} {' '.join(map(str, ROWS[s, c]))}\n" for s, c in order]
        return read_text(tmp_path, lines, layout="indexed")

    np.testing.assert_allclose(read(BY_CONFIGURATION), ROWS.mean(axis=0))
    assert read(BY_SOURCE[:-1]).replicas == (12, 12, 11)


def test_pyerrors_files_keep_their_replicas(tmp_path):
    require_module("pyerrors")
    import pyerrors

    names, numbers = ["A|r1", "A|r2"], [range(4, 28, 2), range(1, 8)]
    slices = [pyerrors.Obs([ROWS[0, :, t], ROWS[1, :7, t]], names, numbers) for t in range(8)]
    pyerrors.input.json.dump_to_json(pyerrors.Corr(slices), str(tmp_path / "x"))
    found = gn.read(tmp_path / "x.json.gz")
    np.testing.assert_allclose(found, np.r_[ROWS[0], ROWS[1, :7]])
    assert (found.replicas, found.configurations.tolist()) == ((12, 7), [*numbers[0], *numbers[1]])


def test_an_ensemble_refuses_other_configurations():
    first, second = (LabelledSamples.of(ROWS[i], Labels(np.arange(12) * (1 + i))) for i in (0, 1))
    gn.Correlator(first, tp=8, ensemble="A")
    with pytest.raises(gn.DataError, match=r"Row 1 .* is configuration 1, but here it is 2"):
        gn.Correlator(second, tp=8, ensemble="A")


@given(st.slices(12), st.slices(8))
def test_labels_follow_their_rows(rows, times):
    labelled = LabelledSamples.of(ROWS[0], Labels(np.arange(12), (5, 7)))
    found = pickle.loads(pickle.dumps(-labelled[rows, times]))
    np.testing.assert_array_equal(-found, ROWS[0][found.configurations][:, times])
    assert sum(found.replicas) == len(found)
    assert len(found.replicas) == max(len(set(found.configurations < 5)), 1)


def test_labelled_samples_are_ordinary_arrays():
    labelled = LabelledSamples.of(ROWS[0], Labels(np.arange(12), (5, 7)))
    assert type(labelled.mean(axis=0)) is type(labelled[0]) is np.ndarray
    assert isinstance(labelled.sum(), float)
    assert labelled.T.configurations is None
    assert str(gv.dataset.avg_data(labelled)) == str(gv.dataset.avg_data(ROWS[0]))
