"""The equations for N → ∞: Text S1 of Van Segbroeck et al. (2010), eqs. 20 to 22 and 25, and their adaptive form."""

import sympy as sp

import symepi as se

N, i, r, x, y, z, k, k_mean, lam, delta = sp.symbols("N i r x y z k k_mean lam delta")

print("% One generation is N units of chain time, so x = i/N changes at the rate G. Let N grow at fixed <k>:")
for model in (se.WellMixed(se.SIR), se.ActiveLinking(se.SIR)):
    limit = sp.limit(sp.cancel(model.G.subs({i: N * x, r: N * z})), N, sp.oo)
    assert sp.cancel(limit - model.large_N_equations["x"].subs(y, 1 - x - z)) == 0
    print(se.latex(model.large_N_equations))

usual = {"x": k * lam * x * y - delta * x, "y": -k * lam * x * y, "z": delta * x}  # eqs. 20 to 22
assert dict(se.WellMixed(se.SIR).large_N_equations) == usual
