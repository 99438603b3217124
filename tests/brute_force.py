"""Cox quantities straight from their definitions, in extended precision, one risk set at a time."""

from dataclasses import dataclass

import numpy as np


@dataclass
class Cox:
    llf: float
    gradient: np.ndarray
    information: np.ndarray
    expected: np.ndarray
    scores: np.ndarray


def risk_sets(stop, event, start=None, strata=None):
    """Yield each event time with masks of those at risk and of its events."""
    start = np.full(len(stop), -np.inf) if start is None else start
    strata = np.zeros(len(stop)) if strata is None else strata
    for s, t in sorted(set(zip(strata[event], stop[event], strict=True))):
        at_risk = (strata == s) & (start < t) & (t <= stop)
        yield t, at_risk, at_risk & event & (stop == t)


def cox(x_at, beta, stop, event, start=None, strata=None, weights=None, offset=None, efron=True):
    """``x_at(t)`` gives the (n, p) covariates at time t."""
    n, p = len(stop), len(beta)
    w = np.ones(n) if weights is None else weights
    offset = np.zeros(n) if offset is None else offset
    llf = np.longdouble(0)
    information, expected = np.zeros((p, p), np.longdouble), np.zeros(n, np.longdouble)
    scores = np.zeros((n, p), np.longdouble)
    for t, at_risk, dead in risk_sets(stop, event, start, strata):
        x = np.where(at_risk[:, None], x_at(t), 0).astype(np.longdouble)
        eta = np.where(at_risk, x @ beta + offset, -np.inf)
        eta = eta - eta.max()
        llf += w[dead] @ eta[dead]
        d = dead.sum()
        for k in range(d):
            r = np.exp(eta) * (1 - dead * np.longdouble(k * efron) / d)
            total, step_weight = w @ r, w[dead].sum() / d
            centred = x - (w * r) @ x / total
            llf -= step_weight * np.log(total)
            information += step_weight * (centred.T * (w * r / total)) @ centred
            expected += step_weight * r / total
            scores += centred * (dead / d - step_weight * r / total)[:, None]
    parts = (w @ scores, information, expected, scores)
    return Cox(float(llf), *(np.asarray(part, dtype=float) for part in parts))


def pairs(score_at, stop, event, start=None, strata=None, weights=None):
    """Each row's weight of partners in concordant, tied and all comparable pairs."""
    w = np.ones(len(stop)) if weights is None else weights
    counts = np.zeros((len(stop), 3))
    for t, at_risk, dead in risk_sets(stop, event, start, strata):
        score = score_at(t)
        for i in np.flatnonzero(dead):
            for k, kind in enumerate((score[i] > score, score[i] == score, True)):
                partners = at_risk & ~dead & kind
                counts[i, k] += w @ partners
                counts[:, k] += w[i] * partners
    return counts
