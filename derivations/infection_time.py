"""The mean time for SI to infect everyone: Text S1 of Van Segbroeck et al. (2010), eq. 19."""

import sympy as sp

import symepi as se

size = 5
i, N, lam, k = sp.symbols("i N lam k")
up = {j: sp.Symbol(f"u_{j}") for j in range(1, size)}
t = {j: sp.Symbol(f"t_{j}") for j in up} | {size: 0}

print(f"% Rates u up and none down, N = {size}. From each state, wait for one infection:")
first_step = [sp.Eq(t[j], 1 / up[j] + t[j + 1]) for j in up]
print(se.latex(first_step[0]))
solved = sp.solve(first_step, [t[j] for j in up])
print("t_1 =", se.latex(sp.expand(solved[t[1]])))
assert all(sp.cancel(solved[t[j]] - sum(1 / up[m] for m in range(j, size))) == 0 for j in up)

print("% Well mixed, the wait splits into partial fractions, each of which sums to a harmonic number:")
model = se.WellMixed(se.SI)
scale = (N - 1) / (lam * k)
print(r"\frac{1}{T^{+}} =", se.latex(scale * (1 / i + 1 / (N - i))))
assert sp.cancel(1 / model.T_plus - scale * (1 / i + 1 / (N - i))) == 0
t_1 = 2 * scale * sp.harmonic(N - 1)
print("t_1 =", se.latex(t_1))

exact = t_1.subs({N: 100, lam: sp.Rational(1, 1000), k: 99})
found = se.absorption_time(model.bind(N=100, lam=0.001, k=99), digits=40)
assert abs(sp.Rational(str(found)) / exact - 1) < 1e-39
