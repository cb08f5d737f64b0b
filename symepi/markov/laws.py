"""Where a chain lingers and where it ends. Each function chooses its method."""

from dataclasses import replace

import numpy as np

from symepi.errors import SymepiError, choose
from symepi.markov.arguments import population, read_count, read_digits, read_start, unit_length
from symepi.markov.birth_death.chain import MOST_COMPILED, birth_death_of, is_birth_death
from symepi.markov.birth_death.metastable import well_of
from symepi.markov.birth_death.spectrum import birth_death_decay_rate, birth_death_law
from symepi.markov.distribution import Distribution, distribution_of
from symepi.markov.general.elimination import general_final_size, general_law
from symepi.markov.general.state_space import StateSpace, state_space_of
from symepi.markov.numbers.arithmetic import Arithmetic
from symepi.markov.numbers.columns import to_floats
from symepi.markov.numbers.decimals import GUARD_DIGITS, precision
from symepi.markov.precise import Precise
from symepi.markov.sir.sweep import DOUBLE_DIGITS, is_sir, sir_of
from symepi.models.birth_death import BirthDeath
from symepi.models.model import BoundModel

_FLOAT_DIGITS = 16


def _from_one_case(bound: BoundModel, digits: int) -> StateSpace:
    first, *others = bound.model.variables
    return state_space_of(bound, {first: 1, **dict.fromkeys(others, 0)}, digits)


def quasi_stationary(bound: BoundModel, kind: str = "conditional") -> Distribution:
    """The law of the number infected, over 1..N, long after one first case and before extinction.

    "conditional" is the limit law given survival: the left eigenvector of the rates for `decay_rate`.
    "reflecting" is the stationary law when the last case cannot recover, π_(i+1)/π_i = T⁺_i/T⁻_(i+1), which
    the papers use. They differ near the threshold and below it.

    >>> import symepi as se
    >>> sis = se.ActiveLinking(se.SIS).bind(N=100, lam=0.04, delta=1, c=0.25, b_H=0.2, b_I=0.8)
    >>> round(se.quasi_stationary(sis).mean, 2), round(se.quasi_stationary(sis, "reflecting").mean, 2)
    (5.12, 3.08)
    """
    N = population(bound, "the quasi-stationary law")
    reflecting = choose("kind", kind, ("conditional", "reflecting")) == "reflecting"
    with precision(_FLOAT_DIGITS + GUARD_DIGITS):
        if is_birth_death(bound):
            return distribution_of(
                "infected", 1, birth_death_law(birth_death_of(bound, _FLOAT_DIGITS), _FLOAT_DIGITS, reflecting)
            )
        space = _from_one_case(bound, _FLOAT_DIGITS)
        chain, law, _ = general_law(space, _FLOAT_DIGITS, reflecting)
        rows = chain.order[: chain.size]
        marginal = distribution_of("infected", 1, chain.arithmetic.binned(law, space.infected[rows] - 1, N))
    states = {name: count[rows] for name, count in space.counts.items()}
    return replace(marginal, states=states, joint=to_floats(law))


def decay_rate(bound: BoundModel, digits: int = 15, unit: str = "chain") -> Precise:
    """θ, such that the chance of survival ends up falling as exp(−θt); 0 if it can last for ever.

    It is per unit of chain time, or per generation. 1/θ is the mean time left in the quasi-stationary state.

    >>> import symepi as se
    >>> se.decay_rate(se.WellMixed(se.SIS).bind(N=200, lam="2/49", delta=1, k=49), digits=10)
    1.419163671e-19
    """
    N, digits = population(bound, "the decay rate"), read_digits(digits)
    length = unit_length(unit, N)
    with precision(digits + GUARD_DIGITS):
        if is_birth_death(bound):
            chain = birth_death_of(bound, digits)
            well = well_of(chain, 1, digits)
            rate = birth_death_decay_rate(chain, digits) if well is None else 1 / well.lifetime
        else:
            rate = general_law(_from_one_case(bound, digits), digits, reflecting=False)[2]
        return Precise(rate * length, digits)


def _sir_sizes(bound: BoundModel, i: int, r: int, digits: int, decimals: bool) -> np.ndarray:
    N, sir = int(bound.values["N"]), sir_of(bound, digits)
    if sir.spreads and sir.recovery and i:
        return sir.sweep(i, r, digits, decimals)[0]
    if N > MOST_COMPILED:
        raise SymepiError(f"a law over 0..{N} is too long to hold: take N={MOST_COMPILED} or less")
    arithmetic = Arithmetic(compiled=not decimals)
    certain = arithmetic.full(N + 1)
    certain[N if i and sir.spreads else i + r] = arithmetic.full(1, 1)[0]
    return certain


def final_size(bound: BoundModel, i: int = 1, r: int = 0, digits: int | None = None, **counts: int) -> Distribution:
    """The law of the number ever infected when the outbreak ends, over 0..N.

    The `i` first cases and the `r` already recovered are counted, and a person infected twice counts once.
    For SIR, probability flows from (i, r) to (i + 1, r) and (i − 1, r + 1) in the ratio T⁺ : T⁻. The result
    is in doubles; with `digits`, its `.precise`, `.mean` and `.std` have that many.

    >>> import symepi as se
    >>> sizes = se.final_size(se.WellMixed(se.SIR).bind(N=10, lam=1, delta=1, k=2))
    >>> sizes.pmf[[0, 1, 2, 10]].round(5)
    array([0.     , 0.33333, 0.0864 , 0.16854])
    """
    N = population(bound, "the final size")
    if isinstance(bound.model, BirthDeath):
        raise SymepiError("a BirthDeath chain does not say who was infected: use reach_probability")
    bound.model.disease.refuse_imports()
    asked = None if digits is None else read_digits(digits)
    name, starts, others = read_start(bound, i, {**counts, "r": r})
    start = read_count(name, starts, N)
    with precision((asked or _FLOAT_DIGITS) + GUARD_DIGITS):
        if is_sir(bound):
            column = _sir_sizes(bound, start, sum(others.values()), asked or DOUBLE_DIGITS, bool(asked))
        else:
            space = state_space_of(bound, {name: start, **others}, asked or _FLOAT_DIGITS, remember_infection=True)
            column = general_final_size(space, N, asked or _FLOAT_DIGITS, bool(asked))
        return distribution_of("ever infected", 0, column, asked)
