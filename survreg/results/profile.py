"""Profile-likelihood limits, for any model that can be fitted again with a parameter held fixed."""

from typing import TYPE_CHECKING

import numpy as np

from survreg.core.arrays import FloatArray
from survreg.core.profile import Profile
from survreg.errors import ConvergenceWarning, SurvregError, SurvregWarning, listing, warn
from survreg.results.hypothesis import normal_critical

if TYPE_CHECKING:
    from survreg.results.base import Results


def profile_limits(fit: "Results", alpha: float) -> FloatArray:
    """Return the (p, 2) values at which each parameter's likelihood-ratio test has level alpha.

    A limit is infinite if the test never rejects on that side, and NaN if the parameter is aliased.
    """
    critical, estimate, problem = normal_critical(alpha), fit._estimate, fit._problem
    if not estimate.at_supremum:
        raise SurvregError(
            "Profile limits are measured from the maximum of the likelihood, which this fit did "
            "not reach. Fit again with a larger maxiter."
        )
    if estimate.cov_type != "nonrobust":
        warn(
            "Profile limits assume independent, unweighted rows, and a robust variance says that "
            'these are not. Use conf_int(method="wald").',
            SurvregWarning,
        )
    profile = Profile(problem.likelihood, estimate.params, estimate.aliased, problem.start)
    limits = np.full((len(estimate.params), 2), np.nan)
    for j in np.flatnonzero(~estimate.aliased):
        limits[j] = profile.limit(j, -1, critical), profile.limit(j, 1, critical)
    if (lost := np.isnan(limits).any(axis=1) & ~estimate.aliased).any():
        warn(
            f"A profile limit of {listing(np.array(estimate.names)[lost])} is NaN: the likelihood "
            "could not be maximised that far from the estimate. Simplify the model.",
            ConvergenceWarning,
        )
    return limits
