"""The three hand-worked data sets of Therneau & Grambsch (2000) and Therneau's later extension."""

import numpy as np
import pandas as pd
import pytest
from numpy import log
from pytest import approx

import survreg as sr
from tests.support import printed

ONE = {"time": [1, 1, 6, 6, 8, 9], "status": [1, 0, 1, 1, 0, 1], "x": [1, 1, 1, 0, 0, 0]}
TWO = {
    "start": [1, 2, 5, 2, 1, 7, 3, 4, 8, 8],
    "time": [2, 3, 6, 7, 8, 9, 9, 9, 14, 17],
    "status": [1, 1, 1, 1, 1, 1, 1, 0, 0, 0],
    "x": [1, 0, 0, 1, 0, 1, 1, 1, 0, 0],
}
THREE = {
    "time": [1, 1, 2, 2, 2, 2, 3, 4, 5],
    "status": [1, 0, 1, 1, 1, 0, 0, 1, 0],
    "x": [2, 0, 1, 1, 0, 1, 0, 1, 0],
    "w": [1, 2, 3, 4, 3, 2, 1, 2, 1],
}


def model(number, ties):
    if number == 2:
        return sr.CoxPH("Surv(start, time, status) ~ x", TWO, ties=ties)
    data, weights = (ONE, None) if number == 1 else (THREE, "w")
    return sr.CoxPH("Surv(time, status) ~ x", data, weights=weights, ties=ties)


# The log-likelihood in r = exp(beta): the power of r, then (weight, denominator) for each step.
LIKELIHOODS = {
    (1, "breslow"): (2, lambda r: [(1, 3 * r + 3), (2, r + 3)]),
    (1, "efron"): (2, lambda r: [(1, 3 * r + 3), (1, r + 3), (1, (r + 5) / 2)]),
    (2, "breslow"): (4, lambda r: [(1, r + 1), (1, r + 2), (3, 3 * r + 2), (2, 3 * r + 1)]),
    (2, "efron"): (
        4,
        lambda r: [(1, r + 1), (1, r + 2), (2, 3 * r + 2), (2, 3 * r + 1), (1, 2 * r + 2)],
    ),
    (3, "breslow"): (11, lambda r: [(1, r * r + 11 * r + 7), (10, 11 * r + 5), (2, 2 * r + 1)]),
    (3, "efron"): (
        11,
        lambda r: [
            (1, r * r + 11 * r + 7),
            *((10 / 3, q) for q in (11 * r + 5, (26 * r + 12) / 3, (19 * r + 9) / 3)),
            (2, 2 * r + 1),
        ],
    ),
}
# First Newton iterate; estimate; model and sandwich SE; likelihood-ratio, Wald and score tests.
FIGURES = {
    (1, "breslow"): (1.6, 1.475284915, 1.255734393, 0.822300162, 1.479197373, 1.380245135, 1.6),
    (1, "efron"): (
        1.879518072,
        1.676857486,
        1.277615576,
        0.877917410,
        1.835382558,
        1.722629626,
        2.036144578,
    ),
    (2, "breslow"): (
        -0.085076214,
        -0.084526081,
        0.793817277,
        0.508709775,
        0.011293621,
        0.011338102,
        0.011343495,
    ),
    (2, "efron"): (
        -0.021134202,
        -0.021105210,
        0.795176874,
        0.538948033,
        0.000703825,
        0.000704453,
        0.000704473,
    ),
    (3, "breslow"): (
        0.723165110,
        0.859557445,
        0.713094200,
        1.017272006,
        1.693009005,
        1.452967849,
        1.524038751,
    ),
    (3, "efron"): (
        0.733372903,
        0.872604246,
        0.712570436,
        1.119055165,
        1.750790011,
        1.499612473,
        1.575419172,
    ),
}


@pytest.mark.parametrize("beta", [-1, 0, 0.5, 2])
@pytest.mark.parametrize("case", LIKELIHOODS)
def test_likelihood_at_given_coefficients(case, beta):
    power, steps = LIKELIHOODS[case]
    fit = model(*case).fit(start_params=[beta], maxiter=0)
    assert fit.params["x"] == beta
    assert fit.llf == approx(power * beta - sum(m * log(q) for m, q in steps(np.exp(beta))))
    assert "not maximised" in str(fit.summary())


@pytest.mark.parametrize("case", FIGURES)
def test_fit(case):
    with pytest.warns(sr.ConvergenceWarning, match="did not converge"):
        first = model(*case).fit(maxiter=1)
    fit, robust = model(*case).fit(), model(*case).fit(cov_type="robust")
    found = [first.params["x"], fit.params["x"], fit.bse["x"], robust.bse["x"]]
    assert [*found, *fit.global_tests()["statistic"]] == approx(FIGURES[case], abs=2e-9)


def test_estimate_in_radicals():
    assert np.exp(model(1, "breslow").fit().params["x"]) == approx((3 + 33**0.5) / 2, rel=1e-14)


def test_incomplete_row_changes_nothing():
    data = pd.concat([pd.DataFrame(ONE), pd.DataFrame({"time": [3], "status": [np.nan], "x": [2]})])
    fit = sr.CoxPH("Surv(time, status) ~ x", data.iloc[[5, 6, 0, 1, 2, 3, 4]]).fit()
    assert (fit.params["x"], fit.n_dropped) == (approx(1.676857486), 1)


@pytest.mark.parametrize("ties", ["breslow", "efron"])
def test_shifted_copies_as_strata(ties):
    one = pd.DataFrame(TWO)
    data = pd.concat(one.assign(start=one.start + k, time=one.time + k, k=k) for k in range(3))
    fit = sr.CoxPH("Surv(start, time, status) ~ x + strata(k)", data, ties=ties).fit()
    single = model(2, ties).fit()
    assert fit.params["x"] == approx(single.params["x"])
    assert (fit.llf, fit.bse["x"]) == approx((3 * single.llf, single.bse["x"] / 3**0.5))


def test_frequencies_are_repeated_rows_under_efron():
    fit = sr.CoxPH("Surv(time, status) ~ x", THREE, freq_weights="w").fit()
    assert (fit.params["x"], fit.nobs, fit.n_events) == (approx(0.939787494), 19, 13)


def test_four_smokers():
    data = printed("smokers")
    fit = sr.CoxPH("Surv(t, d) ~ smoke", data).fit()
    assert fit.params["smoke"] == approx(log(2) / 2)
    fit = sr.CoxPH("Surv(t, d) ~ smoke + strata(ht)", data).fit()
    assert (fit.params["smoke"], fit.bse["smoke"], fit.llf) == approx((0, 2**0.5, -log(4)))
    with pytest.warns(sr.ConvergenceWarning, match="infinite"):
        fit = sr.CoxPH("Surv(t, d) ~ smoke + tt(smoke)", data).fit()
    assert fit.llf == approx(-log(4))
