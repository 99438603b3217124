"""Piecewise exponential and discrete-time models, against R's glm and closed forms."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import survreg as sr
from tests.support import reference

R = reference("parametric")
DATA, CUTS = pd.DataFrame(R["data"]), [3, 6, 10]
REMISSION = sr.datasets.load("remission")


def assert_glm(fit, case):
    assert fit.params.tolist() == approx(case["coef"], abs=1e-7)  # as far as glm's scoring gets
    assert fit.llf == approx(case["loglik"], abs=1e-9)
    assert fit.aic == approx(2 * case["rank"] - 2 * case["loglik"])


@pytest.mark.parametrize(
    ("name", "right", "options"),
    [
        ("plain", "x + g", {}),
        ("weights", "x + offset(o)", {"weights": "w"}),
        ("weights", "x + offset(o)", {"freq_weights": "w"}),
        ("varying", "x + tt(x, cuts=[6])", {}),
        ("trend", "x + tt(x, log(_t))", {}),
        *((name, "x", {"baseline": name}) for name in ("constant", "linear", "log")),
    ],
)
def test_poisson_regression(name, right, options):
    fit = sr.PiecewiseExponential(f"Surv(entry, t, d) ~ {right}", DATA, CUTS, **options).fit()
    assert_glm(fit, R["piecewise"][name])
    assert fit.bse.tolist() == approx(R["piecewise"][name]["se"], rel=1e-6)


@pytest.mark.parametrize("link", ["logit", "cloglog"])
def test_binary_regression(link):
    fit = sr.DiscreteTime(
        "Surv(t, d) ~ x + g + offset(o)", DATA, CUTS, weights="w", link=link
    ).fit()
    assert_glm(fit, R["discrete"][link])
    if link == "logit":  # for cloglog, glm has the expected information and this the observed
        assert fit.bse.tolist() == approx(R["discrete"][link]["se"], rel=1e-6)


def test_no_cuts_is_the_exponential():
    formula = "Surv(t, d) ~ x + g + cluster(id)"
    fit = sr.PiecewiseExponential(formula, DATA, []).fit()
    known = sr.Parametric(formula, DATA, dist="exponential", form="ph").fit()
    assert np.roll(fit.params, 1) == approx(known.params.to_numpy())
    assert np.roll(fit.bse, 1) == approx(known.bse.to_numpy())
    assert (fit.llf, fit.llnull) == approx((known.llf, known.llnull))


def test_grouped_rates_of_the_aml_trial():
    times = [9, 13, 13, 18, 23, 28, 31, 34, 45, 48, 161]
    df = {"t": times, "d": [1, 1, 0, 1, 1, 0, 1, 1, 0, 1, 0]}
    fit = sr.PiecewiseExponential("Surv(t, d) ~ 1", df, [10, 20, 30, 40, 50]).fit()
    table = fit.baseline_hazard()
    assert table["n_event"].tolist() == [1, 2, 1, 2, 1, 0]
    assert table["person_time"].tolist() == [109, 84, 61, 35, 23, 111]
    assert table["hazard"].tolist() == approx(list(table["n_event"] / table["person_time"]))
    assert (fit.converged, len(fit.params), fit.aic + 2 * fit.llf) == (True, 5, approx(12))
    assert fit.predict_quantile(None, 0.99).isna().all()


@pytest.mark.parametrize("link", ["logit", "cloglog"])
def test_discrete_time_without_terms_is_kaplan_meier(link):
    fit = sr.DiscreteTime("Surv(t, d) ~ strata(rx)", REMISSION, link=link).fit()
    times = [0, 0.5, 6, 10.5, 22, 23, 35, 40]
    found = fit.survival_curves({"rx": [0, 1]}).to_frame(times)
    known = sr.KaplanMeier("Surv(t, d) ~ rx", REMISSION).fit().to_frame(times)
    assert found["survival"].tolist() == approx(list(known["survival"]), nan_ok=True)
    predicted = fit.predict_survival({"rx": [0, 1]}, times).to_numpy().ravel()
    assert predicted == approx(known["survival"].to_numpy(), nan_ok=True)
    inside = known["survival"] > 0
    assert found["se"][inside].tolist() == approx(list(known["se"][inside]))
    assert fit.predict_quantile({"rx": [0, 1]}, [0.5, 0.99]).to_numpy().ravel() == approx(
        [23, np.nan, 8, 23], nan_ok=True
    )


def test_person_period_rows_give_the_same_fit():
    rows = sr.reshape.person_period("Surv(k, d) ~ x + id", DATA)
    whole = sr.DiscreteTime("Surv(k, d) ~ x + cluster(id)", DATA).fit()
    split = sr.DiscreteTime("Surv(start, stop, d) ~ x + cluster(id)", rows).fit()
    assert split.summary_frame().to_numpy() == approx(whole.summary_frame().to_numpy(), nan_ok=True)


def test_partial_periods():
    df = {"t": [1, 1, 2, 3, 4, 4], "d": [1, 0, 0, 1, 0, 0]}
    for partial, at_risk in (("keep", [6, 3]), ("drop", [5, 3])):
        table = (
            sr.DiscreteTime("Surv(t, d) ~ 1", df, [2, 4], partial=partial).fit().baseline_hazard()
        )
        assert table["hazard"].tolist() == approx([1 / n for n in at_risk])


def test_age_scale_and_dates():
    df = DATA.assign(date=1.7e9 + 1e3 * DATA["x"])
    plain = sr.PiecewiseExponential("Surv(t, d) ~ x", df, CUTS).fit()
    cuts = [40, 50, 53, 56, 60, 500]
    aged = sr.PiecewiseExponential("Surv(50, 50 + t, d) ~ date", df, cuts).fit()
    assert aged.tvalues["date"] == approx(plain.tvalues["x"])
    found = aged.predict_survival(df[:2], [45, 55, 501]).to_numpy()
    assert found[:, :2] == approx(plain.predict_survival(df[:2], [0, 5]).to_numpy())
    assert np.isnan(found[:, 2]).all()


def test_nesting():
    def piecewise(right, cuts=CUTS, **options):
        return sr.PiecewiseExponential(f"Surv(t, d) ~ {right}", DATA, cuts, **options).fit()

    full = piecewise(f"x + tt(x, cuts={CUTS})")
    for small, df in [
        (piecewise("x"), 3),
        (piecewise("x", [6]), 5),
        (piecewise("x + tt(x)", baseline="log"), 4),
        (piecewise("1", []), 7),
    ]:
        test = sr.lr_test(small, full)
        assert (test.statistic, test.df) == (approx(2 * (full.llf - small.llf)), df)
    assert full.drop1()["statistic"].iloc[1] == approx(sr.lr_test(piecewise("x"), full).statistic)
    for other in (
        piecewise("x", [5]),
        piecewise("s"),
        sr.DiscreteTime("Surv(k, d) ~ x", DATA).fit(),
    ):
        with pytest.raises(sr.SurvregError, match=r"not nested|different kinds"):
            sr.lr_test(other, full)


def test_intervals_without_events_count_in_tests():
    small, large = (
        sr.PiecewiseExponential("Surv(t, d) ~ rx", REMISSION, cuts).fit() for cuts in ([], [10, 25])
    )
    assert sr.lr_test(small, large).df == 2
    assert large.drop1()["df"].tolist() == [1]
    limits = large.conf_int(method="profile")
    assert ((limits["lower"] < large.params) & (large.params < limits["upper"])).all()


def test_aliased_terms():
    with pytest.warns(sr.DataWarning, match="No coefficient for sex"):
        fit = sr.PiecewiseExponential("Surv(t, d) ~ sex + rx + strata(sex)", REMISSION, [8]).fit()
    assert fit.predict_survival(REMISSION, 10).notna().all(axis=None)
    df = REMISSION.query("rx == 0 or t <= 8")
    with pytest.warns(sr.DataWarning, match="No coefficient"):
        fit = sr.PiecewiseExponential("Surv(t, d) ~ tt(rx, cuts=[8])", df, [8]).fit()
    with pytest.warns(sr.DataWarning, match="NaN in and after"):
        found = fit.predict_survival({"rx": [0, 1]}, [8, 9])
    assert found.isna().to_numpy().tolist() == [[False, False], [False, True]]


@pytest.mark.parametrize(
    ("model", "formula", "options", "words"),
    [
        ("PiecewiseExponential", "Surv(t, d) ~ x", {"cuts": "a"}, "cuts must be"),
        ("PiecewiseExponential", "Surv(t, d) ~ x", {"cuts": [-1]}, "negative"),
        ("PiecewiseExponential", "Surv(t, d) ~ x", {"cuts": [3], "baseline": "flat"}, "'constant'"),
        ("PiecewiseExponential", "Surv(t, d) ~ tt(x, cuts=[4])", {"cuts": CUTS}, r"\(3, 6\]"),
        ("PiecewiseExponential", "Surv(t, d) ~ tt(_t >= p)", {"cuts": CUTS}, "row's own"),
        ("PiecewiseExponential", "Surv(t, d) ~ frailty(id)", {"cuts": CUTS}, "frailty"),
        ("PiecewiseExponential", "Surv(t, d, type='left') ~ x", {"cuts": CUTS}, "left-"),
        ("DiscreteTime", "Surv(t, d) ~ x", {}, "not a whole number"),
        ("DiscreteTime", "Surv(k - 1, d) ~ x", {}, "no follow-up"),
        ("DiscreteTime", "Surv(entry, t, d) ~ x", {"cuts": CUTS}, "inside a period"),
        ("DiscreteTime", "Surv(k, d) ~ x", {"link": "probit"}, "'cloglog'"),
    ],
)
def test_bad_input(model, formula, options, words):
    with pytest.raises(sr.SurvregError, match=words):
        getattr(sr, model)(formula, DATA, **options)


def test_exog_names_label_every_parameter():
    model = sr.PiecewiseExponential("Surv(t, d) ~ rx", sr.datasets.load("remission"), [5, 15])
    assert model.exog_names == list(model.fit().params.index)
