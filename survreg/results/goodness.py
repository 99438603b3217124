"""Fitted survival beside the nonparametric estimate from the same rows."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from survreg.core.arrays import FloatArray, IntArray
from survreg.core.npmle import fit_npmle
from survreg.core.risksets import index_risk_sets
from survreg.core.times import time_grid
from survreg.errors import DataError, SurvregError, check_choice
from survreg.formula import Response
from survreg.formula.tree import show
from survreg.results.forecasts import Forecast
from survreg.results.scenarios import row_groups

if TYPE_CHECKING:
    from survreg.results.predictive import PredictiveResults

KINDS = ("survival", "cumhaz", "loglog", "log_odds")
_MOST_GROUPS = 12

Points = tuple[FloatArray, FloatArray]  # times, and survival at them


@dataclass(frozen=True)
class Comparison:
    """Observed steps and fitted curves, by the label of their group."""

    estimator: str
    observed: dict[str, Points]
    fitted: dict[str, Points]
    stepped: bool


def compare_groups(fit: "PredictiveResults", by: Any, kind: str) -> Comparison:
    check_choice("kind", kind, KINDS)
    design = fit.model._design
    codes, labels = np.zeros(len(design), dtype=np.intp), ["all"]
    if by is not None:
        codes, groups = row_groups(design, by, "by")
        labels = [f"{groups.name}={show(g)}" if groups.name else show(g) for g in groups]
    if len(labels) > _MOST_GROUPS:
        raise SurvregError(f"by makes {len(labels):,} groups. Merge them, as with pd.cut().")
    if kind in ("loglog", "log_odds") and fit._grid[0] < 0:
        raise DataError(f'kind={kind!r} needs positive times. Use kind="survival".')
    weights = np.ones(len(design)) if design.total_weights is None else design.total_weights
    forecast, observed, fitted = fit._read(None)[1], {}, {}
    for k, label in enumerate(labels):
        rows = np.flatnonzero(codes == k)
        times, _ = observed[label] = _observed(design.response, rows, weights[rows])
        grid = fit._grid
        if not fit._stepped:
            grid = np.append(np.linspace(times[0], times[-1], 200), times[1:2])
            if len(positive := times[times > 0]):
                grid = np.append(grid, np.geomspace(positive[0], positive[-1], 100))
        grid = np.unique(grid[grid <= times[-1]])
        part = forecast.take(rows)
        fitted[label] = grid, _fitted(part, design.response, rows, weights[rows], grid)
    estimator = "Kaplan-Meier" if design.response.upper is None else "Turnbull"
    return Comparison(estimator, observed, fitted, fit._stepped)


def _observed(response: Response, rows: IntArray, weights: FloatArray) -> Points:
    stop = response.stop[rows]
    if response.upper is not None:
        npmle = fit_npmle(stop, response.upper[rows], weights, 1000, 1e-6)
        closed = np.isfinite(npmle.upper)
        times = np.where(np.isfinite(npmle.lower), (npmle.lower + npmle.upper) / 2, npmle.upper)
        times, survival = times[closed], np.maximum(1 - npmle.mass.cumsum(), 0.0)[closed]
        origin, end = times.min(initial=0.0), max(stop.max(), times.max(initial=0.0))
    else:
        start = None if response.start is None else response.start[rows]
        risk = index_risk_sets(time_grid(stop, start), response.event[rows])
        hazards = risk.at_event(weights) / risk.at_risk(weights)
        times, survival = risk.bins.time, np.cumprod(np.maximum(1 - hazards, 0.0))
        origin, end = stop.min(initial=0.0) if start is None else start.min(), stop.max()
    survival = np.append(1.0, np.where(survival > 1e-12, survival, 0.0))
    return np.concatenate([[origin], times, [end]]), np.append(survival, survival[-1])


def _fitted(
    forecast: Forecast, response: Response, rows: IntArray, weights: FloatArray, grid: FloatArray
) -> FloatArray:
    """Average the rows' curves or, as rows come and go, the hazards of those who are at risk."""
    total, exposure = np.zeros(len(grid)), np.zeros(len(grid) - 1)
    with np.errstate(all="ignore"):
        for at, part in forecast.parts(len(grid)):
            if response.start is None:
                total += part.survival(grid[:, None])[0] @ weights[at]
                continue
            times = np.clip(grid[:, None], response.start[rows[at]], response.stop[rows[at]])
            spans = np.diff(times, axis=0)
            rises = np.where(spans > 0, np.diff(part.cumhaz(times)[0], axis=0), 0.0)
            total[1:] += -np.expm1(-rises) @ weights[at]
            exposure += spans @ weights[at]
        if response.start is None:
            return total / weights.sum()
        risks = np.where(exposure > 0, total[1:] * np.diff(grid) / exposure, 0.0)
    return np.append(1.0, np.cumprod(np.maximum(1 - risks, 0.0)))
