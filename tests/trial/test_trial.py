import math
import pickle

import numpy as np
import pytest
from scipy.integrate import quad

import survreg as sr
from survreg import trial

approx = pytest.approx
MEDIANS = {"control_median": 6, "treated_median": 10, "accrual": 15, "follow_up": 12}
HAZARDS = {"control_hazard": 0.1, "treated_hazard": 0.05, "accrual": 2}


def test_events_and_power_of_the_book():
    assert trial.events(0.5, method="freedman") == approx(70.640, abs=5e-4)
    assert trial.power(100, 0.5, method="freedman") == approx(0.9152, abs=5e-5)
    assert trial.events(0.6, 0.9) == approx(161.07, abs=5e-3)


def test_unequal_allocation_is_the_right_way_round():
    assert trial.events(0.6, 0.9, allocation=2, method="freedman") == approx(158.9, abs=0.05)
    assert trial.events(0.6, 0.9, allocation=2) == approx(181.2, abs=0.05)
    # The book's figure for two treated per control is Freedman's for one per two.
    assert trial.events(0.5, allocation=1 / 2, method="freedman") == approx(98.111, abs=5e-4)


@pytest.mark.parametrize("method", ["schoenfeld", "freedman"])
def test_power_inverts_events_and_the_arms_can_be_swapped(method):
    ratios = np.array([0.3, 0.8, 1.7])
    needed = trial.events(ratios, 0.85, 0.01, 3, method)
    assert trial.power(needed, ratios, 0.01, 3, method) == approx([0.85] * 3, rel=1e-12)
    assert trial.events(1 / ratios, 0.85, 0.01, 1 / 3, method) == approx(needed, rel=1e-12)


def test_both_event_probability_formulas():
    common = {**HAZARDS, "follow_up": 4, "power": 0.9, "method": "freedman"}
    assert trial.sample_size(**common, entry="midpoint").n == 308
    design = trial.sample_size(**common)
    assert (design.p_control, design.p_treated) == approx((0.3925, 0.2209), abs=5e-5)
    assert design.n == 309
    assert design.p_control == approx(1 - quad(lambda u: math.exp(-0.1 * u), 4, 6)[0] / 2)


def test_unequal_arms():
    book = trial.sample_size(**MEDIANS, allocation=2, events=221.76)
    # The book works from rounded hazards, which moves its last digit.
    assert (book.p_control, book.p_treated) == approx((0.8812, 0.7293), abs=1e-4)
    assert (book.n, book.n_treated, book.n_control) == (285, 190, 95)
    assert trial.sample_size(**MEDIANS, allocation=2, power=0.9).n == 233
    assert trial.sample_size(**MEDIANS, allocation=2, power=0.9, method="freedman").n == 204


def test_grid_of_the_book():
    design = trial.sample_size(**MEDIANS, events=161, rounding="arms")
    grid = design.grid([12, 15, 18], [12, 15, 18])
    assert grid.loc[12].tolist() == [206, 194, 186]
    assert grid.loc[15, [12, 18]].tolist() == [200, 184]
    assert grid.loc[18].tolist() == [196, 188, 182]


def test_loss_and_crossover_of_the_exercises():
    common = {**HAZARDS, "follow_up": 2, "allocation": 2, "events": 131.382}
    assert trial.sample_size(**common, entry="midpoint").n == 733
    assert trial.sample_size(**common).n == 736
    assert trial.sample_size(**common, loss=0.25).n == 982
    design = trial.sample_size(**common, loss=0.25, drop_out=0.05, drop_in=0.1)
    assert design.n == 1360
    assert all(text in str(design) for text in ["736", "982", "1,360", "25% lost", "132"])
    assert "1,360" in design._repr_html_()
    assert pickle.loads(pickle.dumps(design)) == design


def test_the_exercise_with_medians():
    common = {"control_median": 1.5, "treated_median": 2.2, "accrual": 2, "follow_up": 3}
    design = trial.sample_size(**common, allocation=2, events=278.48)
    assert (design.control_hazard, design.treated_hazard) == approx((0.4621, 0.3151), abs=5e-5)
    assert (design.p_control, design.p_treated) == approx((0.8368, 0.7117), abs=1e-4)
    assert design.n == 370
    assert trial.sample_size(**common, allocation=2, events=278.48, loss=0.25).n == 494


def test_a_whole_number_is_not_rounded_further():
    certain = {"control_hazard": 100, "accrual": 0, "follow_up": 100}
    assert trial.sample_size(0.5, **certain, events=270, loss=0.25).n == 360
    assert trial.sample_size(0.5, **certain, events=21, loss=0.3).n == 30
    assert trial.sample_size(0.5, **certain, events=600, drop_out=0.05, drop_in=0.15).n == 938


@pytest.mark.parametrize(
    "effect",
    [
        {"hazard_ratio": 0.6, "control_median": 6},
        {"hazard_ratio": 0.6, "treated_median": 10},
        {"control_hazard": math.log(2) / 6, "treated_median": 10},
        {"control_survival": 0.5**5, "treated_survival": 0.5**3, "at": 30},
    ],
)
def test_every_way_to_give_the_effect(effect):
    design = trial.sample_size(**effect, accrual=15, follow_up=12)
    assert design.hazard_ratio == approx(0.6)
    assert design.p_event == approx(trial.sample_size(**MEDIANS).p_event)


@pytest.mark.parametrize(("rate", "follow_up"), [(5, 12), (0.3, 0), (1e4, 1)])
def test_accrual_for_a_rate_is_the_shortest_that_suffices(rate, follow_up):
    design = trial.sample_size(0.6, control_median=6, accrual_rate=rate, follow_up=follow_up)
    assert design.n <= rate * design.accrual
    shorter = design.accrual * (1 - 1e-9)
    assert design.grid(shorter, follow_up).iloc[0, 0] > rate * shorter


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: trial.events(1), "ratio of 1"),
        (lambda: trial.power(100, [0.5, 1]), "ratio of 1"),
        (lambda: trial.events(-2), "hazard_ratio must be a positive"),
        (lambda: trial.events("0.5"), "hazard_ratio must be a positive"),
        (lambda: trial.events(0.5, 80), "power must be"),
        (lambda: trial.events(0.5, 0.05, 0.8), "no more than alpha"),
        (lambda: trial.events(0.5, alpha=0), "alpha must be"),
        (lambda: trial.events(0.5, allocation=0), "allocation must be"),
        (lambda: trial.events(0.5, method="Lakatos"), "'freedman'"),
        (lambda: trial.power(0.7, 100), "The order is"),
        (lambda: trial.power(0, 0.5), "events must be"),
        (lambda: trial.power([1, 2], [0.5, 0.6, 0.7]), "shape"),
    ],
)
def test_bad_formula_input(call, message):
    with pytest.raises(sr.SurvregError, match=message):
        call()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"treated_median": 6}, "ratio of 1"),
        ({"hazard_ratio": 0.6}, "exactly two"),
        ({"treated_median": None}, "exactly two"),
        ({"control_hazard": 0.1}, "only one of control_median, control_hazard"),
        ({"at": 5}, "go together"),
        ({"control_median": None, "control_survival": 0.5}, "go together"),
        ({"control_median": None, "control_survival": 60, "at": 5}, "control_survival must"),
        ({"loss": 25}, "loss must be a proportion"),
        ({"drop_in": 0.5, "drop_out": 0.5}, "below 1"),
        ({"accrual": None}, "one of accrual"),
        ({"accrual_rate": 3}, "one of accrual"),
        ({"accrual": [12, 15]}, "grid"),
        ({"accrual": 0, "follow_up": 0}, "accrual . follow_up"),
        ({"follow_up": -1}, "follow_up must"),
        ({"power": 0.9, "events": 100}, "not both"),
        ({"entry": "early"}, "'midpoint'"),
    ],
)
def test_bad_design(change, message):
    with pytest.raises(sr.SurvregError, match=message):
        trial.sample_size(**(MEDIANS | change))
