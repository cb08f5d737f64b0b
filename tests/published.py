"""Formulas typed from the papers, and their settings. The package derives its own; tests compare the two."""

import sympy as sp

N, i, r, k, lam, delta, c, k_mean = sp.symbols("N i r k lam delta c k_mean")
phi_SS, phi_SI, phi_SR, phi_II, phi_IR, phi_RR = sp.symbols("phi_SS phi_SI phi_SR phi_II phi_IR phi_RR")

_s = N - i - r
_neighbours = phi_SS * (_s - 1) + phi_SI * i + phi_SR * r
_bracket = 2 * (N - r) + (r * (r - 1) * phi_RR - (N - r) * (N - r - 1) * phi_SS) / (r * phi_SR + (N - r - 1) * phi_SS)
TEXT_S1 = {
    29: k_mean * _s / N * phi_SI * i / _neighbours * lam,
    30: i / N * delta,
    31: k_mean * _s / N * i / (N - 1) * phi_SI * (N - 1) / _neighbours * lam,
    32: phi_SS / phi_SI + (1 - phi_SS / phi_SI) * i / (N - 1) + (phi_SR - phi_SS) / phi_SI * r / (N - 1),
    33: -delta / N + (N - r) / N**2 * lam * phi_SI * _bracket,
    34: phi_SI * lam / delta * (N - r) / N * _bracket,
    35: N * phi_SI * lam / delta,
}

FIG_1 = {"N": 100, "lam": 0.04, "delta": 1, "c": 0.25, "b_H": 0.2, "b_I": 0.4}
BLIND = {
    "lam": 0.04,
    "mu": 0.5,
    "kappa_0": 25,
    "kappa_min": 10,
    "phi_theta": 0.4,
    "phi_s": 0.1,
    "xi": 1,
    "r_a": 0.1,
}
SELECTIVE = {
    "lam": 0.0022,
    "mu": 0.01,
    "kappa_0": 25,
    "kappa_min": 10,
    "phi_theta": 0.6,
    "xi": 1,
    "gamma": 250,
    "r_a": 0.1,
}


def same(first, second):
    return sp.simplify(first - second) == 0
