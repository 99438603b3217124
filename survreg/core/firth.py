"""Firth's penalty, half the log determinant of the information, on any likelihood."""

import numpy as np

from survreg.core.arrays import BoolArray, FloatArray
from survreg.core.likelihood import Evaluation, Likelihood, invert


class FirthLikelihood:
    """A `Likelihood` plus log det I / 2, I being the information of the parameters ``used``.

    The penalty's derivatives need the likelihood's third and fourth, which are symmetric in all
    their indices. So p directions a, in which I is the identity, are enough: central differences
    of the analytic I along each give the whole gradient and Hessian, for 2p more evaluations.
    """

    def __init__(self, likelihood: Likelihood, used: BoolArray) -> None:
        self.plain, self.used = likelihood, used
        self.scale, self.size = likelihood.scale, likelihood.size
        self._null_information = likelihood.evaluate(np.zeros(len(used))).information

    def evaluate(self, params: FloatArray) -> Evaluation:
        at, used = self.plain.evaluate(params), self.used
        if not (at.finite and used.any()):
            return at
        variance = invert(at.information, used)
        try:
            root = np.linalg.cholesky(variance[np.ix_(used, used)])
        except np.linalg.LinAlgError:
            root = np.full(1, np.nan)
        if not np.isfinite(root).all():
            return Evaluation(-np.inf, at.gradient, at.information)
        axes = np.zeros((len(params), len(root)))
        axes[used] = root
        gradient, information = at.gradient.copy(), at.information.copy()
        for axis, step in zip(axes.T, self._steps(at, variance, axes), strict=True):
            ahead = self.plain.evaluate(params + step * axis).information
            behind = self.plain.evaluate(params - step * axis).information
            slope = (ahead - behind) / (2 * step)
            gradient += slope @ axis / 2
            information += slope @ variance @ slope / 2
            information -= (ahead - 2 * at.information + behind) / (2 * step**2)
        return Evaluation(at.value - float(np.log(root.diagonal()).sum()), gradient, information)

    def _steps(self, at: Evaluation, variance: FloatArray, axes: FloatArray) -> FloatArray:
        """Return steps that balance the truncation of the differences against their rounding."""
        gross = at.information.diagonal() if at.gross is None else at.gross
        rounding = np.finfo(float).eps * np.max(gross * variance.diagonal())
        # How far an axis moves the linear predictor. The first bound is loose if columns cancel.
        spread = np.sqrt(np.abs(np.einsum("ja,jk,ka->a", axes, self._null_information, axes)))
        typical = 5 * spread / np.sqrt(min(self.size, 1.0))
        return rounding**0.25 / np.minimum(self.scale @ np.abs(axes), typical)
