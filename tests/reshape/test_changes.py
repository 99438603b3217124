import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import survreg as sr
from survreg import reshape
from tests.support import printed, reference

R = reference("reshape")
RIGHT, LONG = "Surv(t, d) ~ .", "Surv(start, stop, d) ~ ."
PEOPLE = {"id": ["a", "b"], "t": [10, 8], "d": [1, 0]}


def merge(changes, people=PEOPLE, **options):
    return reshape.merge_changes(RIGHT, people, changes, "id", "day", **options)


@pytest.mark.parametrize(
    ("key", "options", "warning"),
    [
        ("changes", {"indicator": "seen", "count": "visits"}, "no effect"),
        ("lagged", {"lag": 3}, "no effect"),
        ("events", {"event": "visit", "values": []}, "outside follow-up"),
    ],
)
def test_equals_tmerge(key, options, warning):
    visits = pd.DataFrame(R["visits"]).sample(frac=1, random_state=1)
    with pytest.warns(sr.DataWarning, match=warning):
        out = reshape.merge_changes(
            "Surv(entry, exit, d) ~ .", R["people"], visits, "id", "day", **options
        )
    expected = pd.DataFrame(R[key]).rename(
        columns={"tstart": "entry", "tstop": "exit", "dead": "d"}
    )
    assert_frame_equal(out.reset_index(drop=True), expected, check_like=True)


def test_the_stanford_rows_from_waiting_times():
    data = sr.datasets.load("stanford")
    data["time"] += 1
    data["wait"] += np.where(data["wait"] + 1 == data["time"], 0.5, 1)
    out = reshape.from_wide("Surv(time, status) ~ .", data, ["wait"], indicator="after")
    heart = sr.datasets.load("heart")
    assert out[["id", "status", "after"]].to_numpy().tolist() == (
        heart[["id", "event", "transplant"]].to_numpy().tolist()
    )


def test_jane():
    out = reshape.from_wide(
        "Surv(months, status) ~ .",
        printed("jane_wide"),
        ["time1", "time2", "time3"],
        {"dose": ["dose1", "dose2", "dose3"]},
    )
    assert_frame_equal(out.reset_index(drop=True), printed("jane_cp"))


def test_wide_columns_of_levels_with_blanks():
    wide = PEOPLE | {"j1": pd.Categorical(["y", "n"]), "j2": ["z", None], "j3": np.nan}
    out = reshape.from_wide(RIGHT, wide, [0, 4, 9], {"job": ["j1", "j2", "j3"]})
    assert list(out) == ["id", "start", "stop", "d", "job"]
    assert out["job"].tolist() == ["y", "z", "n"]
    assert list(out["job"].cat.categories) == ["n", "y", "z"]


def test_wide_event_times():
    wide = PEOPLE | {"r1": [3, 8], "r2": [7, np.nan]}
    out = reshape.from_wide(RIGHT, wide, ["r1", "r2"], event="recur", count="earlier")
    found = out[["stop", "recur", "earlier", "d"]].to_numpy().tolist()
    assert found == [[3, 1, 0, 0], [7, 1, 1, 0], [10, 0, 2, 1], [8, 1, 0, 0]]


def test_values_before_the_first_change():
    changes = {"id": ["a"], "day": [4], "x": [5]}
    assert merge(changes)["x"].tolist() == [pd.NA, 5, pd.NA]
    assert merge(changes, initial={"x": 0.5})["x"].tolist() == [0.5, 5, 0.5]
    own = merge(changes, PEOPLE | {"x": [1, 2]})["x"]
    assert (own.tolist(), own.dtype) == ([1, 5, 2], np.int64)


def test_no_changes_at_all():
    out = merge(pd.DataFrame({"id": [], "day": [], "x": []}), count="n")
    assert (out["n"].tolist(), out["x"].isna().all()) == ([0, 0], True)


def test_dates():
    people = PEOPLE | {"entered": pd.to_datetime(["2020-01-01", "2021-03-01"])}
    changes = {"id": ["b", "a"], "day": pd.to_datetime(["2021-03-03", None])}
    out = merge(changes, people, indicator="x", entry_date="entered", lag=pd.Timedelta(days=1))
    assert out[["stop", "x"]].to_numpy().tolist() == [[10, 0], [3, 0], [8, 1]]
    with pytest.raises(sr.DataError, match="entry_date="):
        merge(changes, people, indicator="x")


def test_far_off_and_nearly_tied_times():
    changes = {"id": "a", "day": [-1e12, -1e11, 0.1 + 0.2, 0.3, 0.4], "x": [1, 2, 3, 3, 4]}
    assert merge(changes)["x"].tolist()[:3] == [2, 3, 4]


def test_an_added_event_is_not_repeated_by_later_cuts():
    first = merge({"id": ["a", "a"], "day": [4, 6]}, event="infection")
    later = reshape.merge_changes(LONG, first, {"id": ["a"], "day": [2], "x": [1]}, "id", "day")
    assert later["infection"].tolist() == [0, 1, 1, 0, 0]
    cut = reshape.split(LONG, first, [1, 5, 7])
    assert cut["infection"].sum() == 2
    assert_frame_equal(reshape.unsplit(LONG, cut, "id"), first)
    assert reshape.split("Surv(start, stop, infection)", first, [7])["d"].sum() == 1


def test_a_row_without_a_time_is_kept():
    with pytest.warns(sr.DataWarning, match="row 0: kept"):
        out = merge({"id": ["a", "b"], "day": 2}, PEOPLE | {"t": [np.nan, 8]}, count="n")
    assert out["n"].tolist() == [pd.NA, 0, 1]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"id": ["a", "z"], "day": 1, "x": 1}, "left out for id 'z'"),
        ({"id": ["a", "b"], "day": [1, np.nan], "x": 1}, "no time are left out, for id b"),
        ({"id": ["a", "a"], "day": [1, 10], "x": 1}, "no effect .1 in all., for id a"),
    ],
)
def test_what_cannot_be_placed_is_named(changes, message):
    with pytest.warns(sr.DataWarning, match=message):
        assert merge(changes)["stop"].tolist() == [1, 10, 8]


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({"x": [1, 2]}, {}, "two values at one time for id a"),
        ({}, {"event": "e"}, "Two events are at one time for id a"),
        ({}, {}, "nothing to add"),
        ({"d": 1}, {}, "d is in Surv"),
        ({"x": 1}, {"count": "x"}, "different names"),
        ({"x": 1}, {"initial": {"y": 0}}, "initial must"),
        ({"x": 1}, {"lag": -1}, "lag must"),
        ({}, {"lag": 1, "event": "e"}, "not events"),
        ({"id": [1, 2], "x": 1}, {}, "one type in both"),
        ({"day": "3", "x": 1}, {}, "day is text"),
        ({"x": 1}, {"people": PEOPLE | {"id": "a"}}, "overlap.*id a"),
        ({"x": 1}, {"people": PEOPLE | {"id": ["a", None]}}, "missing in row 1"),
    ],
)
def test_bad_changes(changes, options, message):
    with pytest.raises(sr.SurvregError, match=message):
        merge({"id": ["a", "a"], "day": 3} | changes, **options)


def test_wide_columns_must_pair_up():
    with pytest.raises(sr.SurvregError, match="times has 2, x has 1"):
        reshape.from_wide(RIGHT, PEOPLE, [0, 1], {"x": ["id"]})


def test_late_changes_are_routine_unless_tied_with_the_event():
    assert merge({"id": ["a", "a", "b"], "day": [2, 11, 8], "x": 1})["stop"].tolist() == [2, 10, 8]
    assert reshape.from_wide(RIGHT, PEOPLE, [9], indicator="z")["z"].tolist() == [0, 1, 0]
    with pytest.warns(sr.DataWarning, match="same unit and origin"):
        merge({"id": ["a", "b"], "day": [60, 30], "x": 1})
