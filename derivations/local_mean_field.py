"""The local mean field for selective adaptation, derived from the rules of Jolad et al. (2012), eqs. 7 to 9."""

import sympy as sp

import symepi as se

model = se.PreferredDegree("typical", "selective")
equations = model.equations
phi, lam, mu, r_a, gamma, l_SS, l_SI, l_II = sp.symbols("phi lam mu r_a gamma l_SS l_SI l_II")
w_S, w_I, k_SS, k_SI, k_IS, k_II = sp.symbols("w_S w_I k_SS k_SI k_IS k_II")

print("% The disease alone moves links between kinds; triples are closed at their susceptible middle:")
SSI, ISI = 2 * l_SS * l_SI / (1 - phi), l_SI**2 / (1 - phi)
disease = {
    "l_SS": mu * l_SI - lam * SSI,
    "l_SI": 2 * mu * l_II - (mu + lam) * l_SI + lam * (SSI - ISI),
    "l_II": lam * (l_SI + ISI) - 2 * mu * l_II,
}
for name, rate in disease.items():
    print(se.latex(sp.Symbol(name)), ":", se.latex(rate))

print("% Each class acts at rate r_a with its mean neighbourhood: it adds with chance w, and otherwise cuts.")
S_cuts_I, S_adds_S, I_picks_I = (
    gamma * k_SI / (gamma * k_SI + k_SS),
    gamma * k_SS / (gamma * k_SS + k_SI),
    k_II / (k_II + k_IS),
)
adaptation = {
    "l_SS": (1 - phi) * (w_S * S_adds_S - (1 - w_S) * (1 - S_cuts_I)),
    "l_SI": (1 - phi) * (w_S * (1 - S_adds_S) - (1 - w_S) * S_cuts_I) + phi * (2 * w_I - 1) * (1 - I_picks_I),
    "l_II": phi * (2 * w_I - 1) * I_picks_I,
}
choices = {symbol: value for symbol, value in equations.abbreviations.items() if symbol.name.startswith("p")}
for name in disease:
    assert sp.cancel(equations[name].xreplace(choices) - disease[name] - r_a * adaptation[name]) == 0
assert equations["phi"] == lam * l_SI - mu * phi
print(se.latex(equations))
