"""Rates that move together with weights, pauses and timed contacts, which takes a compilation of its own."""

from collections import Counter

import numpy as np
from full_graph_chain import FullChain, fit, marked, marked_moves, simulated_census, with_pauses
from network_cases import ENGINES, SIS, WEIGHTED, declared

import symepi as se
from symepi.networks import Contacts


@ENGINES
def test_rates_that_read_states_follow_the_full_chain(engine):
    disease = se.Disease("S + I -> I + I: 3/(1 + 6*I)", "I -> S: 0.6")
    bound = se.AdaptiveNetwork(disease, "pause S-I: 8*I^2", "resume S-*: 2*step(0.4 - I)").bind()
    rules = SIS | {("meet", "S", "I", "I"): lambda states: 3 / (1 + 6 * states.count("I") / 4)}
    rules |= {("pause", "S", "I"): lambda states: 8 * (states.count("I") / 4) ** 2}
    rules |= {("resume", "S", q): lambda states: 2 * (states.count("I") < 2) for q in "SI"}
    runs = se.simulate(bound, 1, 20_000, [1], network=WEIGHTED, weight=True, seed=1, engine=engine, points=3)
    law = FullChain(marked_moves(rules), marked("SISS", WEIGHTED)).law(1, with_pauses("SI"))
    assert fit(simulated_census(runs), law) > 1e-3


@ENGINES
def test_a_rate_in_time_is_summed_over_the_contacts_of_a_replay(engine):
    meetings = Contacts.from_intervals(3, [(0, 1), (1, 2), (0, 1)], [0, 1, 2], [1, 2, 3])
    bound = declared({("meet", "S", "I", "I"): "t/10"})
    events = se.simulate(bound, 5, 20_000, [0], network=meetings, seed=1, engine=engine, history=True).history.events
    seen = Counter(events["time"][events["node"] == 1].astype(int).tolist())
    escaped = np.exp(-np.cumsum([0, 0.05, 0.25, 0.35]))
    law = dict(zip([0, 2, 3, None], -np.diff(escaped, append=0), strict=True))
    assert fit(seen + Counter({None: 20_000 - seen.total()}), law) > 1e-3
