"""What Cox and parametric fits with a frailty share."""

from survreg.results.base import Results
from survreg.results.inference.comparison import boundary_pvalue
from survreg.results.inference.hypothesis import HypothesisTest
from survreg.results.inference.terms import check_likelihood_ratio


def no_frailty_test(fit: Results, statistic: float) -> HypothesisTest:
    """Refer twice the gain over the fit without a frailty to its mixture of chi-squares."""
    check_likelihood_ratio([fit])
    name = "Likelihood-ratio test of no frailty, theta = 0"
    note = "The p-value is halved, as a variance of 0 is on the boundary."
    return HypothesisTest(name, statistic, 1, boundary_pvalue(statistic), notes=(note,))
