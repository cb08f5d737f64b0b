"""The interior roots of G: Van Segbroeck et al. (2010), Methods, and the cubic for active linking."""

import sympy as sp

import symepi as se

mixed, linking = se.WellMixed(se.SIR), se.ActiveLinking(se.SIS)
N, i, r, k, k_mean, lam, delta = sp.symbols("N i r k k_mean lam delta")

print("% Well mixed, G is a parabola through i = 0 that peaks halfway to its other root:")
(root,) = sp.solve(mixed.G / i, i)
assert sp.cancel(root - (N - (N - 1) * delta / (k * lam) - r)) == sp.cancel(root - mixed.i_star) == 0
assert sp.cancel(mixed.G.diff(i).subs(i, root / 2)) == sp.cancel(mixed.i_peak - root / 2) == 0
print(se.latex(mixed.formulas("G", "i_star", "i_peak")))

print("% With active linking <k> is quadratic in i, so the roots solve a cubic, which is linear in lambda:")
cubic = sp.numer(sp.cancel(linking.G.subs(k_mean, linking.mean_degree) / i))
assert sp.degree(cubic, i) == 3
assert sp.cancel(linking.G.subs(lam, linking.endemic_branch)) == 0
print(se.latex(linking.formulas("endemic_branch")))

free = linking.bind(N=100, lam=0.03, delta=1, c=0.25, b_SS=4, b_SI=0.6, b_II=0.05)
roots = [float(x) for x in sp.Poly(free.exact(cubic), i).real_roots() if 0 < x < 100]
assert free.R0 < 1
print(f"% So R0 = {free.R0:.3f} < 1 can go with interior roots, here at {roots[0]:.4f} and {roots[1]:.4f}.")
