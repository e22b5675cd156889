"""Imports run one way, including those inside functions."""

import ast
from graphlib import TopologicalSorter
from importlib.util import resolve_name

from helpers import ROOT


def test_no_files_import_each_other_in_a_circle():
    paths = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
        for path in (ROOT / "gvar_nevanlinna").rglob("*.py")
    }
    imported = {name: set() for name in paths}
    for name, path in paths.items():
        package = name if path.name == "__init__.py" else name.rpartition(".")[0]
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level:
                home = resolve_name("." * node.level + (node.module or ""), package)
                within = (f"{home}.{x.name}" for x in node.names)
                imported[name].update(x if x in paths else home for x in within)
    order = list(TopologicalSorter(imported).static_order())
    steps = ("data.measurement", "results.driver", "data.correlator", "storage.schema")
    places = [order.index(f"gvar_nevanlinna.{x}") for x in steps]
    assert places == sorted(places)
