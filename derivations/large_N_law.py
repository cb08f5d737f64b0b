"""The survival time of SIS on a large complete graph (Van Mieghem, arXiv:1310.3980)."""

import sympy as sp

import symepi as se

N, lam, delta, k, x, y = sp.symbols("N lam delta k x y")
model = se.WellMixed(se.SIS)

print("% Everyone is linked, x = lambda N/delta, and time is in recovery times:")
complete = {k: N - 1, lam: x / N, delta: 1}
chain = se.BirthDeath(N * model.T_plus.subs(complete), N * model.T_minus.subs(complete))
print("T^{+} =", se.latex(chain.T_plus), r",\quad T^{-} =", se.latex(chain.T_minus))

print("% At y = i/N their ratio tends to rho. The terms of t_1 peak where rho = 1:")
law = se.large_N_law(chain)
print(r"\rho =", se.latex(law.rho), r",\quad y_e =", se.latex(law.x_e))
assert sp.cancel(law.rho.subs(y, law.x_e)) == 1

print("% The peak's height is exp(N S), S being the integral of ln rho up to it, and its width gives A:")
print(se.latex(law))
assert sp.simplify(law.S.diff(x) - law.x_e / x) == 0 and law.S.subs(x, 1) == 0

print("% One case takes hold with probability 1 - 1/rho(0). So, from everyone infected:")
derived = law.A * N**law.p * sp.exp(N * law.S) / (1 - 1 / law.rho.subs(y, 0))
published = x * sp.sqrt(2 * sp.pi / N) / (x - 1) ** 2 * sp.exp(N * (sp.log(x) + 1 / x - 1))
print(r"t_N \sim", se.latex(sp.factor_terms(sp.together(derived))))
assert sp.simplify(sp.posify(derived / published)[0]) == 1

for size in (10**3, 10**6):
    exact = se.absorption_time(chain.bind(N=size, x=2), i=size)
    error = sp.exp((sp.log(published).expand(force=True).subs({N: size, x: 2})).evalf(30)) / exact - 1
    print(f"% relative error at N = {size}, x = 2: {float(error):.1e}")
    assert abs(error) < 10 / size
