"""In a CSV, numbers are numbers and text is text."""

import codecs
import io
import math
from decimal import Decimal
from fractions import Fraction

import mpmath
import numpy as np
import pandas as pd
import pytest
import sympy as sp

import symepi as se
from symepi.cli import run

SIS = se.WellMixed(se.SIS).bind(N=50, lam=0.5, delta=1, k=4)


def written(cells, path):
    """The table of a sweep whose analysis returns `cells`, which must be the same once the sweep is read back."""
    result = se.sweep(lambda b: cells, SIS, k=["1/3"], output=path)
    assert se.load(path).to_csv() == result.to_csv() == path.read_bytes().decode("utf-8-sig")
    return pd.read_csv(path)


def test_numbers_are_numbers(tmp_path):
    numbers = [Fraction(-1, 3), sp.Rational(2, 7), -math.inf, mpmath.mpf("-3.5e18"), Decimal("-2.50"), -(10**30)]
    numbers += [np.longdouble(-3), np.float32(0.5), se.absorption_time(SIS, digits=30)]
    frame = written({f"n{n}": number for n, number in enumerate(numbers)}, tmp_path / "numbers.csv")
    assert set(frame.dtypes) == {np.dtype(float)}
    assert frame.iloc[0].tolist() == pytest.approx([1 / 3, *map(float, numbers)], rel=1e-15)
    assert se.load(tmp_path / "numbers.csv")["n0"].tolist() == [-1 / 3]


def test_text_is_text(tmp_path):
    guarded = ["=1+1", " =A1", "@me", "-inf", "-3.5e+18", "1/3", "007", "1.10", "2020-03-01", "NA", "true"]
    plain = ["λ", "a,b", 'say "no"', "two\nlines", "one\rline", "2 strains"]
    frame = written({f"t{n}": text for n, text in enumerate(guarded + plain)} | {"=x": 1}, path := tmp_path / "t.csv")
    assert frame.iloc[0].tolist() == [1 / 3, *(f"'{text}" for text in guarded), *plain, 1]
    assert frame.columns[-1] == "'=x" and path.read_bytes().startswith(codecs.BOM_UTF8)
    assert se.load(path).to_pandas().iloc[0].tolist() == [1 / 3, *guarded, *plain, 1]


@pytest.mark.parametrize(
    "line",
    [
        "sweep mixed-sis N=200 delta=1 k=4 lam=0:1:4",
        "simulate mixed-sir N=9 lam=1/3 delta=1 k=4 --t 20 --seed 1 --engine reference --csv",
    ],
)
def test_the_command_line_prints_numbers(line, capsys):
    assert run(line.split()) == 0
    frame = pd.read_csv(io.StringIO(capsys.readouterr().out))
    assert len(frame) >= 4 and {dtype.kind for dtype in frame.dtypes} <= set("if")
