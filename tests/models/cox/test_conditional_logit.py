"""Conditional logistic regression."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import survreg as sr
from tests.support import reference

R = reference("cox_small_samples")
DATA = pd.DataFrame(R["matched"]["data"])
FORMULA = "case ~ x + g + offset(off) + strata(set)"
PAIRS = {"set": [1, 1, 2, 2], "case": [1, 0, 1, 0], "exposed": [1, 0, 0, 1]}


@pytest.fixture(scope="module")
def fit():
    return sr.ConditionalLogit(FORMULA, DATA).fit()


def test_against_r(fit):
    assert_allclose(fit.params, R["matched"]["coef"], rtol=1e-8)
    assert_allclose(fit.bse, R["matched"]["se"], rtol=1e-8)
    assert_allclose([fit.llnull, fit.llf], R["matched"]["loglik"], rtol=1e-12)


@pytest.mark.parametrize(
    ("stored", "cluster"), [(R["robust"][0], ""), (R["robust"][1], "+ cluster(town)")]
)
def test_weighted_sets_against_r(stored, cluster):
    data = DATA.assign(case=~DATA["set"].duplicated(), town=DATA["set"] // 3)
    formula = f"case ~ x + g + strata(set) {cluster}"
    fit = sr.ConditionalLogit(formula, data, weights=0.5 + data["set"] % 4).fit()
    assert fit.cov_type == "robust"
    assert_allclose([fit.params, fit.bse], [stored["coef"], stored["se"]], rtol=1e-8)


def test_pairs_give_mcnemar():
    fit = sr.ConditionalLogit("case ~ exposed + strata(set)", PAIRS, weights=[30, 30, 10, 10]).fit()
    assert_allclose(fit.summary_frame().loc["exposed", ["OR", "se"]], [3, (1 / 30 + 1 / 10) ** 0.5])
    assert_allclose(fit.global_tests().loc["score", "statistic"], (30 - 10) ** 2 / 40)


def test_one_table_gives_the_conditional_odds_ratio():
    from scipy.stats.contingency import odds_ratio

    cells = {"case": [1, 1, 0, 0], "x": [1, 0, 1, 0], "set": [0] * 4}
    fit = sr.ConditionalLogit("case ~ x + strata(set)", cells, freq_weights=[700, 300, 900, 1100])
    truth = odds_ratio([[700, 300], [900, 1100]]).statistic
    assert_allclose(np.exp(fit.fit().params["x"]), truth, rtol=1e-9)


def test_firth_adds_a_half_to_each_kind_of_discordant_pair():
    pairs = {"set": [1, 1], "case": [1, 0], "exposed": [1, 0]}
    model = sr.ConditionalLogit("case ~ exposed + strata(set)", pairs, weights=[7, 7])
    with pytest.warns(sr.ConvergenceWarning, match="firth=True"):
        model.fit()
    fit = model.fit(firth=True)
    assert_allclose(fit.summary_frame()["OR"], 7.5 / 0.5, rtol=1e-7)
    assert "profile" in fit.summary().as_text()


def test_swapping_cases_and_controls_changes_the_sign():
    fits = [sr.ConditionalLogit(f"{y} ~ x + strata(set)", DATA).fit() for y in ("case", "1 - case")]
    assert_allclose(fits[0].params, -fits[1].params, rtol=1e-9)


def test_chances_solve_the_score_equations(fit):
    residuals = fit.residuals()
    assert_allclose(residuals, DATA["case"] - fit.predict(which="expected"), atol=1e-14)
    assert_allclose(residuals.groupby(DATA["set"]).sum(), 0, atol=1e-12)
    assert_allclose([residuals @ DATA["x"], residuals @ (DATA["g"] == "b")], 0, atol=1e-9)


@pytest.mark.parametrize("kind", ["martingale", "deviance", "score", "dfbeta", "dfbetas"])
def test_residuals_with_one_case_in_a_set_are_breslows(kind):
    data = DATA[(DATA.groupby("set")["case"].cumsum() <= 1) | (DATA["case"] == 0)].assign(t=1)
    data.iloc[3, data.columns.get_loc("x")] = np.nan
    matched = sr.ConditionalLogit(FORMULA, data).fit()
    cox = sr.CoxPH(FORMULA.replace("case", "Surv(t, case)"), data, ties="breslow").fit()
    assert matched.residuals(kind).index.equals(cox.residuals(kind).index)
    assert_allclose(matched.residuals(kind), cox.residuals(kind), atol=1e-8)
    assert matched.concordance().estimate == pytest.approx(cox.concordance().estimate)


def test_the_influences_of_sets_make_the_robust_variance():
    options = {"weights": 1 + DATA["set"] % 3 / 2, "freq_weights": 1 + DATA.index % 2}
    fit = sr.ConditionalLogit(FORMULA, DATA, **options).fit()
    dfbeta = fit.residuals("dfbeta", collapse="set")
    assert_allclose(dfbeta.T @ dfbeta, fit.cov_params())


def test_what_needs_a_baseline_is_refused_by_name(fit):
    curves = ["survival_curves", "adjusted_curves", "baseline_hazard"]
    for name in ["predict_survival", "predict_quantile", *curves, "test_ph"]:
        with pytest.raises(sr.SurvregError, match=f"{name}.. is not offered"):
            getattr(fit, name)(DATA)


def test_rows_keep_their_places():
    data = DATA.sample(frac=1, random_state=1)
    data.iloc[3, data.columns.get_loc("x")] = np.nan
    fit = sr.ConditionalLogit(FORMULA, data).fit()
    ordered = sr.ConditionalLogit(FORMULA, data.sort_index()).fit().predict(which="expected")
    used = data.drop(index=data.index[3])
    pd.testing.assert_series_equal(fit.predict(which="expected"), ordered[used.index])
    pd.testing.assert_series_equal(fit.predict(used.drop(columns=["set", "case"])), fit.predict())
    assert_allclose(fit.predict(which="risk"), np.exp(fit.predict()))


def test_summary_and_pickle(fit):
    idle = int((DATA.groupby("set")["case"].nunique() == 1).sum())
    summary = pickle.loads(pickle.dumps(fit)).summary()
    assert f"of which {idle} lack" in summary.facts["Matched sets"]
    assert summary.facts["Variance"] == "model-based"
    assert "OR" in summary.tables[0]


def test_many_sets_recover_the_parameter():
    rng = np.random.default_rng(2)
    sets = np.repeat(np.arange(20_000), 4)
    level = rng.normal(size=20_000)[sets]
    x = rng.normal(level)
    data = {"set": sets, "x": x, "case": rng.logistic(size=len(x)) < level + 0.5 * x}
    fit = sr.ConditionalLogit("case ~ x + strata(set)", data).fit()
    assert abs(fit.params["x"] - 0.5) < 3 * fit.bse["x"] < 0.04


def test_refusals(fit):
    with pytest.raises(sr.FormulaError, match="needs the matched sets"):
        sr.ConditionalLogit("case ~ x", DATA)
    with pytest.raises(sr.DataError, match="both a case and a control"):
        sr.ConditionalLogit("case ~ x + strata(case)", DATA)
    with pytest.raises(sr.DataError, match="constant within each stratum"):
        sr.ConditionalLogit(FORMULA, DATA, weights=1 + DATA["off"])
    with pytest.raises(sr.SurvregError, match="each stratum lies whole"):
        sr.ConditionalLogit(FORMULA + " + cluster(g)", DATA).fit()
    for formula in ("Surv(off, case) ~ x + strata(set)", "case ~ tt(x) + strata(set)"):
        with pytest.raises(sr.FormulaError, match="ConditionalLogit"):
            sr.ConditionalLogit(formula, DATA)
    with pytest.raises(sr.SurvregError, match="fitted rows only"):
        fit.predict(DATA, which="expected")
    with pytest.raises(sr.SurvregError, match="different kinds of likelihood"):
        sr.lr_test(fit, sr.CoxPH("Surv(off, case) ~ x", DATA).fit())
