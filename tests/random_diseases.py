"""Random diseases for hypothesis, as data that can be written out under other names and in another order."""

from dataclasses import dataclass

from hypothesis import strategies as st

import symepi as se

VALUES = st.sampled_from([0.2, 0.3, 0.5, 0.7, 1, 1.3, 2, 3.1])
STATE_NAMES = ["I", "R", "S", "E", "N", "X1", "i", "r", "x", "Ill", "A_b", "y", "t", "k", "Q", "V"]
PARAMETER_NAMES = ["lam", "beta", "gamma", "delta", "s", "e", "z", "q", "R0", "pi", "mu", "u1", "n", "d", "w", "E1"]


@dataclass(frozen=True)
class Sketch:
    """Rules are templates in which {S} and the like are states, and {p0}, {p1}, ... parameters; {p0} transmits."""

    rules: tuple
    links: tuple
    values: dict
    states: tuple
    infected: tuple
    start: dict

    def bind(self, network, states=None, parameters=None, order=None, literal=(), **more):
        names = {name: name for name in (*self.states, *self.values)} | (states or {}) | (parameters or {})
        texts = names | {name: f"({self.values[name]})" for name in literal}
        rules = [self.rules[0], *(self.rules[n] for n in order or range(1, len(self.rules)))]
        disease = se.Disease(
            *(rule.format(**texts) for rule in rules),
            infected=[names[state] for state in self.infected],
            start={names[state]: share for state, share in self.start.items()},
        )
        values = {names[name]: value for name, value in self.values.items() if name not in literal} | more
        if network is se.AdaptiveNetwork:
            model, own = network(disease, *(rule.format(**texts) for rule in self.links)), {"k": 4, "N": 400}
        elif network is se.ActiveLinking:
            model, own = network(disease, avoided=[names["I"]]), {"N": 30, "c": 0.2, "b_H": 0.9, "b_I": 1, "tau": 1e-3}
        else:
            model, own = network(disease), {"N": 200, "k": 2}
        return model.bind(**{name: value for name, value in (own | values).items() if name in model.parameters})


@st.composite
def sketches(draw, births=False, moving=True, most=3):
    """SIS, SIR or SIRS with some of: stages, a group, a strain, contact among the healthy, reinfection, and so on."""
    rules, links, values, infected, start = [], [], {}, ["I"], {}

    def add(*templates, to=rules):
        for template in templates:
            values[name := f"p{len(values)}"] = draw(VALUES)
            text = template.replace("$", f"{{{name}}}")
            for state in "SEIRJAVUHC":
                text = text.replace(f"<{state}>", f"{{{state}}}")
            to.append(text)

    features = ["latent", "stage", "group", "strain", "aware", "reinfection", "vaccine", "meeting"]
    features += ["fear", "driven", "seasons"] * moving + ["births"] * births
    chosen = draw(st.lists(st.sampled_from(features), max_size=most, unique=True))
    end = draw(st.sampled_from(["<S>", "<R>", "waning"]))
    healed, entry = "<S>" if end == "<S>" else "<R>", "<E>" if "latent" in chosen else "<I>"
    factor = "/(1 + 2*<I>)" * ("fear" in chosen) + "*(1 + cos(t)/2)" * ("seasons" in chosen)
    add(f"<S> + <I> -> {entry} + <I>: ${factor}", f"<I> -> {healed}: $", *["<R> -> <S>: $"] * (end == "waning"))
    if "latent" in chosen:
        add("<E> -> <I>: $")
        infected.append("E")
    if "stage" in chosen:
        add("<I> -> <C>: $", f"<C> -> {healed}: $", f"<S> + <C> -> {entry} + <C>: $/4")
        infected.append("C")
    if "group" in chosen:
        add("<U> + <I> -> <H> + <I>: $", f"<S> + <H> -> {entry} + <H>: $/2", "<H> -> <U>: $")
        infected.append("H")
        start["U"] = draw(st.sampled_from([0.2, 0.4]))
    if "strain" in chosen:
        add("<S> + <J> -> 2 <J>: $/3", f"<J> -> {healed}: 1.07*$", *["<I> + <J> -> 2 <J>: $"] * draw(st.booleans()))
        infected.append("J")
    if "aware" in chosen:
        add("<S> + <A> -> 2 <A>: 0.9*$", "<A> -> <S>: $", *["<S> + <I> -> <A> + <I>: $"] * draw(st.booleans()))
        start["A"] = 0.2
    if "reinfection" in chosen and healed == "<R>":
        add(f"<R> + <I> -> {entry} + <I>: $/3")
    if "vaccine" in chosen:
        add("<S> -> <V>: $", "<V> -> <S>: $", *[f"<V> + <I> -> {entry} + <I>: $/5"] * draw(st.booleans()))
    if "meeting" in chosen:
        add(f"<I> + <I> -> {healed} + <I>: $")
    if "driven" in chosen:
        add(f"<S> -> {entry}: $*<I>/5")
    states = [state for state in "SEIRJAVUHC" if any(f"{{{state}}}" in rule for rule in rules)]
    if "births" in chosen:
        add("-> <S>: $/10", *(f"<{state}> -> : $/10" for state in states))
    options = [["rewire <S>-<I> -> <S>-<S>: $"], ["rewire <S>-<I> -> <S>-*: $"], ["pause *-<I>: $", "resume *-*: $"]]
    add(*draw(st.sampled_from([[], *options, ["cut *-*: $*(1 + <I>)", "link *-*: $/100"]][: 4 + moving])), to=links)
    return Sketch(tuple(rules), tuple(links), values, tuple(states), tuple(infected), start)
