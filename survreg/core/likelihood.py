"""What the optimiser, the tests and the profile limits need to know of a model."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from survreg.core.arrays import BoolArray, FloatArray

RANK_TOLERANCE = 1e-11


@dataclass(frozen=True)
class Evaluation:
    """A log-likelihood at one point. Outside its domain ``value`` is -inf or NaN.

    Attributes
    ----------
    gradient : (p,)
    information : (p, p) minus the Hessian.
    gross : (p,) or None. If the information is a difference, the diagonal of the larger part,
        beside which its rounding error is judged.
    """

    value: float
    gradient: FloatArray
    information: FloatArray
    gross: FloatArray | None = None

    @property
    def finite(self) -> bool:
        return bool(np.isfinite(self.value + self.gradient.sum() + self.information.sum()))


class Likelihood(Protocol):
    """A log-likelihood to be maximised."""

    @property
    def scale(self) -> FloatArray:
        """(p,) the most that a unit of each parameter moves a linear predictor."""

    @property
    def size(self) -> float:
        """The amount of evidence, such as the total weight of the events."""

    def evaluate(self, params: FloatArray) -> Evaluation:
        """Return the value, gradient and information at ``params``."""


def find_aliased(matrix: FloatArray, gross: FloatArray | None = None) -> BoolArray:
    """Mark the columns of a positive semidefinite matrix that earlier columns explain.

    Pivots are taken in order, so of two equal columns the later one is marked, as in R.
    """
    floor = RANK_TOLERANCE * np.abs(np.diagonal(matrix) if gross is None else gross)
    aliased = np.zeros(len(matrix), dtype=bool)
    factor = np.zeros_like(matrix)
    for j in range(len(matrix)):
        column = matrix[j:, j] - factor[j:, :j] @ factor[j, :j]
        if column[0] > floor[j]:
            factor[j:, j] = column / np.sqrt(column[0])
        else:
            aliased[j] = True
    return aliased


def invert(information: FloatArray, used: BoolArray | None = None) -> FloatArray:
    """Invert the ``used`` block of an information matrix, leaving zeros elsewhere.

    The block is all NaN if it is not positive definite.
    """
    if used is not None and not used.all():
        inverse = np.zeros_like(information)
        inverse[np.ix_(used, used)] = invert(information[np.ix_(used, used)])
        return inverse
    diagonal = np.diagonal(information)
    if not (np.isfinite(information).all() and (diagonal > 0).all()):
        return np.full_like(information, np.nan)
    unit = 1 / np.sqrt(diagonal)
    try:
        root = np.linalg.inv(np.linalg.cholesky(information * unit * unit[:, None])) * unit
    except np.linalg.LinAlgError:
        return np.full_like(information, np.nan)
    return root.T @ root


def quadratic_form(vector: FloatArray, covariance: FloatArray) -> tuple[float, int]:
    """Return v' V^- v and the rank of V, leaving out the directions in which V is singular."""
    used = ~find_aliased(covariance)
    return float(vector @ invert(covariance, used) @ vector), int(used.sum())
