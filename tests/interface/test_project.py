"""The manual's examples, the derivations, and the shape of the package."""

import ast
import re
import runpy

import networkx as nx
import pytest
from manual import PAGES, ROOT, run_page

import symepi as se

LAYERS = [
    ("__main__",),
    ("cli",),
    ("figures", "reports"),
    ("plot",),
    ("saved", "summary"),
    ("crosscheck", "fitting", "sweeps"),
    ("simulation",),
    ("markov",),
    ("dynamics",),
    ("models",),
    ("networks", "solvers"),
    ("symbolic", "tables"),
    ("compiling",),
    ("display", "progress", "disk", "memory"),
    ("errors", "version"),
]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_manual_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_page(page)
    for target in re.findall(r"\]\(([^)#:]+)[)#]", page.read_text(encoding="utf-8")):
        assert (page.parent / target).exists(), target


@pytest.mark.parametrize("script", sorted((ROOT / "derivations").glob("*.py")), ids=lambda script: script.stem)
def test_a_derivation_arrives(script, capsys):
    runpy.run_path(str(script), run_name="__main__")
    assert "\\" in capsys.readouterr().out


def test_every_public_name_loads_and_is_in_the_manual():
    reference = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    for name in se.__all__:
        assert getattr(se, name) is not None
        assert re.search(rf"`{name}\b", reference), name


def test_imports_run_one_way():
    depth = {name: n for n, names in enumerate(LAYERS) for name in names}
    for file in set((ROOT / "symepi").rglob("*.py")) - {ROOT / "symepi" / "__init__.py"}:
        own = file.relative_to(ROOT / "symepi").parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and (node.module or "").startswith("symepi"):
                for other in node.module.split(".")[1:2] or [alias.name for alias in node.names]:
                    assert other == own or depth[other] > depth[own], f"{file} imports {other}"


def test_no_modules_import_each_other_in_a_circle():
    files = {".".join(file.relative_to(ROOT).with_suffix("").parts): file for file in (ROOT / "symepi").rglob("*.py")}
    files = {name.removesuffix(".__init__"): file for name, file in files.items()}
    graph = nx.DiGraph()
    for name, file in files.items():
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module in files:
                for inner in (f"{node.module}.{alias.name}" for alias in node.names):
                    graph.add_edge(name, inner if inner in files else node.module)
    assert graph.number_of_edges() > len(files) and not list(nx.simple_cycles(graph))
