import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import survreg as sr
from survreg import reshape
from tests.support import printed, reference

HISTORY = "Surv(start, stop, event) ~ ."
APPROACHES = ["counting", "stratified", "gap", "marginal"]


@pytest.fixture
def bladder():
    return sr.datasets.load("bladder").query("id > 1")


def rows(table, *columns):
    return table[list(columns)].to_numpy().tolist()


@pytest.mark.parametrize("approach", ["counting", "stratified"])
def test_event_numbers_in_any_row_order(bladder, approach):
    data = bladder.sample(frac=1, random_state=0)
    out = reshape.recurrent(HISTORY, data, "id", approach)
    assert_frame_equal(out, data.assign(event_number=data["interval"]))


def test_gap_times(bladder):
    out = reshape.recurrent(HISTORY, bladder, "id", "gap")
    assert (out["start"] == 0).all()
    assert out["stop"].tolist() == (bladder["stop"] - bladder["start"]).tolist()


def test_marginal_rows_are_those_of_wei_lin_and_weissfeld(bladder):
    out, theirs = (
        reshape.recurrent(HISTORY, bladder, "id", "marginal"),
        pd.DataFrame(reference("reshape")["marginal"]),
    )
    assert rows(out, "stop", "event", "event_number", "interval", "num") == rows(
        theirs, "stop", "event", "enum", "enum", "number"
    )
    assert (out["start"] == 0).all()


@pytest.mark.parametrize(
    ("approach", "second"), [("gap", [5, 20, 40]), ("marginal", [105, 50, 60])]
)
def test_second_events_of_the_book(approach, second):
    out = reshape.recurrent(HISTORY, printed("recurrent_mhp"), "id", approach)
    assert out.query("event_number == 2")["stop"].tolist() == second


@pytest.mark.parametrize("approach", APPROACHES)
def test_splitting_first_changes_no_layout(bladder, approach):
    data = bladder.drop(columns="interval")
    cut = reshape.recurrent(HISTORY, reshape.split(HISTORY, data, [2.5, 9, 30]), "id", approach)
    cut["unit"] = cut["id"] * 10 + cut["event_number"]
    columns = ["id", "start", "stop", "event", "event_number"]
    whole = reshape.recurrent(HISTORY, data, "id", approach)
    assert rows(reshape.unsplit(HISTORY, cut, "unit"), *columns) == rows(whole, *columns)


@pytest.mark.parametrize("approach", APPROACHES)
def test_pooling_changes_only_the_number(bladder, approach):
    data = bladder.drop(columns="interval")
    plain = reshape.recurrent(HISTORY, data, "id", approach)
    pooled = reshape.recurrent(HISTORY, data, "id", approach, pool_from=3)
    assert_frame_equal(pooled, plain.assign(event_number=plain["event_number"].clip(upper=3)))


def test_marginal_keeps_changing_covariates_and_gaps():
    data = {"id": 1, "start": [0, 3, 7], "stop": [3, 5, 9], "event": [1, 0, 1], "x": [0, 1, 1]}
    with pytest.warns(sr.DataWarning, match="x changes within subjects"):
        out = reshape.recurrent(HISTORY, data, "id", "marginal")
    assert rows(out, "event_number", "start", "stop", "event", "x") == [
        [1, 0, 3, 1, 0],
        [2, 0, 3, 0, 0],
        [2, 3, 5, 0, 1],
        [2, 7, 9, 1, 1],
    ]


def test_bad_histories(bladder):
    overlapping = bladder.assign(start=bladder["start"].mask(bladder["id"].isin([6, 9]), 0))
    with pytest.raises(sr.DataError, match=r"overlap.*id 6, 9\."):
        reshape.recurrent(HISTORY, overlapping, "id")
    with pytest.raises(sr.DataError, match="missing in row 5"):
        reshape.recurrent(HISTORY, bladder.assign(stop=bladder["stop"].drop(5)), "id")
    with pytest.raises(sr.FormulaError, match="from_stops"):
        reshape.recurrent("Surv(stop, event) ~ 1", bladder, "id")
    with pytest.raises(sr.SurvregError, match="pool_from must"):
        reshape.recurrent(HISTORY, bladder, "id", pool_from=0)


def test_from_stops(bladder):
    data, formula = bladder.sample(frac=1, random_state=2), "Surv(stop, event) ~ ."
    assert_frame_equal(reshape.from_stops(formula, data.drop(columns="start"), "id"), data)
    with pytest.raises(sr.DataError, match=r"same time.*id 7"):
        reshape.from_stops(formula, {"id": 7, "stop": [2, 2], "event": 0}, "id")


def test_by_cause():
    data = sr.datasets.load("bladder_competing")
    out = reshape.by_cause("Surv(time, event) ~ tx", data)
    assert_frame_equal(out[data.columns], data.loc[data.index.repeat(3)])
    assert out["risk"].tolist() == [1, 2, 3] * 53
    assert (out["failed"] == (out["risk"].astype(int) == out["event"])).all()


def test_by_cause_with_labels_and_a_blank():
    data = {"t": [1, 2, 3], "why": pd.Categorical(["z", None, "a"], ["none", "z", "a"])}
    with pytest.warns(sr.DataWarning, match="row 1"):
        out = reshape.by_cause("Surv(t, why)", data, "none", names={"failed": "d"})
    assert out["risk"].tolist() == ["z", "a"] * 3
    assert out["d"].tolist() == [1, 0, pd.NA, pd.NA, 0, 1]


def test_check_finds_each_kind():
    data = pd.DataFrame(
        [
            ["a", 0, 10, None],
            ["a", 2, 3, "overlap"],
            ["a", 5, 10, "overlap"],  # with the first row, though not with the one before
            ["b", 6, 8, "gap"],
            ["b", 1, 4, None],
            ["c", 2, 2, "zero length"],
            ["d", 3, 1, "reversed"],
            ["e", 0, np.nan, "missing"],
            [None, 0, 1, "missing"],
            ["f", 0, np.inf, "infinite"],
            ["g", 0, 0.1 + 0.2, None],
            ["g", 0.3, 1, None],
        ],
        columns=["id", "start", "stop", "expected"],
    ).assign(event=0)
    found = reshape.check(HISTORY, data, "id")
    assert found["problem"].to_dict() == data["expected"].dropna().to_dict()
    assert len(reshape.check(HISTORY, data.iloc[[6]], "id")) == 1
    assert reshape.check(HISTORY, sr.datasets.load("heart"), "id").empty


@pytest.mark.parametrize(
    ("approach", "tx"),
    [
        ("stratified", [-0.33430, 0.19706]),
        ("gap", [-0.26952, 0.20808]),
        ("marginal", [-0.57986, 0.30344]),
    ],
)
def test_each_layout_gives_the_fit_of_the_book(bladder, approach, tx):
    formula = "Surv(start, stop, event) ~ tx + num + size + cluster(id)"
    out = reshape.recurrent(formula, bladder, "id", approach)
    fit = sr.CoxPH(formula + " + strata(event_number)", out, ties="breslow").fit()
    assert [fit.params["tx"], fit.bse["tx"]] == pytest.approx(tx, abs=5e-6)
