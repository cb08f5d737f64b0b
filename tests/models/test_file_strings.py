"""Greek keys get their quotes, and nothing else in a model file changes."""

import tomllib

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import symepi as se

PIECES = ["\n", "R0 = 3", "β = 1", " ", "#", '"', "'", '\\"', "\\\\", "\\\n", '""', "''"]


def loaded(text, folder):
    (folder / "model.toml").write_text(f'format = 1\ndisease = "SIS"\n{text}\n', encoding="utf-8")
    return se.load_model(folder / "model.toml")


@settings(max_examples=200)
@given(st.sampled_from(['"', "'", '"""', "'''"]), st.lists(st.sampled_from(PIECES), max_size=6).map("".join))
@example('"""', "SIS\nR0 = 3")
@example("'''", "\nβ = 1'")
def test_a_string_is_read_as_toml_reads_it(tmp_path_factory, quote, inside):
    line = f"name = {quote}{inside}{quote}"
    try:
        (name,) = tomllib.loads(line).values()
    except ValueError:
        return
    file = loaded(f'{line}\n# it\'s """ open\n[parameters]\nλ = 2', tmp_path_factory.getbasetemp())
    assert (file.name, file.parameters) == (name, {"lam": 2})


@pytest.mark.parametrize(
    "text", ["[parameters]\n  λ=2\n'δ' = 1", "parameters = { λ = 2, δ = 1 }", "parameters.λ = 2\nparameters.δ = 1"]
)
def test_a_greek_key_loads_wherever_a_key_may_stand(text, tmp_path):
    assert loaded(text, tmp_path).parameters == {"lam": 2, "delta": 1}
