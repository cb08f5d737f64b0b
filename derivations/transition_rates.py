"""T⁺, T⁻ and the gradient of infection under fast linking: Text S1 of Van Segbroeck et al. (2010), eqs. 29 and 30."""

import sympy as sp

import symepi as se

model = se.ActiveLinking(se.SIR)
N, i, r, lam, delta, k_mean, phi_SS, phi_SI, phi_SR = sp.symbols("N i r lam delta k_mean phi_SS phi_SI phi_SR")
s = N - i - r

print("% An S is linked to a share phi_Sq of the others in state q, so a neighbour is infected with chance")
infected_neighbour = phi_SI * i / (phi_SS * (s - 1) + phi_SI * i + phi_SR * r)
print(se.latex(infected_neighbour))

print("% A drawn person meets <k> neighbours for each chance to recover:")
assert sp.cancel(model.T_plus - k_mean * s / N * infected_neighbour * lam) == 0  # eq. 29
assert model.T_minus == i / N * delta  # eq. 30
assert model.T_plus - model.T_minus == model.G
print(se.latex(model.formulas("T_plus", "T_minus", "G")))
