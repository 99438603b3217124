"""Curves for the k-th event, and the mean cumulative function."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import survreg as sr
from tests.support import assert_printed, printed, reference

R = reference("recurrent")
SIM = pd.DataFrame(R["data"])
ALL = "Surv(start, stop, event) ~ 1"
BY_Z = "Surv(start, stop, event) ~ z"


@pytest.mark.parametrize(
    ("name", "number", "approach", "times"),
    [
        ("mhp", 1, "gap", [20, 30, 100]),
        ("mhp", 2, "gap", [5, 20, 40]),
        ("mhp", 2, "marginal", [50, 60, 105]),
        ("asc", 1, "marginal", [10, 20, 70]),
        ("asc", 2, "gap", [10, 20, 30]),
        ("asc", 2, "marginal", [30, 40, 90]),
        ("bl", 1, "gap", [12, 20]),
        ("bl", 2, "gap", [3, 4]),
        ("bl", 2, "marginal", [16, 23]),
    ],
)
def test_hand_examples(name, number, approach, times):
    frame = sr.event_curves(ALL, printed(f"recurrent_{name}"), "id", number, approach).to_frame()
    assert frame.time.tolist() == times
    assert_allclose(frame.survival, np.arange(len(times))[::-1] / len(times))


@pytest.mark.parametrize(
    ("number", "approach", "times", "figures"),
    [
        (1, "gap", [33, 39, 49, 61], ".94 .47 .19 .00"),
        (2, "gap", [5, 21, 33, 47], ".97 .81 .26 .00"),
        (2, "marginal", [63, 70, 79, 97], ".94 .50 .17 .00"),
    ],
)
def test_defibrillator(number, approach, times, figures):
    curves = sr.event_curves(ALL, printed("defibrillator"), "id", number, approach)
    assert_printed(curves.to_frame(times).survival, figures)


@pytest.mark.parametrize("weights", [None, "w"])
def test_a_marginal_curve_is_that_of_one_row_per_subject(weights):
    reached = SIM[SIM.groupby("id").event.cumsum() - SIM.event < 2]
    subjects = reached.groupby("id").agg({"stop": "max", "event": "sum", "z": "max", "w": "max"})
    expected = sr.KaplanMeier("Surv(stop, event == 2) ~ z", subjects, weights).fit()
    shuffled = SIM.sample(frac=1, random_state=1)
    found = sr.event_curves(BY_Z, shuffled, "id", 2, "marginal", weights=weights)
    pd.testing.assert_frame_equal(found.to_frame(), expected.to_frame())
    pd.testing.assert_frame_equal(found.rmst(10), expected.rmst(10))


@pytest.mark.parametrize(("name", "weights"), [("plain", None), ("weighted", "w")])
def test_mean_cumulative_equals_r(name, weights):
    curves = pickle.loads(pickle.dumps(sr.mean_cumulative(BY_Z, SIM, "id", weights=weights)))
    stored = pd.DataFrame(R["means"][name])
    for z, expected in stored.groupby((stored.time.diff() < 0).cumsum()):
        found = curves.to_frame(expected.time).query(f"group == 'z={z}'")
        assert_allclose(found[list(stored)], expected, rtol=1e-11, atol=1e-12)


def test_under_complete_follow_up_the_mean_count_is_a_sample_mean():
    counts = (SIM.event * (SIM.stop <= 9)).groupby(SIM.id).sum()
    curves = sr.mean_cumulative(ALL, SIM, "id", conf_type="plain")
    row = curves.to_frame([9]).iloc[0]
    assert_allclose([row.mean_count, row.se], [counts.mean(), counts.std(ddof=0) / np.sqrt(60)])
    assert curves.summary().tables[0]["n"].item() == "60"


def test_splitting_rows_changes_no_count():
    split = sr.reshape.split("Surv(start, stop, event) ~ .", SIM, [2, 5])
    expected, found = (sr.mean_cumulative(BY_Z, rows, "id") for rows in (SIM, split))
    pd.testing.assert_frame_equal(found.to_frame(), expected.to_frame())
    last = SIM.groupby("id").event.last()
    assert found.to_frame().n_censor.sum() == (last == 0).sum()


def test_reports_say_what_was_left_out():
    few = SIM[(SIM.z == 0) | (SIM.groupby("id").cumcount() == 0)]
    report = sr.event_curves(BY_Z, few, "id", 2).summary().as_text()
    assert "Nobody in z=1 is at risk of event 2" in report
    curves = sr.mean_cumulative(BY_Z, SIM.assign(z=SIM.z.mask(SIM.index == 0)), "id")
    assert curves.summary().facts["Rows dropped"].startswith("1 ")


def test_the_risk_table_of_the_first_26_subjects():
    rows = printed("bladder_first26").query("stop > start")
    table = sr.mean_cumulative(ALL, rows, "id").event_table().iloc[1:]
    assert_printed(table.n_risk, "25 24 24 23 23 23 22 22 22 20 19 19 19 16 16 16 12 11 10 7 3")
    assert_printed(table.time, "1 2 3 5 6 7 8 9 10 12 15 16 17 21 22 23 24 25 26 28 30")
    assert table.n_censor.sum() == 20  # the book's 21 include the row of length 0
    assert table.n_event.tolist() == [1, 2, 4, 1, 2, 1, 1, 1, 2, 2, 2, 3, 1, 1, 1, 1, 1, 2, 1, 1, 1]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sr.event_curves(ALL, SIM, "id", 9), "The highest is 4"),
        (lambda: sr.event_curves(ALL, SIM, "id", 0), "whole number from 1"),
        (lambda: sr.event_curves(ALL, SIM, "id", 2, "counting"), "'gap', 'marginal'"),
        (lambda: sr.event_curves(ALL, SIM, "z"), "overlap .* id 0, 1"),
        (lambda: sr.mean_cumulative(ALL, SIM, "z"), "overlap .* id 0, 1"),
        (lambda: sr.mean_cumulative(ALL, SIM, "patient"), "no column 'patient'"),
        (lambda: sr.mean_cumulative(ALL, SIM, SIM.id), "name of the subjects' column"),
        (lambda: sr.mean_cumulative("Surv(stop, event) ~ 1", SIM, "id"), "start, stop"),
        (lambda: sr.mean_cumulative(ALL, SIM, "id", conf_type="logit"), "'log', 'plain'"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(sr.SurvregError, match=message):
        call()
