import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from survreg import DataError, DataWarning, FormulaError
from survreg.formula import Rules, as_times, surv_arguments
from tests.formula.helpers import CAUSES, CURVES, PARAMETRIC, build, cohort

DF = cohort().assign(
    status=lambda df: df.d + 1,
    word=lambda df: np.where(df.d, "dead", "alive"),
    alive=lambda df: df.d == 0,
    coded=lambda df: pd.Categorical(df.d),
    span=lambda df: pd.to_timedelta(df.t, unit="D"),
    entry=pd.Timestamp("2020-02-01"),
    exit=lambda df: df.entry + df.span,
)
NAN, INF = np.nan, np.inf


@pytest.mark.parametrize(
    ("left", "coding"),
    [
        ("Surv(t, d)", "d = 1"),
        ("Surv (event=d, time=t)", "d = 1"),
        ("survival::Surv(t, coded)", "coded = 1"),
        ("Surv(t, status)", "status = 2 (1 is censored)"),
        ("Surv(t, event=status == 2)", "status == 2"),
        ("Surv(t, word == 'dead')", "word == 'dead'"),
        ("Surv(t, !alive)", "!alive"),
        ("Surv(t, ~alive)", "~alive"),
        ("Surv(t, status %in% c(2, 3))", "status %in% c(2, 3)"),
        ("Surv(t, status == 2 & t > 0)", "status == 2 & t > 0"),
        ("Surv(span, d)", "d = 1"),
        ("Surv(exit - entry, d, type='right')", "d = 1"),
        ("Surv(exit - '2020-02-01', d)", "d = 1"),
        ("Surv((exit - entry).dt.days, d)", "d = 1"),
        ("Surv(span / pd.Timedelta(days=1), d)", "d = 1"),
        ("Surv(0, t, d)", "d = 1"),
    ],
)
def test_spellings_of_one_response(left, coding):
    response = build(f"{left} ~ x", DF).response
    assert_array_equal(response.stop, DF.t)
    assert_array_equal(response.event, DF.d == 1)
    assert response.coding == coding


@pytest.mark.parametrize(
    ("left", "error", "message"),
    [
        ("Surv(t, k)", DataError, "has 1, 2, 3.*k == 3.*competing"),
        ("Surv(t, word)", DataError, "word == 'dead'"),
        ("Surv(d, t)", DataError, "event comes last"),
        ("Surv(t, word == 'Dead')", DataError, "no events.*'alive', 'dead'"),
        ("Surv(t, word == 1)", DataError, "numbers are needed"),
        ("Surv(t - 5, d)", DataError, "negative in rows"),
        ("Surv(t / (k - 1), d)", DataError, "infinite in rows"),
        ("Surv(z, t, d)", DataError, "exit t is before the entry z"),
        ("Surv(t, t, d)", DataError, "No row is left.*zero-length"),
        ("Surv(exit, d)", DataError, "Subtract another date"),
        ("Surv(t, d, type='left')", FormulaError, "CoxPH does not take left-"),
        ("Surv(t, z, k, type='interval')", FormulaError, "interval2"),
        ("Surv(t, d, origin=3)", FormulaError, "takes time, time2"),
        ("Surv()", FormulaError, "not a form"),
        ("surv(t, d)", FormulaError, "capital S"),
        ("t", FormulaError, r"Write Surv\(t, d\)"),
        ("Surv('t', 'd')", FormulaError, "uses no column"),
    ],
)
def test_bad_left_sides(left, error, message):
    with pytest.raises(error, match=message):
        build(f"{left} ~ x", DF)


def test_a_label_that_matches_nothing_draws_a_warning():
    with pytest.warns(DataWarning, match="compares word with 'Alive'"):
        build("Surv(t, word != 'Alive') ~ 1", DF, rules=CURVES)


def test_the_coding_is_read_before_rows_are_dropped():
    data = {"t": [1, 2, 3], "status": [1, 1, 2], "three": [1, 2, 0], "x": [1, 2, NAN]}
    with pytest.raises(DataError, match="no events"):
        build("Surv(t, status) ~ x", data)
    with pytest.raises(DataError, match="has 0, 1, 2"):
        build("Surv(t, three) ~ x", data)


def test_a_missing_status_is_not_taken_for_censored():
    data = {"t": [0, 2, 3, 4], "d": [1, 0, 1, NAN], "cause": [2, NAN, NAN, 2]}
    assert build("Surv(t, d == 1) ~ 1", data).rows.tolist() == [0, 1, 2]
    design = build("Surv(t, d == 1 & cause == 2) ~ 1", data)
    assert design.response.event.tolist() == [True, False]
    assert design.response.stop.tolist() == [0, 2]


def test_empty_intervals_go_before_transforms_learn():
    data = pd.DataFrame(
        {"a": [0, 0.3, 2, 0], "b": [0.3, 0.1 + 0.2, 2, 5], "d": 1, "x": [1, 50, 70, 3]},
        index=list("pqrs"),
    )
    with pytest.warns(DataWarning, match=r"rows q, r.*events \(2\)"):
        design = build("Surv(a, b, d) ~ center(x)", data)
    assert design.X.ravel().tolist() == [-1, 1]
    assert design.dropped == {"zero-length interval": 2}
    assert design.response.grid.times.tolist() == [0, 0.3, 5]
    assert design.row_labels.tolist() == ["p", "s"]


def test_near_ties_merge_unless_the_model_says_not():
    data = {"t": [0.3, 0.1 + 0.2]}
    assert build("Surv(t) ~ 1", data).response.stop.tolist() == [0.3, 0.3]
    response = build("Surv(t) ~ 1", data, rules=Rules("M", merge_ties=False)).response
    assert response.stop.tolist() == data["t"]
    assert response.grid is None


def test_intervals():
    data = {"lo": [1, NAN, 2, 3, NAN, 0], "hi": [2, 4, NAN, 3, NAN, INF], "d": [1, 0, 1, 0, 1, 1]}
    design = build("Surv(lo, hi, type='interval2') ~ 1", data, rules=PARAMETRIC)
    assert design.response.stop.tolist() == [1, -INF, 2, 3, 0]
    assert design.response.upper.tolist() == [2, 4, INF, 3, INF]
    assert design.response.event.tolist() == [True, True, False, True, False]
    assert design.dropped == {"missing lo and hi": 1}
    left = build("Surv(lo, d, type='left') ~ 1", data, rules=PARAMETRIC).response
    assert (left.kind, left.stop.tolist()) == ("interval", [1, 2, -INF, 0])
    assert left.upper.tolist() == [1, 2, 3, 0]
    with pytest.raises(DataError, match="below the lower bound"):
        build("Surv(lo, lo - 1 + (lo == 0), type='interval2') ~ 1", data, rules=PARAMETRIC)


def test_negative_times_where_the_model_allows_them():
    design = build("Surv(x, d) ~ z", DF, rules=Rules("Parametric", negative_times=True))
    assert_array_equal(design.response.stop, DF.x)


def test_binary():
    rules = Rules("ConditionalLogit", ("binary",), ("strata",))
    response = build("d ~ x + strata(g)", DF, rules=rules).response
    assert (response.kind, response.grid.times.tolist()) == ("binary", [1])
    assert_array_equal(response.event, DF.d == 1)
    with pytest.raises(DataError, match="status == 2"):
        build("status ~ x", DF, rules=rules)


def test_text_events_are_not_guessed():
    with pytest.raises(DataError, match="d == 'Deceased' or d == 'Living'"):
        build("Surv(t, d) ~ 1", {"t": [1, 2], "d": ["Living", "Deceased"]})


def test_causes():
    data = {"t": [1, 2, 3, 4], "why": ["none", "cvd", "cancer", "aids"], "x": [1, 2, 3, NAN]}
    response = build("Surv(t, why) ~ x", data, rules=CAUSES, censored="none").response
    assert (response.causes, response.cause.tolist()) == (("cancer", "cvd"), [0, 2, 1])
    assert response.coding == "why = cancer, cvd (none is censored)"
    assert build("Surv(t, k) ~ x", DF, rules=CAUSES, censored=None).response.causes == (1, 2, 3)
    with pytest.warns(DataWarning, match="k is never 0, so no row is censored"):
        assert build("Surv(t, k) ~ x", DF, rules=CAUSES).response.causes == (1, 2, 3)
    with pytest.raises(DataError, match="censored=0 is not among"):
        build("Surv(t, why) ~ x", data, rules=CAUSES)
    with pytest.raises(DataError, match="whole codes"):
        build("Surv(t, z) ~ x", DF, rules=CAUSES)


@pytest.mark.parametrize("right", ["x:t", "I(x * log(t))", "tt(x, _t > t / 2)", "t"])
def test_own_exit_time_as_a_covariate(right):
    with pytest.warns(DataWarning, match=r"own exit time, t.*tt\(x\)"):
        build(f"Surv(t, d) ~ x + {right}", DF)


def test_times_as_covariates_of_start_stop_rows():
    long = DF.loc[DF.index.repeat(DF.t)]
    long = long.assign(a=long.groupby(level=0).cumcount(), b=lambda df: df.a + 1)
    split = build("Surv(a, b, d & b == t) ~ x:b + z:a", long)
    assert split.encoder.names == ("x:b", "z:a")
    assert len(build("Surv(z, z + t, d) ~ x * z", DF)) == 60
    with pytest.warns(DataWarning, match="own exit time"):
        build("Surv(z, b, d) ~ x:b", DF.assign(b=DF.z + DF.t))
    with pytest.warns(DataWarning, match="own entry time"):
        build("Surv(z, z + t, d) ~ x + x:z", DF)


def test_surv_arguments():
    assert surv_arguments("Surv(a, a + f(b, 2), event=`my d`) ~ 1")[:3] == (
        "a",
        "a + f(b, 2)",
        "`my d`",
    )
    assert surv_arguments("Surv(t) ~ 1")[:3] == (None, "t", None)


@pytest.mark.parametrize(
    "given",
    [2, np.float32(2), [2], (2,), range(2, 3), np.array(2), pd.Index([2]), pd.Timedelta(days=2)],
)
def test_as_times(given):
    assert_array_equal(as_times(given), np.array([2.0]), strict=True)


@pytest.mark.parametrize("given", [NAN, None, [1, None], "3", [[1]], True, pd.Timestamp(0)])
def test_as_times_refuses(given):
    with pytest.raises(DataError, match="Times must"):
        as_times(given)
