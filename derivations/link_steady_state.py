"""Links at rest, and the mean degree: Van Segbroeck et al. (2010), Methods."""

import sympy as sp

import symepi as se

model = se.ActiveLinking(se.SIR)
N, i, r, c = sp.symbols("N i r c")
people = {"S": N - i - r, "I": i, "R": r}

print("% Each missing link appears at rate c, and each link breaks at rate b_pq:")
equations = model.link_equations
print(se.latex(equations))

print("% At rest a fixed share of the possible links is present:")
rest = sp.solve(list(equations.values()), equations.variables)
for links, amount in rest.items():
    p, q = pair = links.name[2:]
    possible = people[p] * (people[p] - 1) / 2 if p == q else people[p] * people[q]
    share = sp.cancel(amount / possible)
    assert share == c / (c + sp.Symbol(f"b_{pair}")) == model.phi[f"phi_{pair}"]
print(se.latex(model.phi))

print("% Every link has two ends:")
assert sp.cancel(2 * sum(rest.values()) / N - model.expand(model.mean_degree)) == 0
print(se.latex(model.formulas("mean_degree")))
