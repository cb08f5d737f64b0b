"""Threshold, endemic branch and abrupt onset of SIS with rewiring: Gross, D'Lima and Blasius, PRL 96, 208701 (2006)."""

import sympy as sp

import symepi as se

model = se.AdaptiveNetwork(se.Disease("S + I -> I + I: beta", "I -> S: gamma"), "rewire S-I -> S-S: w")
x, gamma, w, k = sp.symbols("I gamma w k")

print("% Three rules give the pair equations, which conserve nodes and links:")
print(se.latex(model.formulas("equations", "conserved")))

print("% The disease-free state loses stability, and the fixed points lie, at")
assert model.threshold == (gamma + w) / k == model.endemic_branch.subs(x, 0)
assert sp.cancel(model.endemic_branch - (gamma + w * (1 - x) ** 2) / ((1 - x) * (k - x))) == 0
print(se.latex(model.formulas("threshold", "endemic_branch")))

print("% The onset is abrupt when that branch starts backwards, which it does for w above")
(critical,) = sp.solve(model.endemic_branch.diff(x).subs(x, 0), w)
assert sp.cancel(critical - gamma * (k + 1) / (k - 1)) == 0
print(se.latex(sp.factor(critical)))
