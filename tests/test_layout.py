"""Imports run one way, including those inside functions. docs/development.md has the picture."""

import ast
from graphlib import TopologicalSorter
from importlib.util import resolve_name

from helpers import ROOT

PACKAGE = "gvar_nevanlinna"
CORE = {
    "_support": set(),
    "interpolation": set(),
    "problem": set(),
    "kernels": {"problem"},
    "engines": {"problem", "interpolation"},
    "data": {"problem"},
    "advice": {"problem", "engines", "data"},
    "results": {"problem", "interpolation", "kernels", "engines", "data", "advice"},
}
OUTER = {
    "io": set(),
    "storage": {"io"},
    "plot": set(),
    "mock": set(),
    "cli": {"io", "storage", "plot", "mock"},
}
ALLOWED = CORE | {name: {*CORE, *others} for name, others in OUTER.items()}
# `Correlator.fourier` is a released method of an input that gives a result.
BACKWARDS = (f"{PACKAGE}.data.correlator", f"{PACKAGE}.results.fourier")


def _files():
    return {
        ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
        for path in (ROOT / PACKAGE).rglob("*.py")
    }


def _imports():
    """For each module, all that it imports; of other packages only their names."""
    paths = _files()
    imported = {name: set() for name in paths}
    for name, path in paths.items():
        package = name if path.name == "__init__.py" else name.rpartition(".")[0]
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level:
                home = resolve_name("." * node.level + (node.module or ""), package)
                within = (f"{home}.{x.name}" for x in node.names)
                imported[name].update(x if x in paths else home for x in within)
            elif isinstance(node, ast.Import | ast.ImportFrom):
                names = [node.module] if hasattr(node, "module") else [x.name for x in node.names]
                imported[name].update(x.partition(".")[0] for x in names)
    imported[BACKWARDS[0]].remove(BACKWARDS[1])
    return imported


def _folder(module):
    return module.split(".")[1] if module.startswith(f"{PACKAGE}.") else None


def test_no_files_import_each_other_in_a_circle():
    order = list(TopologicalSorter(_imports()).static_order())
    steps = ("problem.problem", "data.measurement", "results.driver", "storage.schema")
    places = [order.index(f"{PACKAGE}.{x}") for x in steps]
    assert places == sorted(places)


def test_each_folder_imports_only_those_before_it():
    wrong = [
        (module, other)
        for module, imported in _imports().items()
        for other in imported
        if (own := _folder(module)) not in (None, "__main__")
        and _folder(other) not in {None, "_support", own, *ALLOWED[own]}
    ]
    assert not wrong


def test_problems_and_engines_work_on_floats_alone():
    of_gvars = {"gvar", "lsqfit", f"{PACKAGE}._support.gvars"}
    on_floats = {x: y for x, y in _imports().items() if _folder(x) in ("problem", "engines")}
    assert len(on_floats) > 40
    assert not [module for module, imported in on_floats.items() if imported & of_gvars]
