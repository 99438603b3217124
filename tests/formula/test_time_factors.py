import numpy as np
import pytest
from numpy.testing import assert_allclose

from survreg import DataWarning, FormulaError
from tests.formula.helpers import at_times, build, cohort

DF = cohort()
TIMES = np.array([1.0, 5.0, 7.5, 10.0, 28.0])
T, X, Z = TIMES[:, None], DF.x.to_numpy(), DF.z.to_numpy()
B, C, M = (DF.g == "b").to_numpy(), (DF.g == "c").to_numpy(), (DF.sex == "m").to_numpy()
EARLY, MIDDLE, LATE = T < 5, (T >= 5) & (T < 10), T >= 10


@pytest.mark.parametrize(
    ("right", "separable", "expected"),
    [
        ("tt(x)", True, [X * T]),
        ("tt(g, log(_t))", True, [B * np.log(T), C * np.log(T)]),
        ("tt(center(x), (_t - 3)^2)", True, [(X - X.mean()) * (T - 3) ** 2]),
        ("tt(x * log(_t))", True, [X * np.log(T)]),
        ("tt(_t / (z / x / _t) / 2)", True, [T * T * X / Z / 2]),
        ("tt(_t / z)", True, [T / Z]),
        ("tt(x, cuts=[5, 10])", True, [X * EARLY, X * MIDDLE, X * LATE]),
        ("x + tt(x, cuts=c(5, 10))", True, [X, X * MIDDLE, X * LATE]),
        ("C(g) + tt(g, cuts=10)", True, [B, C, B * LATE, C * LATE]),
        ("x:strata(sex) + tt(x, cuts=10)", True, [X * LATE, X * ~M, X * M]),
        ("x:z + tt(x, cuts=10):z", True, [X * Z, X * Z * LATE]),
        ("tt(x) * sex", True, [X * T, M, X * T * M]),
        ("tt(x):strata(sex)", True, [X * T * ~M, X * T * M]),
        ("tt(x):tt(z, _t >= 10)", True, [X * Z * T * LATE]),
        ("tt(x, poly(_t, 2, raw=TRUE))", True, [X * T, X * T**2]),
        ("tt(_t >= z)", False, [T >= Z]),
        ("tt(x * (_t - 3 >= z))", False, [X * (T - 3 >= Z)]),
        ("tt(g, _t >= z):x", False, [X * B * (T >= Z), X * C * (T >= Z)]),
        ("tt(ifelse(g == 'b' & _t > z, x, 0))", False, [X * B * (T > Z)]),
        ("tt(np.fmod(_t, z - z.min() + 1))", False, [np.fmod(T, Z - Z.min() + 1)]),
    ],
)
def test_values(right, separable, expected):
    design = build(f"Surv(t, d) ~ {right}", DF)
    expected = np.stack([column + 0.0 * T * X for column in expected], axis=-1)
    assert_allclose(at_times(design, TIMES), expected, rtol=1e-13)
    for factor in filter(None, design.encoder.time_factors):
        assert factor.separable == separable
        if separable:
            assert_allclose(factor.of_time(TIMES), factor.evaluate({}, [0, 1], TIMES)[:, 1])


def test_labels_and_sharing():
    right = "tt(x, log(_t)) + tt(g, np.log( _t )) + tt(z * log(_t)) + tt(k) + tt(z, cuts=[5, 10])"
    encoder = build(f"Surv(t, d) ~ {right} + tt(_t - 1 >= z)", DF).encoder
    assert [factor.label for factor in dict.fromkeys(encoder.time_factors)] == [
        *("log(t)", "t", "1 if t < 5", "1 if 5 <= t < 10", "1 if t >= 10", "1 if t - 1 >= z")
    ]
    assert encoder.names[6] == "tt(z, cuts=[5, 10])[5<=t<10]"
    assert encoder.column_variables[-1] == encoder.time_factors[-1].variables == {"z"}


def test_the_models_function():
    def effect(x, t):
        assert x.ndim == 1
        assert x.shape == t.shape
        return -x * np.log(t + 20)

    design = build("Surv(t, d) ~ tt(x) + tt(sex) + tt(z, _t)", DF, tt=effect)
    expected = [-X * np.log(T + 20), -1.0 * M * np.log(T + 20), Z * T]
    assert_allclose(at_times(design, TIMES), np.stack(expected, axis=-1))
    assert (design.X[:, :2] == 1).all()


@pytest.mark.parametrize(
    "function",
    [
        lambda x, t: (x - x.mean()) * t,
        lambda x, t: x * t / t.max(),
        lambda x, t: x.argsort() * t,
        lambda x, t: 1.0,
    ],
)
def test_a_function_must_be_elementwise(function):
    with pytest.raises(FormulaError, match="elementwise"):
        build("Surv(t, d) ~ tt(x)", DF, tt=function)


@pytest.mark.parametrize(
    ("right", "message"),
    [
        ("tt(x, log(t))", "spelled _t"),
        ("tt(x, log)", "spelled _t"),
        ("tt(log(_t))", "must start with a column"),
        ("tt()", "not a form"),
        ("tt(x, cut=5)", "not a form"),
        ("tt(x, _t, cuts=5)", "not a form"),
        ("tt(x * _t, _t)", "give no other"),
        ("tt(x, cuts=[10, 5])", "increasing"),
        ("tt(x, cuts=[])", "increasing"),
        ("tt(x, cuts=z)", "cannot use a column"),
        ("tt(x, _t - _t.mean())", "elementwise"),
        ("tt(_t >= z.rank())", "elementwise"),
        ("tt(x, center(_t))", "nothing can be learnt"),
        ("tt(x, ns(_t, df=3))", "Boundary.knots"),
        ("tt(x, cut(_t, c(0, 5, 50)))", "cuts="),
    ],
)
def test_bad_forms(right, message):
    with pytest.raises(FormulaError, match=message):
        build(f"Surv(t, d) ~ {right}", DF)


def test_an_unused_function_is_refused():
    with pytest.raises(FormulaError, match="no plain tt"):
        build("Surv(t, d) ~ tt(x, _t)", DF, tt=np.multiply)


def test_a_change_that_never_came():
    never = DF.assign(z=DF.z.mask(DF.flag, np.inf))
    assert not at_times(build("Surv(t, d) ~ tt(_t >= z)", never), TIMES)[:, DF.flag].any()
    blank = DF.assign(z=DF.z.mask(DF.flag))
    with pytest.warns(DataWarning, match=r"np\.inf"):
        build("Surv(t, d) ~ tt(_t >= z)", blank)
    assert len(build("Surv(t, d) ~ tt(!is.na(z) & _t >= z)", blank)) == 60
    assert len(build("Surv(t, d) ~ tt(z * (_t >= k))", blank)) == (~DF.flag).sum()
