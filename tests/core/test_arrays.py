"""The shortcuts that only long vectors take, against plain NumPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from survreg.core.arrays import Scatter, dense_codes
from survreg.core.bins import Bins

N = 60_000
VECTORS = {
    "days": lambda rng: rng.integers(-5, 400, N) * 1.0,
    "every other day": lambda rng: rng.integers(0, 400, N) * 2,
    "continuous": lambda rng: rng.normal(size=N),
    "heavy tail": lambda rng: np.exp(20 * rng.normal(size=N)),
    "large integers": lambda rng: 2**60 + rng.integers(0, 2**40, N) // 2**25 * 2**25 + N % 7,
    "neighbouring integers": lambda rng: 2**60 + rng.integers(0, 9, N),
    "constant": lambda rng: np.full(N, 0.5),
}


@pytest.mark.parametrize("kind", VECTORS)
def test_dense_codes(kind):
    values = VECTORS[kind](np.random.default_rng(0))
    for ours, theirs in zip(
        dense_codes(values), np.unique(values, return_inverse=True), strict=True
    ):
        assert_array_equal(ours, theirs)


@pytest.mark.parametrize("used", [0.0, 0.02, 0.6, 1.0])
def test_scatter_both_ways(used):
    rng = np.random.default_rng(1)
    slot = np.where(rng.random(N) < used, rng.integers(0, 50, N), 50)
    w, X, values = rng.random(N), rng.normal(size=(N, 3)), rng.normal(size=(50, 3))
    member, scatter = slot == np.arange(50)[:, None], Scatter(slot, 50)
    assert_allclose(scatter(w), member @ w)
    assert_allclose(scatter(w, X), (member * w) @ X, atol=1e-10)
    assert_allclose(scatter(None, X), member @ X, atol=1e-10)
    expected = X - member.T @ values
    scatter.subtract(X, values)
    assert_allclose(X, expected)


@pytest.mark.parametrize("reverse", [False, True])
@pytest.mark.parametrize("shape", [(), (3,), (4,)])
def test_running_sums_restart_in_long_and_short_strata(shape, reverse):
    rng = np.random.default_rng(2)
    bounds = np.cumsum([0, 40_000, *rng.integers(0, 6, 3000), 500])
    values, way = rng.random((bounds[-1], *shape)), slice(None, None, -1 if reverse else 1)
    expected = [part[way].cumsum(axis=0)[way] for part in np.split(values, bounds[1:-1])]
    found = Bins(np.zeros(bounds[-1]), bounds).cumulate(values, reverse=reverse)
    assert_allclose(found, np.concatenate(expected), rtol=1e-12)
