"""The residuals of a parametric fit that are one number for each row."""

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from survreg.core.arrays import FloatArray
from survreg.core.parametric.contributions import Kind, Outcome, log_between
from survreg.core.parametric.jets import Jet
from survreg.core.parametric.laws import Extreme, Law
from survreg.core.parametric.lifetimes import Lifetime, LocationScale
from survreg.core.parametric.shared import SharedLikelihood
from survreg.core.parametric.special import log_risk
from survreg.core.parametric.sums import RowLikelihood
from survreg.errors import SurvregError

if TYPE_CHECKING:
    from survreg.results.parametric import ParametricResults

KINDS = ("martingale", "cox_snell", "deviance", "martingale_deviance", "response", "working")


def row_residuals(fit: "ParametricResults", kind: str) -> FloatArray:
    design, family = fit.model._design, fit._family
    response = design.response
    outcome = Outcome.of(family, response.stop, response.event, response.start, response.upper)
    lifetime = fit._forecast(fit._code(None), design.frailty is not None).lifetime()
    shifts = family.frailty is None and outcome.entry is None
    with np.errstate(all="ignore"):  # each formula is worked out for rows of every kind
        if shifts and isinstance(lifetime, LocationScale) and kind in ("deviance", "response"):
            errors = _mapped(outcome, lambda y: lifetime.error(y).value)
            best = _best_errors(lifetime.law, errors)
            if kind == "deviance":
                return _deviance(lifetime.law, errors, best)
            observed, fitted = lifetime.position(errors.time - best), lifetime.position(0.0)
            return np.exp(observed) - np.exp(fitted) if family.log_time else observed - fitted
        if kind == "working" and design.frailty is None:
            return _working(fit)
        if kind in ("response", "working"):
            raise SurvregError(
                f"{kind} residuals belong to location-scale models without a frailty or late "
                'entry. Use "martingale" or "deviance".'
            )
        logs = _log_cumhaz(fit, lifetime, outcome)
        if kind in ("martingale", "cox_snell"):
            cumhaz = _expected_cumhaz(logs)
            failed = (outcome.kind != Kind.RIGHT) & (outcome.kind != Kind.UNKNOWN)
            return cumhaz if kind == "cox_snell" else failed - cumhaz
        deviance = _deviance(Extreme(), logs, _best_errors(Extreme(), logs))
        return deviance if kind == "deviance" else -deviance


def _mapped(outcome: Outcome, function: Callable[[FloatArray], FloatArray]) -> Outcome:
    upper = None if outcome.upper is None else function(outcome.upper)
    return Outcome(outcome.kind, function(outcome.time), upper)


def _log_cumhaz(fit: "ParametricResults", lifetime: Lifetime, outcome: Outcome) -> Outcome:
    """Put the times on the scale of log H, on which they have the extreme-value distribution."""
    logs = _mapped(outcome, lambda y: lifetime.log_cumhaz(y).value)
    time = logs.time
    if outcome.entry is not None:
        before = np.where(
            outcome.entry > -np.inf, lifetime.log_cumhaz(outcome.entry).value, -np.inf
        )
        time = time + np.log(-np.expm1(before - time))
    likelihood = fit._centred.likelihood
    if isinstance(likelihood, SharedLikelihood):
        frailties = likelihood.frailties(fit._centred.own(fit._estimate.params))
        time = time + np.log(frailties)[likelihood.groups]
    return replace(logs, time=time)


def _expected_cumhaz(logs: Outcome) -> FloatArray:
    """Return H at the exit or, if that is censored to an interval, its mean there."""
    H = np.exp(logs.time)
    if logs.upper is None:
        return H
    low = np.where(logs.kind == Kind.LEFT, 0.0, H)
    width = np.minimum(np.exp(logs.upper) - low, 1e300)
    within = np.where(width > 1e-6, 1 - width / np.expm1(width), width / 2)
    bounded = (logs.kind == Kind.LEFT) | (logs.kind == Kind.INTERVAL)
    return np.where(logs.kind == Kind.UNKNOWN, 0.0, np.where(bounded, low + within, H))


def _best_errors(law: Law, errors: Outcome) -> FloatArray:
    """Return where a free location puts each time: 0, or so that an interval has most mass."""
    best, rows = np.zeros(len(errors.time)), errors.kind == Kind.INTERVAL
    if errors.upper is None or not rows.any():
        return best
    width = (errors.upper - errors.time)[rows]
    low, step = -width, width
    for _ in range(60):  # bisect for equal densities at the two ends
        step = step / 2
        lower, upper = (law.log_density(Jet(low + step + w)).value for w in (0.0, width))
        low = np.where(lower < upper, low + step, low)
    best[rows] = low
    return best


def _deviance(law: Law, errors: Outcome, best: FloatArray) -> FloatArray:
    """Return the signed root of twice what each row would gain from a location of its own."""
    w, kind = errors.time, errors.kind
    log_cumhaz = law.log_cumhaz(Jet(w))
    gains = {
        Kind.EXACT: law.log_density(Jet(best)).value - law.log_density(Jet(w)).value,
        Kind.RIGHT: np.exp(log_cumhaz.value),
        Kind.LEFT: -log_risk(log_cumhaz).value,
    }
    if errors.upper is not None:
        top = log_between(*(law.log_cumhaz(Jet(x)) for x in (best, best + errors.upper - w)))
        gains[Kind.INTERVAL] = (
            top - log_between(log_cumhaz, law.log_cumhaz(Jet(errors.upper)))
        ).value
    gain = np.select([kind == one for one in gains], list(gains.values()))
    sign = np.select([kind == Kind.RIGHT, kind == Kind.LEFT], [1.0, -1.0], np.sign(w - best))
    return np.where(kind == Kind.UNKNOWN, 0.0, sign * np.sqrt(2 * np.maximum(gain, 0.0)))


def _working(fit: "ParametricResults") -> FloatArray:
    """Return the Newton step that each row alone would have its linear predictor take."""
    problem, values = fit._centred, np.empty(len(fit.model._design))
    assert isinstance(problem.likelihood, RowLikelihood)
    for block in problem.likelihood.blocks:
        jet = block.jet(problem.own(fit._estimate.params))
        values[block.rows] = -jet.first.get(0, 0.0) / jet.second.get((0, 0), 1.0)
    return values
