"""The search for the points at which a profile likelihood has fallen by a given amount."""

from contextlib import suppress

import numpy as np

from survreg.core.arrays import BoolArray, FloatArray
from survreg.core.likelihood import Evaluation, Likelihood, invert
from survreg.core.newton import Optimum, maximize
from survreg.errors import SurvregError

_FIRST_STEP = 8.0  # at most, in units of the linear predictor
_FAR = 15.0  # a profile that is level this far from zero, in the same units, stays level
_LEVEL = 1e-6  # in deviance
_TRIALS = 80


class Profile:
    """A likelihood, maximised over all parameters but one.

    ``params`` is the maximum, or where the search for an infinite one stopped. ``safe`` holds
    starting values to fall back on.
    """

    def __init__(
        self, likelihood: Likelihood, params: FloatArray, aliased: BoolArray, safe: FloatArray
    ) -> None:
        self.likelihood, self.params, self.aliased, self.safe = likelihood, params, aliased, safe
        with np.errstate(all="ignore"):
            self.top = likelihood.evaluate(params)
        self._variance = invert(self.top.information, ~aliased).diagonal()

    def limit(self, j: int, side: int, critical: float) -> float:
        """Return where the root of parameter j's deviance is ``critical``, below or above.

        That root is nearly linear in the parameter, so Newton's method needs few steps. They are
        kept inside a bracket, and until there is one they at most triple the distance.
        """
        scale = self.likelihood.scale[j]
        distance = float(np.fmin(critical * np.sqrt(self._variance[j]), _FIRST_STEP / scale))
        inside, outside, inside_deviance, failed = 0.0, np.inf, 0.0, False
        params, at = self.params, self.top
        for _ in range(_TRIALS):
            value = self.params[j] + side * distance
            optimum = self._hold(j, value, params, at)
            step = np.nan
            if optimum is None:
                if inside_deviance < _LEVEL and side * self.params[j] * scale > _FAR:
                    return side * np.inf  # the estimate is infinite, and at the edge of a double
                outside, failed = distance, True
            else:
                deviance = max(2 * (self.top.value - optimum.at.value), 0.0)
                root, slope = np.sqrt(deviance), -side * self._slope(j, optimum.at)
                if slope > 0 and deviance > _LEVEL:
                    step = (critical - root) * root / slope
                    if abs(critical - root) < 1e-4 * critical:  # the error is then its square
                        return float(value + side * step)
                if root > critical:
                    outside, failed = distance, False
                elif (
                    outside == np.inf
                    and side * value * scale > _FAR
                    and deviance - inside_deviance < _LEVEL
                ):
                    return side * np.inf
                else:
                    inside, inside_deviance = distance, deviance
                if root < 2 * critical:
                    params, at = optimum.params, optimum.at
            if inside >= (1 - 1e-9) * outside:
                return np.nan if failed else float(value)
            distance += step
            if not inside < distance < (3 * inside if outside == np.inf else outside):
                distance = 3 * inside if outside == np.inf else (inside + outside) / 2
        return np.nan

    def _hold(self, j: int, value: float, params: FloatArray, at: Evaluation) -> Optimum | None:
        """Maximise with parameter j at ``value``, starting along the ridge through ``params``."""
        fixed = np.arange(len(params)) == j
        ridge = params + self._ridge(j, at) * (value - params[j])
        for start in (ridge, params, self.safe):
            with suppress(SurvregError):  # the likelihood is not finite at this start
                start = np.where(fixed, value, start)
                found = maximize(
                    self.likelihood, start, fixed=fixed, aliased=self.aliased, tol=1e-6
                )
                if found.converged or found.infinite.any():
                    return found
        return None

    def _ridge(self, j: int, at: Evaluation) -> FloatArray:
        """Return how the maximum moves with parameter j."""
        fixed = np.arange(len(self.aliased)) == j
        others = invert(at.information, ~(self.aliased | fixed)) @ at.information[j]
        return fixed - np.nan_to_num(others)

    def _slope(self, j: int, at: Evaluation) -> float:
        return float(self._ridge(j, at) @ at.gradient)
