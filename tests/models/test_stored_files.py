"""Model files as users have them on disk. The files are never rewritten."""

from pathlib import Path

import pytest

import symepi as se

DATA = Path(__file__).parent / "data"


def stored(name):
    return se.load_model(DATA / f"{name}.toml").bind()


def test_compartments_with_a_start_and_rates_that_move():
    bound = stored("compartments")
    assert bound.replace(t=0).R0 == pytest.approx(0.3 * 1.2 * 0.2 / (0.21 * 0.11))
    assert se.integrate(bound, 0.01, 1)["R"][0] == pytest.approx(0.25)


def test_avoided_states():
    assert [stored("avoided").values[name] for name in ("b_SA", "b_SY")] == [0.25, 0.75]


def test_link_patterns_and_pauses():
    # An infection opens k links; its own comes back if one end recovers (2/3) and then loses immunity (1/5).
    assert stored("patterns").threshold == pytest.approx((1 + 1 + 0.5) / (10 - 1 + 2 / 15))


@pytest.mark.parametrize("name", ["compartments", "avoided", "patterns"])
def test_saving_keeps_all_that_was_read(name, tmp_path):
    se.save_model(stored(name), tmp_path / "again.toml")
    assert se.load_model(tmp_path / "again.toml").bind() == stored(name)
