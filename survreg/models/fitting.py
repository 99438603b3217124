"""From a likelihood to an estimate: the arguments of ``fit``, the verdict and the variance."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from survreg.core.arrays import FloatArray
from survreg.core.likelihood import invert
from survreg.core.newton import MAXITER, Optimum, maximize
from survreg.errors import (
    ConvergenceWarning,
    DataError,
    DataWarning,
    SurvregError,
    check_choice,
    listing,
    warn,
)
from survreg.results.inference.sandwich import Sandwich
from survreg.results.records import Estimate, Problem

IF_INFINITE = "Merge sparse levels or drop the term."


def estimate(
    problem: Problem,
    names: Sequence[str],
    sandwich: Sandwich,
    start_params: Any,
    maxiter: int,
    tol: float,
    cov_type: str | None,
    *,
    if_infinite: str = IF_INFINITE,
) -> Estimate:
    """Check the arguments of ``fit``, maximise, and warn of whatever went wrong."""
    check_fit_arguments(maxiter, tol, cov_type)
    # With few iterations the user wants to see those from the documented start.
    start = problem.start if problem.guess is None or maxiter < MAXITER else problem.guess
    start = start if start_params is None else start_values(start_params, names)
    optimum = maximize(
        problem.likelihood, start, aliased=problem.aliased(), maxiter=maxiter, tol=tol
    )
    found = conclude(problem, optimum, names, evaluated_only=maxiter == 0, if_infinite=if_infinite)
    return with_variance(found, sandwich, cov_type)


def check_fit_arguments(maxiter: int, tol: float, cov_type: str | None) -> None:
    check_choice("cov_type", cov_type, (None, "nonrobust", "robust", "robust_stata"))
    if not isinstance(maxiter, Integral) or maxiter < 0:
        raise SurvregError(f"maxiter must be a whole number, 0 or more, not {maxiter!r}.")
    if not isinstance(tol, Real) or not 0 < tol < np.inf:
        raise SurvregError(f"tol must be a positive number, not {tol!r}.")


def start_values(given: Any, names: Sequence[str]) -> FloatArray:
    """Read ``start_params``: by label from a Series or dict, otherwise by position."""
    expected = f"start_params must hold one finite number for each of {listing(names, 30)}."
    if isinstance(given, pd.Series) and not isinstance(given.index, pd.RangeIndex):
        given = given.fillna(0.0).to_dict()  # an earlier fit's aliased coefficients
    if isinstance(given, Mapping):
        if set(given) != set(names):
            raise SurvregError(f"{expected} It has {listing(given, 30)}.")
        given = [given[name] for name in names]
    try:
        values = np.array(given, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        raise SurvregError(expected) from None
    if values.shape != (len(names),) or not np.isfinite(values).all():
        raise SurvregError(expected)
    return values


def conclude(
    problem: Problem,
    optimum: Optimum,
    names: Sequence[str],
    *,
    evaluated_only: bool,
    if_infinite: str,
) -> Estimate:
    """Turn the end of a search into an estimate with a model-based variance."""
    labels = np.array(names, dtype=object)
    faults: list[tuple[str, Any]] = []
    if optimum.aliased.any():
        text = (
            f"No coefficient for {listing(labels[optimum.aliased])}: constant, or a combination of "
            "earlier terms and the strata, among the rows at risk. Remove it from the formula."
        )
        faults.append((text, DataWarning))
    if optimum.infinite.any() and not evaluated_only:
        text = (
            f"The estimate of {listing(labels[optimum.infinite])} is infinite: the likelihood "
            "rises without end, as it does for the coefficient of a group with no events. The "
            "printed value, its limits and its Wald test mean nothing; likelihood-ratio tests "
            f"still hold. {if_infinite}"
        )
        faults.append((text, ConvergenceWarning))
    elif not (optimum.converged or evaluated_only or optimum.unsettled.any()):
        text = (
            f"The fit did not converge by iteration {optimum.iterations}: the likelihood is too "
            "flat to show a maximum. Do not report it. Try other start_params, or a simpler model."
        )
        faults.append((text, ConvergenceWarning))
    elif not optimum.converged and not evaluated_only:
        text = (
            f"The fit did not converge by iteration {optimum.iterations}; still moving: "
            f"{listing(labels[optimum.unsettled])}. Do not report it. Look in these "
            "terms for extreme values, such as a code of 99999, and for values that put the events "
            "in order, which make the estimate infinite. Otherwise raise maxiter."
        )
        faults.append((text, ConvergenceWarning))
    for text, category in faults:
        warn(text, category)
    cautions = [text for text, _ in faults]
    if evaluated_only:
        cautions.append("Evaluated at the starting values (maxiter=0), not maximised.")
    cov = invert(optimum.at.information, ~optimum.aliased)
    return Estimate(
        names=tuple(names),
        params=optimum.params,
        cov=cov,
        model_cov=cov,
        cov_type="nonrobust",
        cov_label="model-based",
        llf=optimum.at.value,
        aliased=optimum.aliased,
        unidentified=problem.unidentified(optimum.aliased),
        converged=optimum.converged,
        at_supremum=optimum.converged or bool(optimum.infinite.any()),
        iterations=optimum.iterations,
        cautions=tuple(cautions),
    )


def with_variance(found: Estimate, sandwich: Sandwich, cov_type: str | None) -> Estimate:
    """Replace the model-based variance by the sandwich, if that is asked for or is the default."""
    if cov_type == "nonrobust" or (cov_type is None and not sandwich.by_default):
        unused = "" if sandwich.cluster is None else f"; clustering by {sandwich.cluster} not used"
        return replace(found, cov_label=found.cov_label + unused)
    cov, count = sandwich.around(found.model_cov, found.params, cov_type)
    if count < 2:
        raise DataError(
            f"A robust variance needs several clusters, but {sandwich.cluster or 'the table'} has "
            'one. Remove cluster(), or fit with cov_type="nonrobust".'
        )
    label = "robust, each row its own cluster"
    if sandwich.cluster is not None:
        label = f"robust, {count:,} clusters of {sandwich.cluster}"
    if cov_type == "robust_stata":
        label += ", times G/(G-1)"
    cautions = found.cautions
    if count <= np.sum(~found.aliased):
        text = (
            f"{count} clusters are too few for a robust variance of {np.sum(~found.aliased)} "
            "coefficients: the standard errors are too small. Use strata() or a factor instead."
        )
        warn(text)
        cautions = (*cautions, text)
    cov = (cov + cov.T) / 2
    np.fill_diagonal(cov, np.maximum(cov.diagonal(), 0.0))
    return replace(
        found, cov=cov, cov_type=cov_type or "robust", cov_label=label, cautions=cautions
    )
