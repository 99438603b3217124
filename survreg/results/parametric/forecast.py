"""What a parametric fit predicts for some rows."""

from dataclasses import dataclass, replace

import numpy as np

from survreg.core.arrays import BoolArray, FloatArray, IntArray
from survreg.core.parametric.contributions import Outcome
from survreg.core.parametric.jets import Jet
from survreg.core.parametric.lifetimes import Family, Lifetime
from survreg.core.parametric.sums import Columns, Predictors
from survreg.formula import Design
from survreg.results.predictive.forecast import Forecast, Measured, measure_rows, scale_slopes

_LOG_CUMHAZ = np.arange(-37.0, 17.0, 0.125)  # the nodes of the trapezoidal rule for a mean
_STEP = 1e-4


def make_predictors(
    family: Family, X: FloatArray, shape: Columns, offset: FloatArray | None
) -> Predictors:
    """Lay out the predictors in the order that the family takes them."""
    scalars = (family.dist == "gengamma") + (family.frailty is not None)
    columns = (Columns.of(X), *[shape] * family.has_shape, *[Columns()] * scalars)
    return Predictors(len(X), columns, offset)


def design_outcome(design: Design, family: Family) -> Outcome:
    response = design.response
    return Outcome.of(family, response.stop, response.event, response.start, response.upper)


def design_predictors(design: Design, family: Family) -> Predictors:
    shape = Columns()
    if design.ancillary is not None:
        shape = Columns.of(design.ancillary.X)
    elif design.strata is not None:
        shape = Columns(len(design.strata), codes=design.strata.codes)
    return make_predictors(family, design.X, shape, design.offset)


@dataclass(frozen=True, eq=False)
class ParametricForecast(Forecast):
    """``params`` are as reported, with theta itself."""

    family: Family
    predictors: Predictors
    params: FloatArray

    def __len__(self) -> int:
        return self.predictors.size

    def take(self, rows: IntArray) -> "ParametricForecast":
        return replace(self, predictors=self.predictors.take(rows))

    def lifetime(self, gradient: bool = False) -> Lifetime:
        if gradient:
            return self.family.at(self.predictors.variables(self.params))
        return self.family.at([Jet(value) for value in self.predictors.values(self.params)])

    def cumhaz(self, times: FloatArray, gradient: bool = False) -> Measured:
        y, begun = self._axis(times)
        return self._exponential(self.lifetime(gradient).log_cumhaz(y), begun, gradient)

    def log_hazard(self, times: FloatArray, gradient: bool = False) -> Jet:
        """At time 0 it is the limit from above, which is 0 or inf unless the hazard is level."""
        y = self._axis(times)[0]
        if not self.family.log_time:
            return self.lifetime(gradient).log_hazard(y)
        y = np.where(times > 0, y, -1e8 if self.family.has_shape else -700.0)
        return self.lifetime(gradient).log_hazard(y) - y

    def hazard(self, times: FloatArray, gradient: bool = False) -> Measured:
        log_hazard = self.log_hazard(times, gradient)
        begun = self.family.additive | (times >= 0)
        return self._exponential(log_hazard, begun, gradient)

    def reach(self, cumhaz: FloatArray) -> FloatArray:
        y = self.lifetime().invert(np.log(cumhaz))
        return np.exp(y) if self.family.log_time else y

    def means(self, cov: FloatArray | None) -> tuple[FloatArray, FloatArray | None]:
        """Return the (m, 1) means and, given the parameters' covariance, their errors."""
        return measure_rows(self, ParametricForecast._measure_mean, 1, cov, work=len(_LOG_CUMHAZ))

    def _measure_mean(self, gradient: bool) -> Measured:
        """Return the (1, m) means. Their derivatives are central differences in the predictors."""
        values = self.predictors.values(self.params)
        mean = self._mean(values)
        if not gradient:
            return mean, None
        jet = Jet(mean)
        for k in range(len(values)):
            step = _STEP * self._unit(k, values)
            if k == len(values) - 1 and self.family.frailty is not None:
                step = min(step, values[k] / 2) or np.inf  # on its boundary theta has no variance
            moved = ([*values[:k], values[k] + s * step, *values[k + 1 :]] for s in (1, -1))
            high, low = (mean, mean) if np.all(np.isinf(step)) else map(self._mean, moved)
            jet.first[k] = (high - low) / (2 * step)
        return mean, self.predictors.gradients(jet)

    def _unit(self, k: int, values: list[FloatArray]) -> FloatArray | float:
        """Return a change in a predictor that matters."""
        if self.family.additive and k == 0:
            return np.exp(values[1])
        if self.family.dist == "gompertz" and k == 1:
            return np.abs(values[1]) + 1e-6 * np.exp(values[0])
        return 1.0

    def _mean(self, values: list[FloatArray]) -> FloatArray:
        """Integrate the time over log H, whose density is exp(log H - H) in every family.

        The mean is infinite if the integrand has not died away by the last finite node.
        """
        lifetime = self.family.at([Jet(value) for value in values])
        nodes = _LOG_CUMHAZ[:, None]
        y, log_weight = lifetime.invert(nodes), nodes - np.exp(nodes)
        terms = np.exp(y + log_weight) if self.family.log_time else y * np.exp(log_weight)
        finite = np.isfinite(y)
        terms = np.where(finite, terms, 0.0)
        last = np.take_along_axis(terms, finite.sum(axis=0, keepdims=True) - 1, axis=0)
        total = np.abs(terms).sum(axis=0)
        endless = ~(np.abs(last) <= 1e-10 * total)
        if self.family.dist == "gompertz":
            endless |= values[1] < 0
        return np.where(endless, np.inf, terms.sum(axis=0) * (nodes[1] - nodes[0]))

    def _axis(self, times: FloatArray) -> tuple[FloatArray, BoolArray]:
        """Return finite places on the family's axis, and whether each is after the origin."""
        begun = times > (-np.inf if self.family.additive else 0.0)
        safe = np.where(begun, np.minimum(times, 1e300), 1.0 if self.family.log_time else 0.0)
        return self.family.axis(safe), begun

    def _exponential(self, log: Jet, begun: BoolArray, gradient: bool) -> Measured:
        value = np.where(begun, np.exp(log.value), 0.0)
        return value, scale_slopes(value, self.predictors.gradients(log)) if gradient else None
