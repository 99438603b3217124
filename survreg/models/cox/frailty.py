"""Fits a Cox model with a shared gamma frailty."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from survreg.core.arrays import BoolArray, FloatArray
from survreg.core.cox.frailty import FrailtyLikelihood, JointLikelihood
from survreg.core.likelihood import Evaluation
from survreg.core.newton import Optimum, maximize
from survreg.errors import DataError, SurvregError
from survreg.formula import Design
from survreg.models.cox import exact_ties
from survreg.models.fitting import check_fit_arguments, conclude, start_values
from survreg.results.cox.frailty import CoxFrailtyResults, Frailty
from survreg.results.records import Problem

if TYPE_CHECKING:
    from survreg.models.cox.model import CoxFamily


class FrailtyProblem(Problem):
    """A `Problem` in the coefficients, whose every fit estimates theta too."""

    def fit_without(self, dropped: BoolArray) -> tuple[Optimum, int]:
        optimum, rank = super().fit_without(dropped)
        return optimum, rank + 1


def check_frailty(design: Design, ties: str) -> None:
    """Refuse what has no marginal likelihood."""
    assert design.frailty is not None
    term = f"frailty({design.encoder.specials['frailty']})"
    if ties in exact_ties.RULES:
        raise SurvregError(f'{term} is not available with ties="{ties}". Use "efron" or "breslow".')
    if design.cluster is not None:
        raise SurvregError(
            f"{term} and cluster() are two ways to allow for related rows. Keep one of them."
        )
    if design.weights is not None:
        raise SurvregError(
            f"{term} is not available with weights, which have no marginal likelihood. Use "
            "freq_weights for numbers of identical rows, or cluster() in place of frailty()."
        )
    if exact_ties.by_stratum(design, design.frailty.codes) is not None:
        raise DataError(
            f"{term} cannot be estimated: no stratum has two of its groups, so the baseline hazard "
            "absorbs the frailties. Remove frailty(), or the strata() that repeats it."
        )


def fit_frailty(
    model: "CoxFamily", start_params: Any, maxiter: int, tol: float, cov_type: str | None
) -> CoxFrailtyResults:
    """Maximise the marginal likelihood over the coefficients and theta >= 0."""
    check_fit_arguments(maxiter, tol, cov_type)
    if cov_type not in (None, "nonrobust"):
        raise SurvregError(
            f'cov_type="{cov_type}" is not available with frailty(). Use cluster() in its place.'
        )
    design, plain = model._design, model._problem
    assert design.frailty is not None
    names, aliased = design.encoder.names, plain.aliased()
    start = plain.start if start_params is None else start_values(start_params, names)
    joint = JointLikelihood(model._rows, design.frailty.codes)
    likelihood = FrailtyLikelihood(joint, plain.likelihood.evaluate)
    problem = FrailtyProblem(likelihood, plain.start, plain.gram, plain.gross)

    optimum = without = maximize(plain.likelihood, start, aliased=aliased, maxiter=maxiter, tol=tol)
    fixed = np.full(len(names), maxiter == 0)  # theta has no start_params, and is always estimated
    limits: dict[str, Any] = {"maxiter": maxiter, "tol": tol} if maxiter else {}
    start = without.params if without.converged else start
    found = likelihood.search(start, without.at.value, fixed=fixed, aliased=aliased, **limits)
    theta = 0.0
    values: FloatArray = np.zeros(len(design.frailty))
    if found is not None:
        theta, optimum = float(found.params[-1] ** 2), _coefficients(found, maxiter)
        values = _log_frailties(joint, optimum.params, theta)
    estimate = conclude(
        problem,
        optimum,
        names,
        evaluated_only=maxiter == 0,
        if_infinite="Merge sparse levels, or use .fit(firth=True) without frailty().",
    )
    description = model._describe()
    description = replace(description, title=f"{description.title}, with shared gamma frailty")
    frailty = Frailty(theta, without.at.value, len(design.frailty), values)
    estimate = replace(estimate, cov_label="model-based, given theta")
    return CoxFrailtyResults(model, description, estimate, problem, frailty)


def _coefficients(found: Optimum, maxiter: int) -> Optimum:
    """Take theta out of a joint maximum. The information that is left holds it fixed."""
    at = Evaluation(found.at.value, found.at.gradient[:-1], found.at.information[:-1, :-1])
    return replace(
        found,
        params=found.params[:-1],
        at=at,
        aliased=found.aliased[:-1],
        converged=found.converged and maxiter > 0,
        infinite=found.infinite[:-1],
        unsettled=found.unsettled[:-1],
    )


def _log_frailties(joint: JointLikelihood, params: FloatArray, theta: float) -> FloatArray:
    with np.errstate(all="ignore"):
        effects = joint.effects(params, theta)
    return np.full(len(joint.groups.events), np.nan) if effects is None else effects.values
