"""Tables whose columns have roles."""

import ast
import re
import warnings

import gvar as gv
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gvar_nevanlinna as gn

TIMES = np.arange(12)
EXACT = np.cosh(0.4 * (TIMES - 6))


def samples(count=14, seed=0, shape=()):
    return EXACT * np.random.default_rng(seed).normal(1, 0.03, (*shape, count, len(TIMES)))


def written(path, rows, header="", separator=" "):
    lines = [separator.join(x if isinstance(x, str) else f"{x:.12g}" for x in row) for row in rows]
    path.write_text("\n".join(filter(None, [header, *lines])) + "\n")
    return path


def everything(path, **options):
    """Each correlator, by the keys that the error lists."""
    try:
        return [gn.read(path, **options)]
    except gn.DataError as error:
        if not (listed := re.search(r"one of (.*)\.$", str(error))):
            raise
    return [gn.read(path, key, **options) for key in ast.literal_eval(f"[{listed[1]}]")]


NAMES = {
    "time": ["t", "time", "T", "tau"],
    "configuration": ["cfg", "traj", "config", "run_no"],
    "source": ["src", "t0", "source"],
    "label": ["px", "mom", "channel", "which"],
    "value": ["re", "corr", "C(t)", "pion"],
    "imaginary": ["im", "Im(C)", "imag"],
    "ignored": ["note", "comment"],
}


@st.composite
def layouts(draw):
    extras = ["configuration", "source", "label", "imaginary", "ignored"]
    roles = ["time", "value", *draw(st.sets(st.sampled_from(extras)).map(sorted))]
    roles = [x for x in roles if x != "source" or "configuration" in roles]
    return {
        "roles": draw(st.permutations(roles)),
        "loops": draw(st.permutations(["time", "configuration", "source", "label"])),
        "names": {role: draw(st.sampled_from(NAMES[role])) for role in roles},
        "header": draw(st.sampled_from(["", "{}", "# {}", "# a title\n# columns: {}"])),
        "separator": draw(st.sampled_from([" ", "\t", ",", ";", "   "])),
        "labels": draw(st.sampled_from([(0, 1, 2), ("pi", "rho"), (0.05, 0.1), (-1, 1)])),
        "step": draw(st.sampled_from([1, 1, 0.25])),
        "seed": draw(st.integers(0, 99)),
    }


def long_rows(layout):
    """The rows of one ensemble, and its correlators."""
    roles, loops = layout["roles"], layout["loops"]
    if "configuration" not in roles:  # only their order tells the configurations apart
        loops = ["configuration", *(x for x in loops if x != "configuration")]
    labels = layout["labels"][: None if "label" in roles else 1]
    sizes = {
        "label": len(labels),
        "source": 1 + ("source" in roles),
        "configuration": 14,
        "time": 12,
    }
    values = samples(seed=layout["seed"], shape=(len(labels), sizes["source"]))
    values *= np.arange(1, len(labels) + 1)[:, None, None, None]
    noise, rows = np.random.default_rng(1).normal(0, 0.01, values.shape) * values, []
    for numbers in np.ndindex(*(sizes[x] for x in loops)):
        at = dict(zip(loops, numbers, strict=True))
        place = tuple(at[x] for x in sizes)
        cells = {
            "time": at["time"] * layout["step"],
            "configuration": 1000 + 10 * at["configuration"],
            "source": 6 * at["source"],
            "label": labels[at["label"]],
            "value": values[place],
            "imaginary": noise[place],
            "ignored": "ok",
        }
        rows.append([cells[x] for x in roles])
    return rows, values.mean(axis=1)


@settings(max_examples=150)
@given(layouts())
def test_one_ensemble_in_any_layout_reads_back_or_asks(tmp_path_factory, layout):
    (rows, expected), roles, separator = long_rows(layout), layout["roles"], layout["separator"]
    header = layout["header"].format(separator.join(layout["names"][x] for x in roles))
    path = written(tmp_path_factory.getbasetemp() / "table.dat", rows, header, separator)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The times in")
        np.testing.assert_allclose(
            everything(path, columns=roles, layout="numbers"), expected, 1e-9
        )
        try:
            found = everything(path, layout="numbers")
        except gn.DataError as error:
            found = str(error)
    is_named = header and not {"run_no", "which", "pion"} & set(layout["names"].values())
    if isinstance(found, str):
        assert (bool(is_named), "--columns" in found) == (False, True), found
    elif len(found) == len(expected):
        np.testing.assert_allclose(found, expected, 1e-9)
    else:
        # Without names, sources are kept apart as labels are, and noise may be kept as a value.
        assert not header or not is_named
        kept = np.array([x for x in found if np.all(x > 0)])
        np.testing.assert_allclose(kept.mean(axis=0), expected.mean(axis=0), 1e-9)


CELLS = st.sampled_from(
    ["0", "1", "2", "3", "-1", "0.5", "1.25", "1e-3", "nan", "a", "t", "err", "1.0(1)", ""]
)


@settings(max_examples=300)
@given(
    st.integers(1, 6).flatmap(
        lambda n: st.lists(st.lists(CELLS, min_size=n, max_size=n), max_size=9)
    ),
    st.sampled_from([" ", ","]),
    st.sampled_from([None, "rows", "indexed", "long", "mean_error", "time", "frequency", "tagged"]),
    st.sampled_from([None, None, "time,value", "value,error", "label,time,samples", "1=source"]),
)
def test_any_table_gives_numbers_or_an_error_of_ours(
    tmp_path_factory, rows, separator, layout, columns
):
    path = written(tmp_path_factory.getbasetemp() / "any.dat", rows, separator=separator)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gn.ReliabilityWarning)
        try:
            outcome = everything(path, layout=layout, columns=columns)
        except gn.DataError as error:
            outcome = str(error)
    assert "damaged" not in outcome if isinstance(outcome, str) else len(outcome)


def with_summary(rows, error):
    return np.c_[TIMES, rows.mean(axis=0), error, rows.T]


@pytest.mark.parametrize("kind", ["configurations", "jackknife", "bootstrap"])
def test_the_errors_show_the_kind_of_samples(tmp_path, kind):
    rows, rng = samples(40), np.random.default_rng(0)
    error = rows.std(axis=0, ddof=1) / 40**0.5
    given = {
        "configurations": rows,
        "jackknife": (rows.sum(axis=0) - rows) / 39,
        "bootstrap": rows[rng.integers(40, size=(200, 40))].mean(axis=1),
    }[kind]
    found = gn.read(written(tmp_path / "x.dat", with_summary(given, error)))
    np.testing.assert_allclose(found, given)
    corr = gn.Correlator(found * 1.0, tp=12, binsize=1)
    assert corr.sampling == kind
    np.testing.assert_allclose(corr.data[0].sdev, error[0], 0.2)
    assert gn.Correlator(found, tp=12, sampling="jackknife", binsize=1).sampling == "jackknife"


def test_errors_that_fit_no_kind_of_samples_raise_a_doubt(tmp_path):
    path = written(tmp_path / "x.dat", with_summary(rows := samples(40), 0.33 * rows.std(axis=0)))
    with pytest.warns(gn.ReliabilityWarning, match="errors are 2.1 times theirs"):
        gn.read(path)


def test_a_mean_without_an_error_is_no_sample(tmp_path):
    path = written(tmp_path / "x.dat", np.c_[TIMES, (rows := samples()).mean(axis=0), rows.T])
    np.testing.assert_allclose(gn.read(path), rows)


@pytest.mark.parametrize("header", ["", "# mom t C err relerr"])
def test_labels_of_means_become_keys(tmp_path, header):
    means, errors = samples(3) * [[1], [2], [3]], samples(3, seed=1) / 100
    rows = [[p, t, x, errors[p, t], errors[p, t] / x] for (p, t), x in np.ndenumerate(means)]
    found = everything(written(tmp_path / "x.dat", rows, header))
    np.testing.assert_allclose([gv.mean(found), gv.sdev(found)], [means, errors])


def test_rows_of_configurations_with_labels_sources_and_a_remark(tmp_path):
    values = samples(shape=(2, 2))
    rows = [
        [cfg, ("pi", "rho")[i], 8 * j, *values[i, j, cfg], "a remark" * (cfg == 3)]
        for j in range(2)
        for cfg in range(14)
        for i in range(2)
    ]
    header = ",".join(["cfg", "channel", "src", *(f"t{t}" for t in TIMES), "note"])
    path = written(tmp_path / "x.csv", rows, header, ",")
    np.testing.assert_allclose(gn.read(path, "channel=rho"), values[1].mean(axis=0))


@pytest.mark.parametrize("header", ["", "# px channel t re im"])
def test_labels_in_a_folder_are_never_joined(tmp_path, header):
    values = samples(shape=(3,))
    for cfg in range(14):
        rows = [[0, i, t, x, 0] for i in range(3) for t, x in enumerate(values[i, cfg])]
        written(tmp_path / f"conf{cfg}.dat", rows, header)
    np.testing.assert_allclose(everything(tmp_path), values)


def test_files_that_differ_in_a_constant_column_are_not_stacked(tmp_path):
    for number, row in enumerate(samples()):
        written(tmp_path / f"file{number}.dat", [[number % 2, t, x] for t, x in enumerate(row)])
    with pytest.raises(gn.DataError, match=r"Column 1 is the same within each file.*1=source"):
        gn.read(tmp_path)
    np.testing.assert_allclose(gn.read(tmp_path, columns="1=source"), samples())


def test_a_header_in_a_comment_keeps_the_keys_by_number_and_a_title_is_none(tmp_path):
    rows = [[c, t, x, 2 * x, 3 * x] for c, row in enumerate(samples()) for t, x in enumerate(row)]
    path = written(tmp_path / "x.dat", rows, "# 1:cfg 2:t 3:pion 4:kaon 5:omega")
    np.testing.assert_allclose(
        [gn.read(path, x) for x in ("omega", "column5")], [3 * samples()] * 2
    )
    path = written(tmp_path / "y.dat", np.c_[EXACT, EXACT / 100], "# time series")
    np.testing.assert_allclose(gv.sdev(gn.read(path)), EXACT / 100)


def test_two_columns_under_a_comment_are_correlators_or_the_parts_of_one(tmp_path):
    times, values = np.tile(TIMES, 14), samples().ravel()
    path = written(tmp_path / "x.dat", np.c_[times, values, values / 3], "# t a b")
    for options in ({"key": "b"}, {"part": "imag"}):
        np.testing.assert_allclose(gn.read(path, **options), samples() / 3)
    written(path, np.c_[times, values, values - np.tile(EXACT, 14)], "# t a b")
    np.testing.assert_allclose(gn.read(path), samples())


def test_times_in_other_units_moving_sources_remarks_and_weights(tmp_path):
    path, rng = tmp_path / "x.dat", np.random.default_rng(0)
    means = gn.read(written(path, np.c_[TIMES, 0.09 * TIMES, EXACT, EXACT / 100]))
    np.testing.assert_allclose(gv.mean(means), EXACT)
    values, places = samples(shape=(2,)), [rng.choice(24, 2, replace=False) for _ in range(14)]
    rows = [[c, places[c][j], t, x, "ok"] for (j, c, t), x in np.ndenumerate(values)]
    rows[5][-1] = "a slow solve"
    np.testing.assert_allclose(gn.read(written(path, rows)), values.mean(axis=0))
    rows = [[c, 2 * c + j, t, x] for (j, c, t), x in np.ndenumerate(values)]
    with pytest.raises(gn.DataError, match="columns='1=configuration,2=source'"):
        gn.read(written(path, rows))
    found = gn.read(path, columns="1=configuration,2=source")
    np.testing.assert_allclose(found, values.mean(axis=0))
    rows = [[c, t, x, 1 + c / 100] for (c, t), x in np.ndenumerate(samples())]
    with pytest.raises(gn.DataError, match="one of 'C', 'weight'"):
        gn.read(written(path, rows, "cfg t C weight"))


def test_a_spectrum_is_not_taken_for_a_correlator(tmp_path):
    rows = np.c_[0.1 + 0.07 * TIMES, EXACT, EXACT / 100]
    path = written(tmp_path / "x.dat", rows, "# Energy Rho Stat")
    with pytest.raises(gn.DataError, match=r"no Euclidean correlator.*layout='rows'"):
        gn.read(path)
    np.testing.assert_allclose(gn.read(path, layout="rows"), rows)


def test_bins_in_frequency_are_averaged(tmp_path):
    w, rng = np.pi * np.arange(1, 16, 2) / 10, np.random.default_rng(0)
    bins = 1 / (0.5 - 1j * w) + rng.normal(0, 1e-3, (30, 8, 2)) @ [1, 1j]
    for number, row in enumerate(bins):
        written(tmp_path / f"bin{number}.dat", np.c_[w, row.real, row.imag])
    data = gn.read(tmp_path)
    assert data.nconfig == 30
    np.testing.assert_allclose(gv.mean(data.real) + 1j * gv.mean(data.values), bins.mean(axis=0))
    np.testing.assert_allclose(gv.sdev(data.values), bins.imag.std(axis=0, ddof=1) / 30**0.5)


def test_one_column_asks_for_the_number_of_times(tmp_path):
    path = written(tmp_path / "x.dat", samples().reshape(-1, 1))
    with pytest.raises(gn.DataError, match="--ntimes 12"):
        gn.read(path)
    np.testing.assert_allclose(gn.read(path, ntimes=12), samples())
    with pytest.raises(gn.DataError, match="must divide"):
        gn.read(path, ntimes=11)
    weights = np.random.default_rng(0).normal(1, 0.1, (60, 1))
    np.testing.assert_allclose(gn.read(written(path, weights)), weights)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ("time,colour", "'colour' is no role"),
        ("time,value,error,error", "4 roles for 3 columns"),
        ({"mass": "label"}, "no column 'mass'"),
        ("time,time,value", "at most one axis"),
    ],
)
def test_wrong_roles_get_a_message(tmp_path, columns, message):
    with pytest.raises(gn.DataError, match=message):
        gn.read(written(tmp_path / "x.dat", np.c_[TIMES, EXACT, EXACT / 100]), columns=columns)
