"""∂G/∂i at i = 0, R₀ᴬ and the threshold: Text S1 of Van Segbroeck et al. (2010), eqs. 33 to 35."""

import sympy as sp

import symepi as se

model = se.ActiveLinking(se.SIR)
N, i, r, lam, delta, k_mean, phi_SS, phi_SI, phi_SR, phi_RR = sp.symbols(
    "N i r lam delta k_mean phi_SS phi_SI phi_SR phi_RR"
)

print("% A first case tends to spread if G rises from i = 0:")
slope = model.G.subs(k_mean, model.mean_degree).diff(i).subs(i, 0)
bracket = 2 * (N - r) + (r * (r - 1) * phi_RR - (N - r) * (N - r - 1) * phi_SS) / (r * phi_SR + (N - r - 1) * phi_SS)
assert sp.cancel(slope - (-delta / N + (N - r) / N**2 * lam * phi_SI * bracket)) == 0  # eq. 33
assert sp.cancel(slope - model.dG_di) == 0
print(se.latex(model.formulas("dG_di")))

print("% With nobody immune, that is when the infection term over the recovery term exceeds 1:")
ratio = sp.cancel((slope + delta / N).subs(r, 0) / (delta / N))
assert ratio == model.R0 == N * phi_SI * lam / delta  # eq. 35
assert sp.solve(ratio - 1, lam) == [model.threshold]
print(se.latex(model.formulas("R0", "threshold")))
