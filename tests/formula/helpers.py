"""A small cohort, and the rules of the kinds of model that the formula tests stand in for."""

from functools import partial

import numpy as np
import pandas as pd

from survreg.formula import Rules, build_design

COX = Rules("CoxPH", specials=("strata", "cluster", "offset", "frailty", "tt"))
CURVES = Rules("KaplanMeier", specials=("strata",), groups=True, need_events=False)
PARAMETRIC = Rules("Parametric", ("right", "counting", "interval"), intercept=True)
CAUSES = Rules("FineGray", causes=True)

# A partial adds no frame, so formulas see the names of the test that calls it.
build = partial(build_design, rules=COX)


def cohort(n=60, seed=0):
    rng = np.random.default_rng(seed)
    return pd.DataFrame(
        {
            "t": rng.integers(1, 30, n),
            "d": rng.integers(0, 2, n),
            "x": rng.normal(size=n),
            "z": rng.uniform(1, 20, n),
            "k": rng.integers(1, 4, n),
            "g": rng.choice(["a", "b", "c"], n),
            "sex": rng.choice(["f", "m"], n),
            "flag": rng.random(n) < 0.5,
        }
    )


def at_times(design, times):
    """The (time, row, column) covariates, by the definition."""
    rows, times = np.arange(len(design)), np.asarray(times, dtype=float)
    ones = np.ones((len(times), len(rows)))
    factors = design.encoder.time_factors
    values = [ones if f is None else f.evaluate(design.frame, rows, times) for f in factors]
    return np.stack(values, axis=-1) * design.X
