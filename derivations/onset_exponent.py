"""The onset exponent under blind adaptation. Jolad et al. (2012) give a for 1 − f ∝ φᵃ; it is 1/a."""

import sympy as sp

import symepi as se

phi, mu, kappa_0 = sp.symbols("phi mu kappa_0", positive=True)

for a in (sp.Integer(1), sp.Rational(1, 2), sp.Rational(1, 3)):
    print(f"% For f = 1 - phi^({a}), the hazard -ln(1 - lambda) exceeds its critical value by about")
    hazard = -sp.log(1 - mu * phi / (1 - phi)) / (kappa_0 * (1 - phi**a) * phi)
    excess = sp.series(hazard - mu / kappa_0, phi, 0, 2).removeO().as_leading_term(phi)
    exponent = 1 / excess.as_coeff_exponent(phi)[1]
    print(se.latex(excess), r",\qquad \beta =", exponent)
    assert exponent == se.PreferredDegree(1 - phi**a).onset_exponent == 1 / a
