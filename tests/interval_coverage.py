"""How often a 95% profile interval holds the truth: exactly when fixing the parameter there costs less than the cut."""

import warnings

from scipy.stats import chi2

import symepi as se


def coverage(truth, data_sets, free, name, **own):
    """The share of `data_sets` whose interval for `name` holds its true value. `own` are the data's true parameters."""
    others, covered = [x for x in free if x != name], []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", se.SymepiWarning)  # a maximum on a bound counts like any other
        for data in data_sets:
            best = se.fit(truth, data, free, **own).log_likelihood
            held = (
                se.fit(truth, data, others, **own).log_likelihood if others else se.log_likelihood(truth, data, **own)
            )
            assert held < best + 1e-3, "the fit missed its maximum"
            covered.append(2 * (best - held) <= chi2.ppf(0.95, 1))
    print(f"\ncoverage of {name}: {sum(covered)} of {len(covered)}")
    return sum(covered) / len(covered)
