"""The arguments of a search, applied to one likelihood after another."""

from dataclasses import dataclass

import numpy as np

from survreg.core.arrays import BoolArray, FloatArray
from survreg.core.likelihood import Evaluation, Likelihood
from survreg.core.newton import MAXITER, TOL, Optimum, maximize


@dataclass(frozen=True)
class Climb:
    """How to maximise.

    Attributes
    ----------
    fixed : (p,) parameters that keep their starting values.
    matrix : (p, p) or None. It turns the parameters of the search into the likelihood's.
    root : the last parameter is the root of a variance, in which the likelihood is even.
    """

    fixed: BoolArray
    aliased: BoolArray
    maxiter: int = MAXITER
    tol: float = TOL
    matrix: FloatArray | None = None
    root: bool = False

    def __call__(self, likelihood: Likelihood, start: FloatArray) -> Optimum:
        return maximize(
            _View(likelihood, self),
            start,
            fixed=self.fixed,
            aliased=self.aliased,
            maxiter=self.maxiter,
            tol=self.tol,
        )

    def evaluate(self, likelihood: Likelihood, params: FloatArray) -> Evaluation:
        if self.root and params[-1] < -1e-4:  # steps could otherwise hop between two mirror images
            return Evaluation(-np.inf, np.zeros_like(params), np.eye(len(params)))
        if (matrix := self.matrix) is None:
            return likelihood.evaluate(params)
        at = likelihood.evaluate(matrix @ params)
        return Evaluation(at.value, at.gradient @ matrix, matrix.T @ at.information @ matrix)


class _View:
    def __init__(self, likelihood: Likelihood, climb: Climb) -> None:
        self.likelihood, self.climb = likelihood, climb
        self.scale, self.size = likelihood.scale, likelihood.size

    def evaluate(self, params: FloatArray) -> Evaluation:
        return self.climb.evaluate(self.likelihood, params)
