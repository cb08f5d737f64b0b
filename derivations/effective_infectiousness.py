"""η and the effective transmission rate: Text S1 of Van Segbroeck et al. (2010), eqs. 31 and 32."""

import sympy as sp

import symepi as se

linking, mixed = se.ActiveLinking(se.SIR), se.WellMixed(se.SIR)
N, i, r, k, k_mean, lam, eta, phi_SS, phi_SI, phi_SR = sp.symbols("N i r k k_mean lam eta phi_SS phi_SI phi_SR")

print("% Ask a well-mixed population with the same mean degree and the rate lambda/eta to infect as fast:")
as_mixed = mixed.T_plus.subs({k: k_mean, lam: lam / eta})
print(se.latex(as_mixed), "=", se.latex(linking.T_plus))
(solution,) = sp.solve(as_mixed - linking.T_plus, eta)

published = phi_SS / phi_SI + (1 - phi_SS / phi_SI) * i / (N - 1) + (phi_SR - phi_SS) / phi_SI * r / (N - 1)
assert sp.cancel(solution - published) == sp.cancel(linking.eta - published) == 0  # eq. 32
assert sp.cancel(linking.lam_eff - lam / published) == 0  # eq. 31
print(se.latex(linking.formulas("eta", "lam_eff")))
