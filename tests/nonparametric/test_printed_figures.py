"""Further figures of Kleinbaum & Klein (2012), chapters 1-2 and appendix, and of the lectures."""

import numpy as np
import pytest

import survreg as sr
from tests.support import assert_printed, external, printed

ESTIMATE = ["survival", "se", "lower", "upper"]
CLINIC = "Surv(survt, status) ~ clinic"


def curve(formula, data, times, conf_type="log"):
    return sr.KaplanMeier(formula, data).fit(conf_type).to_frame(times)


def assert_test(test, observed, expected, pvalue=None):
    assert_printed(test.table["observed"], observed)
    assert_printed(test.table["expected"], expected)
    if pvalue is not None:
        assert_printed([test.pvalue], pvalue)


def test_remission():
    data, formula = sr.datasets.load("remission"), "Surv(t, d) ~ rx"
    assert_printed([sr.compare_rates(formula, data).loc[("rx=1", "ratio"), "estimate"]], "4.6")
    assert_printed([curve(formula, data, 10)["se"][0] ** 2], ".0093")
    assert_printed(curve(formula, data, 7).loc[0, ["lower", "upper"]], ".6531 .9964")
    assert_test(sr.logrank_test(formula, data), "9.0 21.0", "19.3 10.7", ".0000417")
    data["wbc"] = np.searchsorted([2.3, 3.0], data["logwbc"])
    assert_printed([sr.logrank_test(formula + " + strata(wbc)", data).pvalue], ".0014")
    test = sr.logrank_test("Surv(t, d) ~ wbc", data)
    assert test.table["n"].tolist() == [11, 14, 17]
    assert_test(test, "4.0 10.0 16.0", "13.06 10.72 6.21")


def test_the_inequality_behind_the_limits_of_the_median():
    placebo = sr.datasets.load("remission").query("rx == 1")
    frame = curve("Surv(t, d) ~ 1", placebo, None, "plain")
    assert frame.query("(survival - 0.5) ** 2 < 3.84 * se**2")["time"].tolist() == [4, 5, 8]


def test_veterans():
    data = sr.datasets.load("veteran").eval("large = celltype == 'large'")
    test = sr.logrank_test("Surv(time, status) ~ cut(karno, [0, 59, 74, 100])", data)
    assert test.table["n"].tolist() == [52, 50, 35]
    assert_test(test, "50.0 47.0 31.0", "26.30 55.17 46.53")
    test = sr.logrank_test("Surv(time, status) ~ large", data)
    assert_test(test, "102.0 26.0", "93.45 34.55", ".0822")
    test = sr.logrank_test("Surv(time, status) ~ celltype", data)
    assert test.table["observed"].tolist() == [31, 45, 26, 26]


def test_small_examples():
    evans = "Surv(t, d) ~ chr", printed("evans_chr")
    test, table = sr.logrank_test(*evans), sr.describe(*evans)
    assert_test(test, "22.0 25.0", "30.79 16.21", ".0047")
    assert_printed([test.covariance.iloc[0, 0]], "9.658")
    assert_printed([*table["mean_time"], *table["rate"]], "7.552 5.3 .1165 .1894")
    exercise = sr.describe("Surv(t, d) ~ 1", printed("exercise15"))
    assert_printed(exercise.loc["all", ["mean_time", "rate"]], "2.20 .212")
    on_study = curve("Surv(t, d) ~ 1", printed("age_scale"), [2, 3])
    assert on_study[["n_risk", "n_event"]].to_numpy().tolist() == [[4, 1], [3, 1]]
    test = sr.logrank_test("Surv(time, status) ~ x", sr.datasets.load("aml"))
    assert_printed([test.statistic, test.pvalue], "2.611414 .1061")


def test_white_blood_counts_of_the_ag_positive_patients():
    """Feigl and Zelen (1965), Biometrics 21:826-838."""
    wbc = [23, 7.5, 43, 26, 60, 105, 100, 170, 54, 70, 94, 320, 350, 1000, 1000, 520, 1000]
    weeks = [65, 156, 100, 134, 16, 108, 121, 4, 39, 143, 56, 26, 22, 1, 1, 5, 65]
    data = {"t": weeks, "wbc": 100 * np.array(wbc)}
    for term, figure in [("wbc", ".0000167"), ("log(wbc)", ".612331")]:
        assert_printed(sr.CoxPH(f"Surv(t) ~ {term}", data, ties="breslow").fit().params, figure)


@pytest.mark.parametrize(
    ("conf_type", "time", "figures"),
    [
        ("log-log", 13, ".9915 .0060 .9665 .9979"),
        ("log-log", 33, ".9660 .0118 .9331 .9828"),
        ("log", 7, ".996 .00423 .9875 1.000"),
        ("log", 26, ".979 .00937 .9606 .997"),
        ("log", 836, ".212 .03690 .1506 .298"),
        ("log", 899, ".136 .03639 .0807 .230"),
    ],
)
def test_addicts_pooled(conf_type, time, figures):
    frame = curve("Surv(survt, status) ~ 1", external("addicts"), time, conf_type)
    assert_printed(frame.loc[0, ESTIMATE], figures)


def test_addicts_by_clinic():
    data = external("addicts")
    assert_printed(
        curve(CLINIC, data, range(0, 221, 20))["survival"],
        "1.0000 .9815 .9502 .9189 .9000 .8746 .8681 .8422 .8093 .7690 .7420 .6942 "
        "1.0000 .9865 .9595 .9459 .9320 .9320 .9179 .9038 .8753 .8466 .8323 .8179",
    )
    assert_printed(curve(CLINIC, data, 900).loc[0, ESTIMATE], ".0181 .0172 .00283 .116")
    first = curve(CLINIC, data, [7, 836, 837]).loc[:2, ["survival", "se"]]
    assert_printed(first.to_numpy().ravel(), ".9938272 .00615 .0869 .0295 .0725 .0279")
    early = curve(CLINIC, data, [7, 17, 19])["survival"][:3]
    assert_printed(np.log(-np.log(early)), "-5.08450 -4.38824 -3.97965")
    assert_printed(curve(CLINIC, data, 13).loc[1, ["survival", "se"]], ".9865 .0134")


def test_addicts_life_table_of_the_second_clinic():
    table = sr.life_table(CLINIC, external("addicts"), [60, 150, 200, 280, 365, 730, 1095])
    table = table.loc["clinic=2"]
    assert table[["n_risk", "n_event", "n_censor"]].T.to_numpy().tolist() == [
        [75, 69, 61, 58, 52, 47, 17], [4, 5, 3, 5, 3, 7, 1], [2, 3, 0, 1, 2, 23, 16]
    ]  # fmt: skip
    assert_printed(table["survival"], ".9459 .8759 .8328 .7604 .7157 .5745 .5107")
    assert_printed(table["se"], ".0263 .0388 .0441 .0508 .0540 .0645 .0831")
    assert_printed(table["lower"], ".8624 .7749 .7242 .6429 .5943 .4385 .3395")
    assert_printed(table["upper"], ".9794 .9334 .9015 .8438 .8065 .6890 .6584")


def test_addicts_tests():
    data = external("addicts")
    assert_test(sr.logrank_test(CLINIC, data), "122.0 28.0", "90.91 59.09")
    assert_test(sr.logrank_test(CLINIC, data, ("fh", 1, 0)), "77.3 19.9", "61.4 35.7")
    assert_printed([sr.logrank_test(CLINIC, data, "wilcoxon").pvalue], ".0007")
    test = sr.logrank_test(CLINIC + " + strata(prison)", data)
    assert_test(test, "122.0 28.0", "91.6819 58.3181")
    test = sr.logrank_test("Surv(survt, status) ~ cut(dose, [0, 54.5, 69.5, 200])", data)
    assert_test(test, "45.0 74.0 31.0", "30.93 54.09 64.99")
    # SAS's -2 log(LR) compares constant rates.
    table = sr.rates(CLINIC, data)
    pooled = table["events"].sum() / table["time_at_risk"].sum()
    assert_printed([2 * table["events"] @ np.log(table["rate"] / pooled)], "26.0236")
