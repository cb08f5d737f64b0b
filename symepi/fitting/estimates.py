"""A fit, and the public functions that take a model and data."""

from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np

from symepi.display import Result, Table
from symepi.errors import SymepiError, shown, warn
from symepi.fitting.comparison import LikelihoodRatio, likelihood_ratio
from symepi.fitting.likelihoods.likelihood import Goodness
from symepi.fitting.posterior import Posterior, sample
from symepi.fitting.problem import Problem
from symepi.fitting.profiles import End, Profile, cut_for
from symepi.fitting.quantities import Quantity
from symepi.fitting.rank import Identifiability, identify
from symepi.fitting.search import Maximum, is_sharp, maximise
from symepi.models.model import BoundModel

_POOR_FIT = 0.01


class Fit(Result):
    """Maximum-likelihood `values` by name. Intervals and the goodness of fit are computed when first asked for.

    bound      the model at those values, for any other analysis
    converged  whether the search ended at a maximum
    at_bound   the parameters that ended at an end of their range
    """

    def __init__(self, maximum: Maximum) -> None:
        self.maximum, self.problem = maximum, maximum.surface.problem
        self.values: dict[str, float] = dict(zip(self.problem.free, maximum.point.tolist(), strict=True))
        self.log_likelihood, self.converged = float(maximum.best.value), maximum.best.converged
        self._box = maximum.surface.coordinates
        self._ends = self._box.ends(maximum.best.u).astype(bool) | maximum.runaway
        self.at_bound = tuple(name for name, at_end in zip(self.values, self._ends, strict=True) if at_end)
        self._intervals: dict[tuple, tuple[tuple[float, float], list[str]]] = {}

    @cached_property
    def bound(self) -> BoundModel:
        return self.problem.bound_at(self.maximum.point)

    @property
    def all_values(self) -> dict[str, float]:
        """Every parameter, as the likelihood takes them: a hair inside any bound."""
        return self.problem.values(self._box.point(self.maximum.best.u))

    @cached_property
    def identifiability(self) -> Identifiability:
        # Where ℓ falls in every direction, no combination is loose.
        if not self.at_bound and is_sharp(self.maximum.surface, self.maximum.best):
            return Identifiability.full(self.problem.free)
        box = self._box
        inside = box.point(self.maximum.best.u.clip(box.least + 2, box.most - 2))
        return identify(self.problem, np.where(self.maximum.runaway, box.typical, inside))

    @property
    def aic(self) -> float:
        """2k − 2ℓ, where k counts the combinations that the data fix."""
        return 2 * self.identifiability.rank - 2 * self.log_likelihood

    @cached_property
    def goodness(self) -> Goodness:
        """How well the model fits: `evidence` in words, and a `p_value` that is small if it fits badly."""
        return self.problem.likelihood.goodness(self.all_values, self.identifiability.rank, np.random.default_rng(0))

    @property
    def cautions(self) -> list[str]:
        """Why the values are not to be taken as they stand. `fit` warns with each."""
        found = []
        if not self.converged:
            found.append("the search did not converge, so these values may be no maximum: fit again from other guesses")
        if not self.identifiability.identifiable:
            return [*found, self.identifiability.verdict]
        for name in self.at_bound:
            n = self.problem.free.index(name)
            at_end = self.values[name] in (self.problem.low[n], self.problem.high[n])
            where = f"sits on the bound {self.values[name]:g}" if at_end else "grows without bound"
            found.append(f"{name} {where}: the data give it a limit on one side at most")
        if self.converged and not self.at_bound and not is_sharp(self.maximum.surface, self.maximum.best):
            return ["the likelihood is almost flat at its maximum, so the values mean little: see their intervals"]
        for point, value in self.maximum.rivals:
            apart = self._box.of(point) - self.maximum.best.u
            if value > self.log_likelihood - cut_for(0.95) and apart @ self.maximum.best.curvature @ apart > 4:
                other = ", ".join(f"{name}={x:.4g}" for name, x in zip(self.values, point, strict=True))
                return [*found, f"another maximum fits about as well, with ℓ = {value:.6g} at {other}"]
        return found

    def _quantity(self, quantity: str, t: float | None) -> Quantity:
        return Quantity(self.problem, quantity, self._box.typical, t)

    def estimate(self, quantity: str, t: float | None = None) -> float:
        """The value of a parameter, of one of the model's formulas such as "R0", or of arithmetic on those."""
        value = self._quantity(quantity, t)(self.maximum.point)
        if np.isnan(value):
            raise SymepiError(f"{quantity} is undefined at the fitted values: look for a 0/0")
        return value

    def _profile(self, quantity: str, t: float | None) -> Profile:
        if not (function := self._quantity(quantity, t)).varies:
            raise SymepiError(f"{quantity} holds no free parameter, so it has no interval: free one that it depends on")
        return Profile(self.maximum, function)

    def _interval(self, quantity: str, level: float, t: float | None) -> tuple[tuple[float, float], list[str]]:
        cut, key = cut_for(level), (repr(quantity), level, t)
        if key not in self._intervals:
            profile = self._profile(quantity, t)
            low, high = profile.end(-1, cut), profile.end(1, cut)
            self._intervals[key] = (low.value, high.value), _doubts(profile, low, high)
        return self._intervals[key]

    def interval(self, quantity: str, level: float = 0.95, t: float | None = None) -> tuple[float, float]:
        """The profile-likelihood interval of anything that `estimate` takes. `t` holds rates that move at that moment.

        Where the data set no limit, the end is that of the quantity's range, such as 0 or inf, and a warning says so.
        """
        ends, doubts = self._interval(quantity, level, t)
        for doubt in doubts:
            warn(doubt)
        return ends

    def profile(self, quantity: str, level: float = 0.95, t: float | None = None) -> tuple[np.ndarray, np.ndarray]:
        """Values of a quantity that span its interval, and the highest ℓ at each."""
        values, drops = self._profile(quantity, t).curve(cut_for(level))
        return values, self.log_likelihood - drops

    def compare(self, other: "Fit") -> LikelihoodRatio:
        """The likelihood-ratio test between two fits to the same data, of which one is a special case of the other."""
        if not isinstance(other, Fit):
            raise SymepiError(f"{shown(other)} is no fit: pass what symepi.fit returns")
        small, large = sorted((self, other), key=lambda fit: fit.identifiability.rank)
        rank = large.identifiability.rank
        return likelihood_ratio(small.maximum, large.maximum, rank - small.identifiability.rank, rank)

    def sample(
        self,
        priors: Any = None,
        *,
        steps: int | None = None,
        walkers: int | None = None,
        seed: int | None = None,
        progress: bool | None = None,
    ) -> Posterior:
        """Draw from the posterior with emcee. The first quarter of the `steps` is dropped.

        `priors` maps a parameter to (low, high), or to a distribution of scipy.stats; either is cut to its range. By
        default a share is uniform, and a rate log-normal round its first guess, a factor of 10 being one deviation.
        """
        return sample(self.maximum, priors, steps, walkers, seed, progress)

    @cached_property
    def quantities(self) -> dict[str, str]:
        """What the printed fit lists, with meanings: parameters, the combinations that the data fix, and R₀."""
        found = dict(zip(self.problem.free, self.problem.meanings, strict=True))
        known = self.identifiability
        for formula in known.combinations[: known.rank - known.local]:
            found.setdefault(str(formula), "fixed by the data")
        rates = {symbol.name for rule in self.bound.model.disease.transitions for symbol in rule.parameters}
        with suppress(SymepiError):
            if rates & {*self.problem.likelihood.varied} and self._quantity("R0", None).varies:
                self._interval("R0", 0.95, None)
                found.setdefault("R0", "basic reproduction number")
        return found

    @property
    def intervals(self) -> dict[str, tuple[float, float]]:
        """The 95% interval of each of `quantities`, but for parameters that are not identifiable."""
        loose = {*self.values} - {*map(str, self.identifiability.combinations)}
        return {name: self._interval(name, 0.95, None)[0] for name in self.quantities if name not in loose}

    @property
    def notes(self) -> list[str]:
        """The cautions, and what the intervals and the goodness of fit add to them."""
        doubts = [doubt for name in self.intervals for doubt in self._interval(name, 0.95, None)[1]]
        poor = self.goodness.p_value is not None and self.goodness.p_value < _POOR_FIT
        verdict = ["the model fits badly, so do not trust its intervals"] * poor
        return [*self.cautions, *dict.fromkeys(doubts), *verdict, *self.problem.likelihood.notes]

    def table(self) -> Table:
        ends = self.intervals
        rows = [(x, self.estimate(x), *ends.get(x, ("not fixed", "")), what) for x, what in self.quantities.items()]
        p_value = "" if self.goodness.p_value is None else f" (p = {self.goodness.p_value:.2g})"
        lines = [
            f"log-likelihood {self.log_likelihood:.6g}, AIC {self.aic:.6g}",
            f"goodness of fit: {self.goodness.evidence}{p_value}",
            *(f"note: {note}" for note in self.notes),
        ]
        title = f"{self.bound.model.title}, fitted to {self.problem.likelihood.description}"
        return Table(("quantity", "estimate", "95% from", "to", "meaning"), rows, title, lines)

    def to_dict(self) -> dict[str, Any]:
        return {
            **self.bound.to_dict(),
            "data": self.problem.likelihood.description,
            "first_guess": dict(zip(self.values, self.problem.guess, strict=True)),
            "given": {name: value for name, value in self.problem.given.items() if name not in self.values},
            "values": self.values,
            "estimates": {name: self.estimate(name) for name in self.quantities},
            "level": 0.95,
            "intervals": self.intervals,
            **{name: getattr(self, name) for name in ("log_likelihood", "aic", "converged", "at_bound")},
            "identifiability": self.identifiability,
            "goodness": vars(self.goodness),
            "notes": self.notes,
        }


def _doubts(profile: Profile, low: End, high: End) -> list[str]:
    name = profile.quantity.text
    found = [f"the interval of {name} is not reliable: {end.doubt}" for end in (low, high) if end.doubt]
    if sides := [side for side, end in (("below", low), ("above", high)) if end.is_open]:
        found.append(f"the interval of {name} is open {' and '.join(sides)}: no limit follows from the data")
    if (best := min(profile.points, key=lambda point: point.drop)).drop < -0.01:
        point = profile.maximum.surface.coordinates.point(best.peak.u)
        at = ", ".join(f"{x}={value:.6g}" for x, value in zip(profile.maximum.surface.problem.free, point, strict=True))
        found.append(f"the profile of {name} found ℓ higher by {-best.drop:.3g}: fit again from {at}")
    return found


def fit(bound: BoundModel, data: Any, free: Any, theory: str | None = None, degrees: Any = None, **given: Any) -> Fit:
    """Estimate the parameters named in `free` by maximum likelihood. The bound values are the first guess.

    `data` is `Counts`, `FinalSizes`, timed contacts or a history. Keywords give the data's own parameters, such as
    `rho`, a value, or if they are free a first guess. `theory` and `degrees` choose the equations for noisy counts.

    >>> import symepi as se
    >>> sir = se.Compartments(se.Disease("S + I -> 2 I: beta", "I -> R: gamma")).bind(N=500, beta=1, gamma=0.5)
    >>> data = se.Counts({"day": [2, 4, 6, 8, 10], "I": [9, 71, 190, 140, 66]}, start={"I": 1}, noise="poisson")
    >>> round(se.fit(sir, data, ["beta", "gamma"]).estimate("R0"), 1)
    3.6
    """
    result = Fit(maximise(Problem(bound, data, () if free is None else free, theory, degrees, given)))
    for caution in result.cautions:
        warn(caution)
    return result


def log_likelihood(bound: BoundModel, data: Any, theory: str | None = None, degrees: Any = None, **given: Any) -> float:
    """ℓ of the data at the bound values. Keywords give the data's own parameters, such as `dispersion` or `q_c`."""
    problem = Problem(bound, data, None, theory, degrees, given)
    return float(problem.likelihood.value(problem.values(problem.guess)))


def identifiability(
    bound: BoundModel, data: Any, free: Any, theory: str | None = None, degrees: Any = None, **given: Any
) -> Identifiability:
    """How many combinations of the `free` parameters data of this kind fix near the bound values, and which."""
    problem = Problem(bound, data, () if free is None else free, theory, degrees, given)
    return identify(problem, problem.guess)
