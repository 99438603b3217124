"""The residuals of a Cox fit, by its own rule for ties."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from survreg.core.arrays import FloatArray, Scatter
from survreg.errors import SurvregError, check_choice
from survreg.results.scenarios import row_groups

if TYPE_CHECKING:
    from survreg.results.cox import CoxResults

_BY_ROW = ("martingale", "deviance", "score", "dfbeta", "dfbetas")
_BY_EVENT = ("schoenfeld", "scaled_schoenfeld")


def residuals(
    fit: "CoxResults", kind: str, collapse: Any, weighted: bool | None
) -> pd.Series | pd.DataFrame:
    _check_arguments(fit, kind, collapse, weighted)
    design = fit.model._design
    weighted = kind.startswith("dfbeta") if weighted is None else weighted
    weights = design.weights if weighted else None
    if kind in _BY_EVENT:
        rows, values = fit._rows.cohort.risk.event_rows, fit._scores().schoenfeld()
        if weights is not None:
            values *= weights[rows, None]
        values = values if kind == "schoenfeld" else scale_schoenfeld(fit, values)
        return _by_coefficient(fit, values, design.row_labels[rows])
    values, labels = fit._row_residuals(kind), design.row_labels
    if weights is not None:
        values *= weights[:, None]
    if collapse is not None:
        codes, labels = row_groups(design, collapse, "collapse")
        values = Scatter(codes, len(labels))(design.freq, values)
    if kind == "martingale":
        return pd.Series(values[:, 0] - values[:, 1], labels, name=kind)
    if kind == "deviance":
        return pd.Series(_deviance(values[:, 0], values[:, 1]), labels, name=kind)
    return _by_coefficient(fit, values, labels)


def scale_schoenfeld(fit: "CoxResults", values: FloatArray) -> FloatArray:
    """Turn Schoenfeld residuals into estimates of the coefficients at each event."""
    p = len(fit._coefficients)
    return fit.n_events * values @ fit._estimate.model_cov[:p, :p] + fit._coefficients


def refuse_exact_ties(fit: "CoxResults", what: str) -> None:
    """Refuse what needs each row's share of the gradient, which the exact likelihoods lack."""
    if fit._exact_ties:
        raise SurvregError(f'{what} is not defined for {fit._exact_ties}. Fit with ties="efron".')


def _check_arguments(fit: "CoxResults", kind: str, collapse: Any, weighted: bool | None) -> None:
    check_choice("kind", kind, (*_BY_ROW, *_BY_EVENT))
    check_choice("weighted", weighted, (None, False, True))
    if kind not in ("martingale", "deviance"):
        refuse_exact_ties(fit, f"residuals({kind!r})")
    if kind in _BY_EVENT and collapse is not None:
        raise SurvregError(f"{kind} residuals belong to events, not subjects. Leave out collapse=.")
    if kind == "deviance" and weighted:
        raise SurvregError("Deviance residuals have no weighted form. Leave out weighted=.")


def row_residuals(fit: "CoxResults", kind: str) -> FloatArray:
    """Return (n, k) values that add over rows: for two kinds, observed and expected events."""
    scores = fit._scores()
    if kind in ("martingale", "deviance"):
        return np.column_stack([scores.rows.cohort.risk.event, scores.expected()])
    values = scores.score_residuals()
    if kind == "score":
        return values
    cov = fit._estimate.model_cov[: values.shape[1], : values.shape[1]]
    se = np.sqrt(cov.diagonal()) if kind == "dfbetas" else np.ones(len(cov))
    return values @ (cov / np.where(se > 0, se, 1.0))


def _deviance(observed: FloatArray, expected: FloatArray) -> FloatArray:
    from scipy.special import kl_div

    size = kl_div(observed, np.maximum(expected, 0.0))
    return np.sign(observed - expected) * np.sqrt(2 * np.maximum(size, 0.0))


def _by_coefficient(fit: "CoxResults", values: FloatArray, labels: pd.Index) -> pd.DataFrame:
    values[:, fit._estimate.aliased[: values.shape[1]]] = np.nan
    return pd.DataFrame(values, labels, list(fit._encoder.names), copy=False)
