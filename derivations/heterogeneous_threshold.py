"""The threshold of the heterogeneous mean field and of the annealed matrix: Jolad et al. (2012), section I.c."""

import sympy as sp

import symepi as se

lam, mu, k_mean, k2_mean = sp.symbols("lam mu k_mean k2_mean")
degrees = sp.Matrix(sp.symbols("k_1:4"))
p = sp.Matrix(sp.symbols("p_1:4"))

print("% Nodes n and l are linked with probability k_n k_l/(N<k>). For three nodes:")
annealed = degrees * degrees.T / sum(degrees)
change = sp.Matrix(
    [-mu * p[n] + (1 - p[n]) * (1 - sp.prod(1 - lam * annealed[n, m] * p[m] for m in range(3))) for n in range(3)]
)
print(r"\dot p_1 =", se.latex(change[0]))

print("% Near p = 0 the matrix has rank one, with the degrees as its eigenvector:")
linear = change.jacobian(p).subs(dict.fromkeys(p, 0))
(rate,) = {sp.cancel(entry / degree) for entry, degree in zip(linear * degrees, degrees, strict=True)}
model = se.PreferredDegree()
moments = {k_mean: sum(degrees) / 3, k2_mean: degrees.dot(degrees) / 3}
assert sp.cancel(sp.solve(rate, lam)[0] - model.heterogeneous_threshold.subs(moments)) == 0
assert model.heterogeneous_threshold == mu * k_mean / k2_mean
print(se.latex(model.formulas("heterogeneous_threshold")))
