"""Runs the examples of a page of the manual, today's or a release's."""

import doctest
import re
import shlex
from pathlib import Path

from symepi.cli import run

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    """The kind and the text of each block that can be run."""
    found = re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)
    return [(kind, code) for kind, code in found if kind in ("python", "toml", "console")]


def run_page(page, checker=None):
    """Blocks marked python, toml (saved under the name in their first line) and console are run in order."""
    names = {}
    for kind, code in blocks(page):
        if kind == "toml":
            Path(code.splitlines()[0].removeprefix("# ")).write_text(code, encoding="utf-8")
        elif kind == "console":
            for line in re.findall(r"^\$ symepi (.*)", code, re.M):
                assert run(shlex.split(line, comments=True)) == 0, line
        elif ">>>" in code:
            example = doctest.DocTestParser().get_doctest(code, names, page.name, str(page), 0)
            runner = doctest.DocTestRunner(checker, False, doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS)
            assert runner.run(example, clear_globs=False).failed == 0
            names = example.globs
        else:
            exec(code, names)
