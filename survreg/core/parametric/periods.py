"""What a row adds to the log-likelihood in one interval of a piecewise or discrete model."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from survreg.core.arrays import FloatArray
from survreg.core.parametric.jets import Jet, Values
from survreg.core.parametric.special import log_risk


def cumhaz(link: str, eta: Jet) -> Jet:
    """Return the cumulative hazard of a period, or of a unit of time if the link is "log"."""
    if link != "logit":
        return eta.exp()
    risk = hazard(link, eta)
    return eta.apply(np.logaddexp(0.0, eta.value), risk.value, _spread(eta.value))


def hazard(link: str, eta: Jet) -> Jet:
    """Return the rate, or the probability of failing in a period that is entered."""
    from scipy.special import expit

    if link != "logit":
        return eta.exp() if link == "log" else log_risk(eta).exp()
    spread = _spread(eta.value)
    return eta.apply(expit(eta.value), spread, -spread * np.tanh(eta.value / 2))


def _spread(eta: Values) -> Values:
    odds = np.exp(-np.abs(eta))
    return odds / (1 + odds) ** 2


@dataclass(frozen=True)
class Period:
    """Rows that all fail in their interval, or all do not. Covariates and baseline are added.

    Attributes
    ----------
    link : "log" for a constant rate over the (m,) ``exposure``; else "logit" or "cloglog".
    """

    link: str
    failed: bool
    exposure: FloatArray | None

    def __call__(self, predictors: Sequence[Jet]) -> Jet:
        eta = predictors[0] + predictors[1]
        if self.exposure is not None:
            expected = -self.exposure * np.exp(eta.value)
            value, slope = (eta.value + expected, 1 + expected) if self.failed else (expected,) * 2
            return eta.apply(value, slope, expected)
        if not self.failed:
            return -cumhaz(self.link, eta)
        return -cumhaz(self.link, -eta) if self.link == "logit" else log_risk(eta)

    def residuals(self, predictors: Sequence[Values]) -> FloatArray:
        """Return the events less the expected events."""
        expected = hazard(self.link, Jet(predictors[0] + predictors[1])).value
        return self.failed - (expected if self.exposure is None else expected * self.exposure)
