"""A report as one HTML file. Formulas and plots are SVG outlines, so it needs no script, font or network."""

import base64
import io
import re
from collections.abc import Mapping
from html import escape
from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.mathtext import MathTextParser

from symepi.disk import write_text
from symepi.display import Table
from symepi.plot.style import typesetting
from symepi.reports.content import Block, Code, Items, Maths, Picture
from symepi.symbolic.latex import aligned

_STYLE = """
body { font: 16px/1.5 Georgia, serif; color: #111; background: #fff }
body { max-width: 52rem; margin: 2rem auto; padding: 0 1rem }
h1 { font-size: 1.7rem; line-height: 1.2 } h2 { font-size: 1.2rem; margin-top: 2rem; border-bottom: 1px solid #ccc }
table { border-collapse: collapse; margin: 1rem 0; font: 14px/1.4 sans-serif }
caption { text-align: left; font-style: italic }
th, td { text-align: left; padding: .2rem 1.2rem .2rem 0; border-bottom: 1px solid #e4e4e4 }
pre { background: #f4f4f4; padding: .7rem; font-size: 13px; white-space: pre-wrap; overflow-wrap: anywhere }
figure { margin: 1.5rem 0 } figure img { max-width: 100% } figcaption, summary { font-size: 14px; color: #444 }
.wide { overflow-x: auto } .wide caption { min-width: 30rem }
.maths { display: grid; grid-template-columns: auto 1fr; gap: .7rem .4rem; align-items: baseline; margin: 1rem 0 }
.maths > :nth-child(odd) { text-align: right }
"""
_FONT = FontProperties(size=13, math_fontfamily="cm")


def _data(figure: Figure) -> str:
    out = io.BytesIO()
    with typesetting:
        figure.savefig(out, format="svg", transparent=True, metadata={"Date": None, "Creator": None})
    return "data:image/svg+xml;base64," + base64.b64encode(out.getvalue()).decode()


def _for_mathtext(source: str) -> str:
    """matplotlib typesets a subset of LaTeX, with no environments and no sized brackets."""

    def stacked(match: re.Match[str]) -> str:
        *rows, last = (row.replace("&", r"\quad") for row in match[1].split("\\\\"))
        for row in reversed(rows):
            last = rf"\genfrac{{}}{{}}{{0}}{{0}}{{{row}}}{{{last}}}"
        return rf"\left\{{{last}\right."

    count = 1
    while count:
        source, count = re.subn(r"\\begin\{cases\}((?:(?!\\begin).)*?)\\end\{cases\}", stacked, source)
    return re.sub(r"\\Big[lr]", "", source).replace(r"\frac", r"\dfrac").replace(r"\text{", r"\mathrm{")


def _formula(source: str) -> str:
    text = f"${_for_mathtext(source)}$"
    try:
        with typesetting:
            width, height, depth, *_ = MathTextParser("path").parse(text, dpi=72, prop=_FONT)
    except (ValueError, RecursionError):
        return f"<code>{escape(source)}</code>"
    figure = Figure(figsize=((width + 2) / 72, (height + 2) / 72))
    figure.text(1 / (width + 2), (depth + 1) / (height + 2), text, fontproperties=_FONT)
    return f'<img alt="{escape(source)}" style="vertical-align: {-depth - 1:.1f}pt" src="{_data(figure)}">'


def _maths(block: Maths) -> str:
    cells = []
    for left, right in block.lines:
        first, *more = right.split(" \\\\\n&")
        cells += [
            _formula(left),
            _formula("=" + first),
            *(cell for line in more for cell in ("", _formula(line))),
        ]
    grid = "".join(f"<div>{cell}</div>" for cell in cells)
    source = f"<details><summary>LaTeX</summary><pre>{escape(aligned(block.lines))}</pre></details>"
    return f'<div class="wide"><div class="maths">{grid}</div></div>{source}'


def _html(block: Block) -> str:
    match block:
        case Table():
            return f'<div class="wide">{block.to_html()}</div>'
        case Items(texts):
            return f"<ul>{''.join(f'<li>{escape(text)}</li>' for text in texts)}</ul>"
        case Maths():
            return _maths(block)
        case Picture(figure, caption):
            image = f'<img alt="{escape(caption)}" src="{_data(figure)}">'
            return f"<figure>{image}<figcaption>{escape(caption)}</figcaption></figure>"
        case Code(text):
            return f"<pre>{escape(text)}</pre>"
    return f"<p>{escape(block)}</p>"


def write_html(file: Path, title: str, sections: Mapping[str, list[Block]]) -> None:
    lines = [
        '<!doctype html><html lang="en"><head><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{escape(title)}</title><style>{_STYLE}</style></head><body><h1>{escape(title)}</h1>",
    ]
    for heading, blocks in sections.items():
        lines += [f"<h2>{heading}</h2>", *map(_html, blocks)]
    write_text(file, "\n".join([*lines, "</body></html>\n"]))
