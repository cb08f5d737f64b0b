"""The degree law of a preferred-degree network and its ln 3 tails: Jolad et al. (2012), eq. 1 and Fig. 1."""

import sympy as sp

import symepi as se

model = se.PreferredDegree()
k, kappa, xi = sp.symbols("k kappa xi")
rho, half = sp.Function("rho"), sp.Rational(1, 2)

print("% A drawn node adds a link with probability")
assert model.w_plus == (1 + sp.exp(-kappa * xi)) / (1 + sp.exp((k - kappa) * xi))  # eq. 1
print(se.latex(model.formulas("w_plus", "w_plus_rigid")))

print("% Partners add and cut at rate 1/2 each. At rest the master equation carries no current from k to k + 1:")
current = (model.w_plus + half) * rho(k) - (1 - model.w_plus.subs(k, k + 1) + half) * rho(k + 1)
ratio = -current.coeff(rho(k)) / current.coeff(rho(k + 1))
assert sp.simplify(ratio - model.degree_ratio) == 0
print(se.latex(model.formulas("degree_ratio")))

print("% Far from kappa everyone adds, or nobody does, so the law falls by 3 per link on either side:")
gap = sp.Symbol("gap", positive=True)
assert sp.limit(ratio.subs({xi: 1, k: kappa + gap}), gap, sp.oo) == model.tail_ratio == sp.Rational(1, 3)
assert sp.limit(ratio.subs({xi: 1, k: gap, kappa: 2 * gap}), gap, sp.oo) == 3
print(se.latex(model.formulas("tail_ratio")))
