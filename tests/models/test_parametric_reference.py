"""Parametric fits against R's survreg, and against Kleinbaum & Klein (2012)."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import survreg as sr
from tests.support import external, printed, reference

R = reference("parametric")
DATA, NEW = pd.DataFrame(R["data"]).astype({"lo": float, "hi": float}), pd.DataFrame(R["new"])
PLAIN = [name for name in R["fits"] if name.endswith("plain")]


@cache
def fitted(name):
    case = R["fits"][name]
    return sr.Parametric(case["formula"], DATA, dist=case["dist"], weights=case["weights"]).fit()


@pytest.mark.parametrize("name", R["fits"])
def test_survreg(name):
    case, fit = R["fits"][name], fitted(name)
    assert fit.converged
    assert fit.params.to_numpy()[: len(case["coef"])] == approx(case["coef"], abs=1e-7)
    assert np.ravel(fit.scale) == approx(case["scale"], rel=1e-7)
    assert [fit.llnull, fit.llf] == approx(case["loglik"], abs=1e-8)
    assert fit._estimate.model_cov == approx(np.array(case["var"]), abs=1e-7)
    if "robust" in case and "interval" not in name:  # see test_interval_rows_influence
        assert fit.cov_params().to_numpy() == approx(np.array(case["robust"]), abs=1e-7)


@pytest.mark.parametrize("name", PLAIN)
def test_survreg_quantiles_and_residuals(name):
    case, fit = R["fits"][name], fitted(name)
    table = fit.predict_quantile(NEW, [0.1, 0.5], alpha=0.05)
    assert table["estimate"].to_numpy() == approx(np.ravel(case["quantile"]), rel=1e-7)
    assert table["se"].to_numpy() == approx(np.ravel(case["quantile_se"]), rel=1e-6)
    assert sr.anova(fit)["llf"].to_numpy() == approx(case["anova"], abs=1e-6)
    # R's dfbeta of a row with two bounds is not its influence, nor is its saturated location in the
    # extreme-value families the best one. The next two tests check those against their definitions.
    bounded = (DATA["lo"] < DATA["hi"]).to_numpy()[:20] & ("interval" in name)
    skewed = case["dist"] in ("weibull", "exponential", "extreme")
    for kind, values in case["residuals"].items():
        rows = ~(bounded & skewed & (kind != "working"))
        assert fit.residuals(kind)[:20][rows].tolist() == approx(np.array(values)[rows], abs=1e-7)
    found, rows = fit.residuals("dfbeta").to_numpy()[:6], ~bounded[:6]
    assert found[rows] == approx(np.array(case["dfbeta"])[rows], abs=1e-7)


INTERVAL, BOUNDED = "Surv(lo, hi, type='interval2') ~ x + g", DATA.query("lo < hi").index


def test_interval_rows_influence():
    fit, row = fitted("weibull interval plain"), BOUNDED[0]
    high, low = (
        sr.Parametric(INTERVAL, DATA, weights=1 + step * (DATA.index == row)).fit().params
        for step in (1e-4, -1e-4)
    )
    assert fit.residuals("dfbeta").loc[row].tolist() == approx(list((high - low) / 2e-4), abs=1e-7)


def test_interval_rows_deviance():
    fit, rows = fitted("weibull interval plain"), DATA.loc[BOUNDED]
    low, high = (rows[bound].to_numpy() ** (1 / fit.scale) for bound in ("lo", "hi"))
    best, own = np.log(high / low) / (high - low), fit.predict(rows, "risk").to_numpy()
    top, found = (np.log(np.exp(-rate * low) - np.exp(-rate * high)) for rate in (best, own))
    expected = np.sign(own - best) * np.sqrt(2 * (top - found))
    assert fit.residuals("deviance")[BOUNDED].tolist() == approx(expected, abs=1e-7)
    response = best**-fit.scale - own**-fit.scale
    assert fit.residuals("response")[BOUNDED].tolist() == approx(response)


def assert_printed(fit, expected, digits):
    """Compare estimates and errors, whose last printed digit may be off by one."""
    for name, values in expected.items():
        found = (fit.params[name], fit.bse[name])[: len(values)]
        assert found == approx(values, abs=1.01 * 10.0**-digits), name


@pytest.fixture(scope="module")
def remission():
    return sr.datasets.load("remission").eval("trt = 1 - rx")


def test_exponential_remission(remission):
    aft = sr.Parametric("Surv(t, d) ~ trt", remission, dist="exponential").fit()
    ph = sr.Parametric("Surv(t, d) ~ trt", remission, dist="exponential", form="ph").fit()
    assert_printed(aft, {"trt": (1.526614, 0.398410), "Intercept": (2.159484, 0.218218)}, 6)
    assert ph.params.to_numpy() == approx(-aft.params.to_numpy())
    assert (aft.llf_log_time, aft.llf) == approx((-49.008660, -108.524050), abs=1e-6)
    assert aft.summary_frame().loc["trt", "TR":].tolist() == approx([4.60, 2.11, 10.05], abs=0.01)
    times = ph.predict_quantile({"trt": [0, 1]}, [0.75, 0.5, 0.25]).to_numpy()
    assert times.ravel() == approx([12.0, 6.0, 2.5, 55.3, 27.6, 11.5], abs=0.05)


def test_weibull_remission(remission):
    aft, ph = (sr.Parametric("Surv(t, d) ~ trt", remission, form=f).fit() for f in ("aft", "ph"))
    assert_printed(aft, {"trt": (1.267335, 0.310640), "Intercept": (2.248352, 0.165972)}, 6)
    assert_printed(ph, {"trt": (-1.730872, 0.413082), "log(shape)": (0.311709, 0.147292)}, 6)
    for fit in (aft, ph):
        assert fit.llf_log_time == approx(-47.064102, abs=1e-6)
        shapes = fit.shape_frame()[["estimate", "se"]].to_numpy().ravel()
        assert shapes == approx([0.732, 0.1078, 1.366, 0.201], abs=5e-4)
        patterns = {"trt": 1}, {"trt": 0}
        assert fit.hazard_ratio(*patterns).iloc[0].tolist() == approx([0.18, 0.08, 0.40], abs=0.005)
        assert fit.time_ratio(*patterns).iloc[0].tolist() == approx([3.55, 1.93, 6.53], abs=0.005)


def test_loglogistic_remission(remission):
    df = remission.query("logwbc > 2.3").assign(wbc=lambda df: 1 + (df["logwbc"] > 3))
    aft, po = (
        sr.Parametric("Surv(t, d) ~ wbc", df, dist="loglogistic", form=form).fit()
        for form in ("aft", "po")
    )
    assert_printed(aft, {"wbc": (-0.870633, 0.295976), "log(scale)": (-0.778536, 0.164493)}, 6)
    assert po.llf_log_time == approx(-35.406915, abs=1e-6)
    assert po.summary_frame().loc["wbc", "OR"] == approx(6.66, abs=0.005)
    assert aft.odds_ratio({"wbc": 2}, {"wbc": 1})["OR"][0] == approx(6.66, abs=0.005)


def test_shape_regression_remission(remission):
    fit = sr.Parametric("Surv(t, d) ~ trt", remission, form="ph", ancillary="~ trt").fit()
    assert_printed(fit, {"trt": (-1.682, 1.374), "log(shape):trt": (-0.012, 0.328)}, 3)
    assert fit.llf_log_time == approx(-47.063396, abs=1e-6)
    assert (fit.df_model, fit.llr_pvalue) == approx((1, 0.1941), abs=1e-4)
    ratios = fit.hazard_ratio({"trt": 0}, {"trt": 1}, times=[10, 20])["HR"]
    assert ratios.tolist() == approx([5.6546, 5.7207], abs=1e-4)


def test_gompertz_and_interval_censoring(remission):
    fit = sr.Parametric("Surv(t, d) ~ trt", remission, dist="gompertz").fit()
    assert_printed(fit, {"trt": (-1.725596, 0.431974), "gamma": (0.035759, 0.025752)}, 6)
    assert fit.llf_log_time == approx(-48.093334, abs=1e-6)
    fit = sr.Parametric("Surv(lower, upper, type='interval2') ~ smoke", printed("censoring_types"))
    fit = fit.fit()
    expected = [1.977162, -0.593419, 0.690385, -8.439029]
    assert [*fit.params[:2], fit.scale, fit.llf] == approx(expected, abs=1e-6)


VETS = "Surv(time, status) ~ trt + karno + diagtime + age + prior"


def test_veterans():
    df = sr.datasets.load("veteran")
    weibull = sr.Parametric(VETS, df, form="ph").fit()
    assert_printed(weibull, {"trt": (0.137, 0.181), "log(shape)": (-0.018, 0.065)}, 3)
    logistic = sr.Parametric(VETS, df, dist="loglogistic").fit()
    assert_printed(logistic, {"karno": (0.0401825, 0.0046188), "trt": (-0.054087, 0.186335)}, 6)
    gamma = sr.Parametric(VETS, df, dist="gengamma").fit()
    expected = {"trt": (-0.131476, 0.190828), "kappa": (0.237640, 0.219274)}
    assert_printed(gamma, expected | {"log(scale)": (0.085998, 0.065472)}, 5)
    assert gamma.llf_log_time == approx(-200.625858, abs=1e-6)
    assert (logistic.llr, gamma.llr) == approx((61.31, 52.86), abs=0.005)
    aic = sr.compare_families(VETS, df)["aic"] - 2 * 519.412708
    expected = {"loglogistic": 414.392, "lognormal": 416.420, "gengamma": 417.252}
    assert aic.head(3).to_dict() == approx(expected, abs=1.5e-3)
    assert aic["weibull"] == approx(426.408, abs=1e-3)


def test_veterans_with_frailty():
    df = sr.datasets.load("veteran")
    ph, aft = (sr.Parametric(VETS, df, form=form, frailty="gamma").fit() for form in ("ph", "aft"))
    assert_printed(ph, {"trt": (0.104870, 0.291447), "log(shape)": (0.434854, 0.140669)}, 5)
    assert_printed(aft, {"trt": (-0.067888, 0.190020)}, 5)
    for fit in (ph, aft):
        log_theta = np.log(fit.theta), fit.bse["theta"] / fit.theta
        assert log_theta == approx((-0.149599, 0.382056), abs=1e-5)
        assert fit.llf_log_time == approx(-200.11338, abs=1e-5)
        assert fit.aic - 2 * 519.412708 == approx(416.227, abs=1e-3)
        assert fit.frailty_test().statistic == approx(12.18, abs=0.005)
        assert fit.frailty_test().pvalue == approx(0.00024, abs=5e-6)


def test_shared_frailty_bladder():
    df = sr.datasets.load("bladder").query("stop > start")
    formula = "Surv(start, stop, event) ~ tx + num + size"
    fit = sr.Parametric(f"{formula} + frailty(id)", df, form="ph").fit()
    expected = {"tx": (-0.4583219, 0.2677275), "Intercept": (-2.952397, 0.4174276)}
    assert_printed(fit, expected | {"log(shape)": (-0.1193215, 0.0898301)}, 6)
    assert (fit.theta, fit.bse["theta"] / fit.theta) == approx((0.4841985, 0.5163027), abs=2e-6)
    assert fit.llf_log_time == approx(-184.73658, abs=1e-5)
    assert fit.llr == approx(8.04, abs=0.005)
    test = sr.lr_test(sr.Parametric(formula, df, form="ph").fit(), fit)
    assert (test.statistic, test.pvalue) == approx(
        (2 * (188.408413 - 184.73658), 0.00336), abs=2e-5
    )
    assert fit.frailty_test().pvalue == approx(test.pvalue)


def addicts(right="prison + dose + clinic", **options):
    return sr.Parametric(f"Surv(survt, status) ~ {right}", external("addicts"), **options).fit()


@pytest.mark.parametrize(
    ("options", "llf", "expected"),
    [
        ({"dist": "exponential"}, -270.47929, {"prison": (-0.2526491, 0.1648862)}),
        ({"form": "ph"}, -260.98467, {"clinic": (-0.9715245, 0.2122826)}),
        ({}, -260.98467, {"clinic": (0.7090414, 0.1572246)}),
        ({"dist": "loglogistic"}, -270.42329, {"log(scale)": (-0.5331424, 0.0686297)}),
        ({"dist": "gompertz"}, -258.02134, {"clinic": (-1.029526, 0.2143928)}),
        ({"dist": "gengamma"}, -257.53111, {"prison": (-0.1813988, 0.0858157)}),
        (
            {"dist": "loglogistic", "right": "prison + dose", "ancillary": "clinic"},
            -272.65273,
            {"prison": (-0.3275695, 0.1405119), "log(scale):clinic": (0.4558089, 0.1734819)},
        ),
        (
            {"form": "ph", "right": "prison + dose", "frailty": "gamma"},
            -273.42782,
            {"prison": (0.2234542,), "theta": (0.05785,)},
        ),
        (
            {"form": "ph", "right": "prison + dose", "frailty": "invgauss"},
            -273.43201,
            {"prison": (0.2166382,), "theta": (0.04336,)},
        ),
    ],
)
def test_addicts(options, llf, expected):
    fit = addicts(**options)
    assert fit.llf_log_time == approx(llf, abs=1e-5)
    assert_printed(fit, expected, 5)


def test_addicts_on_the_boundary():
    right = "clinic + prison * dose"
    plain, frail = addicts(right), addicts(right, frailty="gamma")
    assert plain.llf_log_time == approx(-260.74854, abs=1e-5)
    assert (frail.theta, frail.converged, frail.frailty_test().pvalue) == (0, True, 1)
    assert frail.bse[:-1].to_numpy() == approx(plain.bse.to_numpy())
    medians = frail.predict_quantile({"clinic": [2, 1], "prison": [1, 1], "dose": [50, 50]})
    assert medians.tolist() == approx([531.957, 264.641], abs=1e-3)
