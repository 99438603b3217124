"""Starting values for a parametric fit."""

from dataclasses import dataclass

import numpy as np

from survreg.core.arrays import BoolArray, FloatArray
from survreg.core.parametric.contributions import Kind, Outcome
from survreg.core.parametric.lifetimes import Family


@dataclass(frozen=True)
class Guess:
    """Rough values of a model without covariates.

    Attributes
    ----------
    level, shape : the first two predictors.
    units : how far a unit of each moves the standardised error.
    """

    level: float
    shape: float
    units: tuple[float, float]


def guess(
    family: Family, outcome: Outcome, offset: FloatArray | None, weights: FloatArray | None
) -> Guess:
    """Take the scale from the spread of the times, and the level that makes events and H agree.

    No row's cumulative hazard is then above the number of events, whatever the outliers.
    """
    y, known = outcome.time, outcome.kind != Kind.UNKNOWN
    if outcome.upper is not None:
        y = (y + np.where(outcome.kind == Kind.INTERVAL, outcome.upper, y)) / 2
    failed = known & (outcome.kind != Kind.RIGHT)
    events = failed.sum() if weights is None else weights @ failed
    shift: FloatArray | float = 0.0 if offset is None else offset
    if family.dist == "gompertz":
        exposure = y if outcome.entry is None else y - np.maximum(outcome.entry, 0)
        with np.errstate(divide="ignore"):
            level = np.log(events) - _log_sum((np.log(exposure) + shift)[known], weights, known)
        return Guess(level, 0.0, (1.0, float(y[known].max()) or 1.0))
    aft, sigma = family.form == "aft", 1.0
    moved = y - shift if aft and offset is not None else y
    if family.has_shape:
        spreads = [(part := moved[rows])[:: 1 + len(part) // 50_000] for rows in (known, failed)]
        sigma = max(float(part.std()) for part in spreads)
        sigma = sigma if sigma > 1e-12 * np.abs(spreads[0]).max() else 1.0
    log_exposure = moved / sigma if aft else moved / sigma + shift
    level = np.log(events) - _log_sum(log_exposure[known], weights, known)
    if aft:
        return Guess(-level * sigma, np.log(sigma), (1 / sigma, 1.0))
    return Guess(level, -np.log(sigma), (1.0, 1.0))


def _log_sum(logs: FloatArray, weights: FloatArray | None, rows: BoolArray) -> float:
    top = logs.max()
    terms = np.exp(logs - top)
    return float(top + np.log(terms.sum() if weights is None else terms @ weights[rows]))
