"""Random diseases and link rules for hypothesis."""

from typing import NamedTuple

from hypothesis import strategies as st

import symepi as se

RATES = st.sampled_from(["a", "b", "2*a", "a*(1 + b)", "b/3", "0.5", "a^2"])


class RuleSet(NamedTuple):
    disease: list
    links: list


@st.composite
def rule_sets(draw, verbs=("cut", "link", "rewire")):
    states = ["S", "I", *draw(st.lists(st.sampled_from(["E", "R", "Q1"]), max_size=2, unique=True))]
    state = st.sampled_from(states)
    disease = ["S + I -> I + I: beta", *(f"I -> {other}: {draw(RATES)}" for other in states[2:])]
    for _ in range(draw(st.integers(0, 3))):
        source, target = draw(st.permutations(states))[:2]
        partner = draw(st.one_of(st.just(""), state.map(" + {}".format)))
        disease.append(f"{source}{partner} -> {target}{partner}: {draw(RATES)}")
    links = []
    for verb in draw(st.lists(st.sampled_from(verbs), max_size=3)):
        first, second = draw(state), draw(state)
        result = f" -> {first}-{draw(state)}" if verb == "rewire" else ""
        links.append(f"{verb} {first}-{second}{result}: {draw(RATES)}")
    return RuleSet(disease, links)


def disease(rules, **options):
    """From rules with "; " between them."""
    return se.Disease(*rules.split("; "), **options)
