"""The neighbourhood master equation, written out cell by cell from the rules and compared with the package's."""

from collections import defaultdict

import sympy as sp

import symepi as se

values = {"lam": 0.2, "mu": 0.3, "kappa_0": 2.5, "xi": "inf", "gamma": 5, "r_a": 0.7}
bound = se.PreferredDegree("none", "selective").bind(**values)
flow = bound.theory("neighbourhood").flow(bound)
lam, mu, gamma, r_a, phi, top = bound.lam, bound.mu, bound.gamma, bound.r_a, 0.3, flow.cutoff
cells = [(own, k - n, n) for own in "SI" for k in range(top + 1) for n in range(k + 1)]
P = dict(zip(cells, flow.seeded(phi), strict=True))

print("% P is the share of nodes with a given state, m healthy and n infected neighbours. Its own moves are exact:")
m, n, bias = sp.symbols("m n gamma")
print(
    r"S \to I:",
    se.latex(1 - (1 - sp.Symbol("lam")) ** n),
    r",\quad S \text{ cuts an } I:",
    se.latex(bias * n / (bias * n + m)),
)


def own_move(verb, other, own, m, n):
    """The rate at which a node adds or cuts a link to someone in state `other`."""
    adds = m + n < bound.kappa_0
    if adds != (verb == "add") or (m + n == top and adds):
        return 0
    weights = {"S": m, "I": n} if m + n else {"S": 1 - phi, "I": phi}
    if own == "S" and m + n:
        weights["S" if adds else "I"] *= gamma
    return r_a * weights[other] / sum(weights.values())


def total(state, amount):
    return sum(share * amount(*cell[1:]) for cell, share in P.items() if cell[0] == state)


print("% What neighbours do to it is a mean rate: all that they do to its kind, over all there is to do it to.")
change = defaultdict(float)
for own in "SI":
    ends = (lambda m, n: m) if own == "S" else (lambda m, n: n)
    falls_ill = total("S", lambda m, n, ends=ends: ends(m, n) * (1 - (1 - lam) ** n)) / total("S", ends)
    room = total(own, lambda m, n: m + n < top)
    gain = {q: total(q, lambda m, n, q=q, own=own: own_move("add", own, q, m, n)) / room for q in "SI"}
    loss = {q: total(q, lambda m, n, q=q, own=own: own_move("cut", own, q, m, n)) / total(q, ends) for q in "SI"}
    for _, m, n in (cell for cell in cells if cell[0] == own):
        moves = {
            ("I", m, n) if own == "S" else ("S", m, n): 1 - (1 - lam) ** n if own == "S" else mu,
            (own, m - 1, n + 1): m * falls_ill,
            (own, m + 1, n - 1): n * mu,
            (own, m + 1, n): own_move("add", "S", own, m, n) + gain["S"] * (m + n < top),
            (own, m, n + 1): own_move("add", "I", own, m, n) + gain["I"] * (m + n < top),
            (own, m - 1, n): own_move("cut", "S", own, m, n) + loss["S"] * m,
            (own, m, n - 1): own_move("cut", "I", own, m, n) + loss["I"] * n,
        }
        for target, rate in moves.items():
            change[own, m, n] -= rate * P[own, m, n]
            change[target] += rate * P[own, m, n]

worst = max(abs(change[cell] - rate) for cell, rate in zip(cells, flow.rate(flow.seeded(phi), phi), strict=True))
assert worst < 1e-14
print(f"% All {len(cells)} equations agree with the package's to {worst:.0e}.")
