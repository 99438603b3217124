"""The fit of a problem that is solved in coordinates of its own, as full likelihoods are."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from survreg.core.arrays import BoolArray
from survreg.core.likelihood import invert
from survreg.core.newton import Optimum
from survreg.core.parametric.climbing import Climb
from survreg.core.parametric.search import Rivalled
from survreg.errors import SurvregError
from survreg.models.fitting import (
    IF_INFINITE,
    check_fit_arguments,
    conclude,
    start_values,
    with_variance,
)
from survreg.results.inference.sandwich import Sandwich
from survreg.results.predictive.centred import CentredProblem
from survreg.results.records import Estimate


def estimate_centred(
    problem: CentredProblem,
    names: Sequence[str],
    sandwich: Sandwich,
    start_params: Any,
    maxiter: int,
    tol: float,
    cov_type: str | None,
    *,
    if_infinite: str = IF_INFINITE,
) -> Estimate:
    """Do as `estimate` does. The sandwich works in the problem's own coordinates."""
    check_fit_arguments(maxiter, tol, cov_type)
    start = None
    if start_params is not None:
        given = np.where(problem.aliased(), 0.0, start_values(start_params, names))
        if problem.root and given[-1] < 0:
            raise SurvregError(f"{names[-1]} is a variance. Start it at 0 or more.")
        start = problem.own(given)
    none = np.zeros(len(names), dtype=bool)
    optimum = problem.search(start, Climb(none, problem.aliased(), maxiter, tol, root=problem.root))
    if optimum.infinite.any():
        optimum = replace(optimum, infinite=_infinite(problem, optimum))
    found = conclude(problem, optimum, names, evaluated_only=maxiter == 0, if_infinite=if_infinite)
    if isinstance(optimum, Rivalled):
        found = replace(found, cautions=(*found.cautions, _rival_text(*optimum.rival)))
    return problem.report(with_variance(found, sandwich, cov_type))


def _rival_text(theta: float, gain: float) -> str:
    place = f"at another maximum, theta = {theta:.3g}"
    return (
        f"This is the maximum nearest to no frailty. The log-likelihood is {gain:.2f} higher "
        f"{place if np.isfinite(theta) else 'as theta grows without end'}, so these data say "
        "little of theta. A large theta in start_params leads there."
    )


def _infinite(problem: CentredProblem, optimum: Optimum) -> BoolArray:
    """An infinite slope drags a centred intercept with it. See if the reported one moves too."""
    step = invert(optimum.at.information, ~optimum.aliased) @ optimum.at.gradient
    moves = np.abs(step + problem.shift @ step) > 1e-3 * (np.abs(problem.shift) @ np.abs(step))
    still = problem.intercepts & ~moves & np.isfinite(step)
    return optimum.infinite & ~still if (optimum.infinite & ~still).any() else optimum.infinite
