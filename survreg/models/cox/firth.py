"""Fits a model of the Cox family with Firth's penalty."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

from survreg.core.firth import FirthLikelihood
from survreg.core.likelihood import invert
from survreg.errors import SurvregError
from survreg.models.fitting import check_fit_arguments, estimate
from survreg.results.records import Description, Estimate, Problem

if TYPE_CHECKING:
    from survreg.models.cox.model import CoxFamily


def fit_firth(
    model: "CoxFamily", start_params: Any, maxiter: int, tol: float, cov_type: str | None
) -> tuple[Description, Estimate, Problem]:
    """Maximise the penalised likelihood. The variance is the inverse of the plain information."""
    check_fit_arguments(maxiter, tol, cov_type)
    sandwich, plain = model._sandwich(), model._problem
    if cov_type != "nonrobust" and (cov_type is not None or sandwich.by_default):
        raise SurvregError(
            "firth=True has no robust variance, which cluster(), fractional weights or cov_type "
            "asks for: its limits and tests come from the likelihood. If the rows are independent, "
            'fit with cov_type="nonrobust".'
        )
    used = ~plain.aliased()
    problem = replace(plain, likelihood=FirthLikelihood(plain.likelihood, used))
    names = model._design.encoder.names
    found = estimate(problem, names, sandwich, start_params, maxiter, tol, cov_type)
    cov = invert(plain.likelihood.evaluate(found.params).information, used)
    description = model._describe()
    description = replace(
        description,
        title=f"{description.title}, with Firth's penalty",
        options=description.options | {"firth": True},
    )
    return description, replace(found, cov=cov, model_cov=cov), problem
