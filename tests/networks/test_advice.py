"""The first advice in each message works as it stands, in Python and on the command line."""

import ast
import json
import re
import shlex

import pytest

import symepi as se
from symepi.cli import run

CASES = [
    ("1 2 1\n1 3 0\n2 3 1\n3 4 1", {}, (4, 3)),
    ("20 1 2\n40 2 3\n60 1 2\n80 3 1", {}, (3, 3)),
    ("2024-01-05,x,1,2\n2024-01-06,y,2,3", {}, (3, 2)),
    ("2024-01-05 08:00:20 1 2\n2024-01-05 08:00:40 1 2", {"weight": "weight", "step": 20}, (2, 1)),
    ("1 2 3 4\n2 3 5\n4 5", {}, (5, 6)),
    ("1 2\n2 3 4\n4 5", {}, (5, 4)),
    ("Caller,Callee\nann,bob\nbob,cy", {}, (3, 2)),
    ("1 2\n2 3\n3 4\nNA 5", {}, (5, 3)),
    ("a,b,weight\n1,2,-1\n2,3,1", {}, (3, 2)),
    ("t,i,j\n20,1,2\nlater,2,3", {"skip": 1, "columns": "time a b"}, (3, 2)),
    ("a;b;weight\n1;2;1.250", {"weight": "weight"}, (2, 1)),
    ("t i j\n20 1 2\n40 2 3", {"weight": "weight"}, (3, 2)),
    ("time,a,b\n1/2/2024,1,2\n2/2/2024,2,3", {"weight": "weight", "step": 60}, (3, 2)),
    ("# timestamp,user_a,user_b,rssi\n0,0,-1,0\n0,1,-2,-85\n0,2,3,-70\n300,2,-1,0\n300,3,-2,-90", {}, (4, 1)),
    ("1\tsales\n2\tsales\n3\tlab\n4\tlab", {}, (6, 4)),
    ("user,female\n10,0\n11,1\n12,0\n13,0", {}, (6, 4)),
    ("id,age\n1,31\n2,45\n3,27", {}, (6, 3)),
    ("".join(f"{n} {n % 3}\n" for n in range(30)), {}, (30, 27)),
    ("A,B,C,D\n5,2,0,1\n1,3,1,0\n0,1,4,1\n1,0,7,2", {}, (4, 4)),
]
OPTION = r"\w+=('[^']*'|[\d.]*\d)"


@pytest.mark.parametrize(("text", "options", "counts"), CASES)
def test_in_python(text, options, counts, tmp_path):
    (path := tmp_path / "links").write_text(text)
    with pytest.raises((se.SymepiError, se.SymepiWarning)) as complaint:
        se.read_network(path, **options)
    name, _, value = re.search(OPTION, str(complaint.value))[0].partition("=")
    network = se.read_network(path, **options | {name: ast.literal_eval(value)})
    assert (network.size, len(network.edges)) == counts


@pytest.mark.parametrize(("text", "options", "counts"), CASES)
def test_on_the_command_line(text, options, counts, tmp_path, capsys, monkeypatch):
    def simulate(bound, *arguments, network, **options):
        return [network.size, len(network.edges)]

    monkeypatch.setattr(se, "simulate", simulate)
    (path := tmp_path / "links").write_text(text)
    command = ["simulate", "rewiring-sis", "beta=1", "gamma=1", "w=1", "--json", "--network", str(path)]
    command += [f"--{name}={value}" for name, value in options.items()]
    run(command)
    assert run(command + shlex.split(re.search("--" + OPTION, capsys.readouterr().err)[0])) == 0
    assert tuple(json.loads(capsys.readouterr().out)) == counts
