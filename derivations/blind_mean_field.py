"""The threshold, λ(φ) and saturation under blind adaptation: Jolad et al. (2012), eqs. 2, 3 and 6."""

import sympy as sp

import symepi as se

model = se.PreferredDegree("nosophobic")
phi, lam, mu, kappa, kappa_0 = sp.symbols("phi lam mu kappa kappa_0")

print("% A susceptible has kappa*phi infected contacts, and escapes each with probability 1 - lambda:")
assert -mu * phi + (1 - (1 - lam) ** (kappa * phi)) * (1 - phi) == model.G  # eq. 2
print(se.latex(model.equations))

print("% The slope at phi = 0 holds kappa_0 alone, whatever the fear:")
slope = model.G.subs(kappa, kappa_0 * sp.Function("f")(phi)).diff(phi).subs(phi, 0).subs(sp.Function("f")(0), 1)
assert sp.solve(slope, lam) == [model.threshold] == [1 - sp.exp(-mu / kappa_0)]  # eq. 3
print(se.latex(model.formulas("threshold")))

print("% At rest the chance to escape is fixed by phi; its root gives lambda, which reaches 1 where that chance is 0:")
(escape,) = sp.solve(model.G, (1 - lam) ** (kappa * phi))
base, power = (1 - model.endemic_branch).as_base_exp()
assert sp.cancel(base - escape) == sp.cancel(base - (1 - (1 + mu) * phi) / (1 - phi)) == 0  # eq. 6
assert power == 1 / (kappa * phi)
assert sp.solve(escape, phi) == [model.saturation] == [1 / (1 + mu)]
print(se.latex(model.formulas("endemic_branch", "saturation")))
