"""The manual's examples, the derivations, and the shape of the package."""

import ast
import doctest
import re
import runpy
import shlex
from pathlib import Path

import pytest

import symepi as se
from symepi.cli import run

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
LAYERS = [
    ("__main__",),
    ("cli",),
    ("figures", "reports"),
    ("plot",),
    ("saved", "summary"),
    ("crosscheck", "sweeps"),
    ("simulation",),
    ("markov",),
    ("dynamics",),
    ("models",),
    ("networks", "solvers"),
    ("symbolic",),
    ("display", "progress", "disk", "memory", "compiling"),
    ("errors", "version"),
]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_manual_runs(page, tmp_path, monkeypatch):
    """Blocks marked python, toml (saved under the name in their first line) and console are run in order."""
    monkeypatch.chdir(tmp_path)
    text, names = page.read_text(encoding="utf-8"), {}
    for kind, code in re.findall(r"^```(\w+)\n(.*?)^```", text, re.M | re.S):
        if kind == "toml":
            Path(code.splitlines()[0].removeprefix("# ")).write_text(code, encoding="utf-8")
        elif kind == "console":
            for line in re.findall(r"^\$ symepi (.*)", code, re.M):
                assert run(shlex.split(line, comments=True)) == 0, line
        elif kind == "python" and ">>>" in code:
            example = doctest.DocTestParser().get_doctest(code, names, page.name, str(page), 0)
            runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS)
            assert runner.run(example, clear_globs=False).failed == 0
            names = example.globs
        elif kind == "python":
            exec(code, names)
    for target in re.findall(r"\]\(([^)#:]+)[)#]", text):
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
