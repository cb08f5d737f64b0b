"""The final size of an SIR outbreak: Text S1 of Van Segbroeck et al. (2010), eqs. 26 to 28."""

from functools import cache

import sympy as sp

import symepi as se

N = 4
model = se.WellMixed(se.SIR)
up, down, after_up, after_down, y = sp.symbols("T_plus T_minus y_up y_down y")

print("% y is the chance of ending with a recovered. One step leaves it unchanged on average (eq. 26):")
one_step = sp.Eq(y, down * after_down + up * after_up + (1 - down - up) * y)
(recurrence,) = sp.solve(one_step, y)
print("y =", se.latex(recurrence))
assert sp.cancel(recurrence - (down * after_down + up * after_up) / (down + up)) == 0  # eq. 27


def rates(i, r):
    state = {"N": N, "i": i, "r": r, "k": N - 1, "delta": 1}
    return {up: model.T_plus.subs(state), down: model.T_minus.subs(state)}


@cache
def backward(a, i, r):
    """Eq. 27 with the boundary values of eq. 28: one sweep for each a."""
    if i == 0 or i + r > a:
        return sp.Integer(i == 0 and r == a)
    later = {after_up: backward(a, i + 1, r), after_down: backward(a, i - 1, r + 1)}
    return sp.cancel(recurrence.xreplace(rates(i, r) | later))


print(f"% Pushing probability forward gives every a in one sweep. Complete graph, N = {N}, delta = 1:")
mass = [0, 1] + [0] * N  # by the number ever infected
for r in range(N):
    for cases in range(r + 1, N + 1):
        infects = (up / (up + down)).xreplace(rates(cases - r, r))
        mass[cases + 1] += mass[cases] * infects
        mass[cases] *= 1 - infects

found = se.final_size(model.bind(N=N, lam=0.5, delta=1, k=N - 1), digits=30).precise
for a in range(1, N + 1):
    print(f"y^{{{a}}}_{{1,0}} =", se.latex(sp.factor(mass[a])))
    assert sp.cancel(mass[a] - backward(a, 1, 0)) == 0
    assert abs(sp.Rational(str(found[a])) / mass[a].subs("lam", sp.S.Half) - 1) < 1e-29
