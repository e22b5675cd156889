"""Every example of the README, the docs and examples/ runs."""

import contextlib
import io
import re
import runpy
import shlex
import subprocess
import sys

import pytest
from matplotlib import pyplot

import gvar_nevanlinna as gn
from gvar_nevanlinna.cli import main
from helpers import ROOT, require_module

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# The measurements of the other studies have tests of their own.
STUDIES = "densities covariances edges certified tails estimates further_towers next_steps"
STUDIES += " limits limit_invariance limit_thresholds limit_states chains gamma_method"
STUDIES += " signed whole_axis known_states physical physical_others physical_seeds"
STUDIES += " physical_averages physical_asymptotic"
# For each script: its arguments, a part of its output, and what it needs.
SCRIPTS = {
    "a_mu": ("", "certified", ["shared"]),
    "band_widths": ("", "R-ratio, boson, lens over disc", []),
    "benchmark": ("--quick", "jobs leave", ["shared", "green_ac"]),
    "benchmark_bounds": ("--quick", "HLT, 2 sigma", ["shared", "lsdensities"]),
    "benchmark_fredipy": ("--quick", "fredipy, width 0", ["fredipy"]),
    "calibrate": (
        f"{STUDIES} --scale 0 --first-seed 24 --workers 1 --figure x.png",
        "Certified bounds",
        ["pyerrors"],
    ),
    "inclusive": ("--ensembles 1 --momenta 1 --workers 1", "rate", []),
    "integrals": ("--cases 1 --limits 1 --kernels propagator", "propagator | limit", []),
    "long_distance": ("--ensembles 1", "improved bounding", []),
    "rho_shift": ("--ensembles 1", "within 2 sigma", []),
    "sp4": ("x.png", "median error over that of HLT", ["shared"]),
    "oscillator": ("--chains 2 --length 2000", "binsize=None", []),
    **{path.stem: ("x.png", "wrote x.png", []) for path in ROOT.glob("examples/figure_*.py")},
    "figure_first_steps": ("x.png", "wrote x.png", ["shared"]),
}
SLOW = {"benchmark", "benchmark_bounds", "calibrate", "figure_analysis", "figure_flagships"}
# These start processes, or change the state of their peers.
IN_OWN_PROCESS = {"benchmark", "benchmark_bounds"}
# These pages are run by the scripts that make their figures.
FIGURED = {"analysis", "flagships"}
RUN_ELSEWHERE = {"campaign", "paper_models", "page_figure", "public_data", "vector_mock"}


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


@pytest.mark.parametrize(
    "page",
    [x for x in PAGES if (blocks(x, "python") or blocks(x, "console")) and x.stem not in FIGURED],
    ids=lambda x: x.name,
)
def test_page(page, tmp_path, monkeypatch, request):
    """Python blocks run as one script; `console` blocks are commands of ours."""
    code, commands = "\n".join(blocks(page, "python")), "".join(blocks(page, "console"))
    for name in ("etas.data", "etas-Ds.h5", "etab.h5"):
        if name in code + commands:
            (tmp_path / name).symlink_to(request.getfixturevalue("shared") / "hpqcd" / name)
    monkeypatch.chdir(tmp_path)
    with contextlib.redirect_stdout(io.StringIO()) as output:
        exec(compile(code, str(page), "exec"), {"__name__": "__main__"})
        for command in re.findall(r"^\$ gvar-nevanlinna (.*)", commands, re.M):
            assert main(shlex.split(command)) == 0
    pyplot.close("all")
    assert output.getvalue()


@pytest.mark.parametrize(
    "name", [pytest.param(x, marks=[pytest.mark.slow] * (x in SLOW)) for x in sorted(SCRIPTS)]
)
def test_script(name, tmp_path, request, monkeypatch, capsys):
    arguments, expected, needs = SCRIPTS[name]
    for need in needs:
        request.getfixturevalue(need) if need == "shared" else require_module(need)
    command = [str(ROOT / f"examples/{name}.py"), *arguments.split()]
    monkeypatch.chdir(tmp_path)
    if name in IN_OWN_PROCESS:
        done = subprocess.run([sys.executable, *command], capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        assert expected in done.stdout
    else:
        monkeypatch.setattr(sys, "argv", command)
        runpy.run_path(command[0], run_name="__main__")
        assert expected in capsys.readouterr().out


def test_no_script_is_forgotten():
    assert {path.stem for path in ROOT.glob("examples/*.py")} == set(SCRIPTS) | RUN_ELSEWHERE


def test_links_lead_somewhere():
    for page in PAGES:
        text = page.read_text(encoding="utf-8")
        for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
            target = page.parent / name if name else page
            assert target.exists(), f"{page.name} links to {name}"
            if anchor:
                titles = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8").lower(), re.M)
                anchors = [re.sub(r"[^\w -]", "", x).replace(" ", "-") for x in titles]
                assert anchor in anchors, f"{page.name} links to {name}#{anchor}"


def test_reference_names_every_export():
    text = (ROOT / "docs/reference.md").read_text(encoding="utf-8")
    names = [
        *gn.__all__,
        *gn.mock.__all__,
        *gn.kernels.__all__,
        *gn.plot.__all__,
        *gn.interpolation.__all__,
    ]
    assert [name for name in names if not re.search(rf"`(\w+\.)?{name}\b", text)] == []


def test_import_has_no_side_effects():
    code = (
        "import sys, threading, gvar; before = len(gvar.gvar.cov); from gvar_nevanlinna import *;"
        "print(len(gvar.gvar.cov) - before, 'matplotlib' in sys.modules, threading.active_count())"
    )
    output = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert output.stdout.split() == ["0", "False", "1"]
