"""A head start for large Cox fits: the estimate from a sixteenth of the rows.

It is close enough to save two or three of Newton's passes over all rows. It has no other effect:
the search on the whole data still ends by the usual rule.
"""

from dataclasses import replace

import numpy as np

from survreg.core.arrays import IntArray, dense_codes
from survreg.core.cox.cohort import Cohort
from survreg.core.cox.likelihood import PartialLikelihood
from survreg.core.likelihood import find_aliased
from survreg.core.newton import Optimum, maximize
from survreg.core.risksets import index_risk_sets
from survreg.formula import Design
from survreg.models.cox_rows import cox_rows

_FEWEST_ROWS = 100_000
_SHARE = 16
_SMALL_STRATUM = 200


def pilot_fit(design: Design, efron: bool) -> Optimum | None:
    """Fit a sample. Return None unless every coefficient has a finite estimate there.

    In that case none is aliased in the whole data either, whose risk sets hold the sample's.
    """
    factors = [factor for factor in design.encoder.time_factors if factor is not None]
    if len(design) < _FEWEST_ROWS or not all(factor.separable for factor in factors):
        return None
    rows, grid = _sample(design), design.response.grid
    event = design.response.event[rows]
    if grid is None or event.sum() < 20 * design.X.shape[1] + 20:
        return None
    strata = None if design.strata is None else dense_codes(design.strata.codes[rows])[1]
    weights, freq, offset = (
        None if values is None else values[rows]
        for values in (design.total_weights, design.freq, design.offset)
    )
    cohort = Cohort.whole(index_risk_sets(grid.take(rows), event, strata), weights, freq, efron)
    X = design.X.T.take(rows, axis=1).T
    likelihood = PartialLikelihood(cox_rows(cohort, replace(design, X=X, offset=offset)))
    at = likelihood.at_zero
    if not at.finite or find_aliased(at.information, at.gross).any():
        return None
    found = maximize(likelihood, np.zeros(X.shape[1]), maxiter=8, tol=1e-4)
    return found if found.converged else None


def _sample(design: Design) -> IntArray:
    """Choose rows, or whole strata if they are small, the same ones every time."""
    strata, rng = design.strata, np.random.default_rng(0)
    if strata is not None and len(design) < _SMALL_STRATUM * len(strata):
        return np.flatnonzero((rng.integers(_SHARE, size=len(strata)) == 0)[strata.codes])
    return np.flatnonzero(rng.integers(_SHARE, size=len(design), dtype=np.uint8) == 0)
