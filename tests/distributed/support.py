"""Seeded data with every awkward feature, ways to part it, and comparisons with memory."""

import warnings
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

dask = pytest.importorskip("dask")
dd = pytest.importorskip("dask.dataframe")


def registry(n=400, seed=0):
    rng = np.random.default_rng(seed)
    df = pd.DataFrame(
        {
            "x": rng.normal(size=n),
            "age": rng.normal(60, 10, n),
            "flag": rng.random(n) < 0.4,
            "arm": rng.choice(["b", "a", "c"], n),
            "stage": pd.Categorical(rng.choice(["low", "mid", "high"], n), ["low", "mid", "high"]),
            "site": rng.integers(1, 4, n),
            "id": rng.integers(0, n // 4, n),
            "w": rng.uniform(0.5, 2, n),
            "k": rng.integers(0, 4, n),
            "o": rng.normal(0, 0.3, n),
            "d": (rng.random(n) < 0.7).astype(int),
        }
    )
    df["exact"] = rng.exponential(20 * np.exp(-0.5 * df.x - 0.4 * df.flag))
    df["t"] = np.ceil(df.exact)
    df["entry"] = np.floor(df.t * rng.random(n) * (rng.random(n) < 0.6))
    df.loc[n - 12 :, "arm"], df.loc[:14, "site"] = "a2", 9  # each in one partition only
    df.loc[rng.choice(n, 9), "age"] = np.nan
    return df


def from_frames(frames):
    """A Dask frame of exactly these partitions, whatever their types."""
    return dd.from_delayed([dask.delayed(f) for f in frames], frames[0].iloc[:0], verify_meta=False)


def cut(df, *edges):
    return from_frames([df.iloc[a:b] for a, b in pairwise([0, *edges, len(df)])])


def uneven(df):
    """Two empty partitions, one of a single row, and three others."""
    return cut(df, 0, 1, len(df) // 3, len(df) // 3, len(df) - 30)


def at_random(df, seed):
    """Sorted by some column, so that partitions differ, and cut anywhere."""
    rng = np.random.default_rng(seed)
    ordered = df.sort_values(["t", "d", "site", "arm", "x", "id"][seed % 6])
    return cut(ordered, *np.sort(rng.integers(len(df), size=rng.integers(1, 7))))


def close(found, expected):
    assert_allclose(found, expected, rtol=1e-9, atol=1e-12)


def same_table(found, expected):
    assert_frame_equal(found, expected, rtol=1e-9, atol=1e-12)


def same_fit(found, expected):
    assert type(found) is type(expected)
    same_table(found.summary_frame(), expected.summary_frame())
    same_table(found.cov_params(), expected.cov_params())
    close(found.llf, expected.llf)
    for name in ("nobs", "n_events", "n_dropped", "converged", "cov_type"):
        assert getattr(found, name) == getattr(expected, name)


def summary_words(fit):
    lines = fit.summary().as_text().splitlines()
    return [line.split() for line in lines if "Concordance" not in line and line.strip("=- ")]


def warnings_of(work):
    """Return what some work gives, and the warnings, which must point at a test's line."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = work()
    assert all("tests" in one.filename for one in caught)
    return result, [str(one.message) for one in caught]
