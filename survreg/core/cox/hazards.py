"""From sums over bins to hazard increments and risk-set means, under either tie rule."""

import numpy as np

from survreg.core.arrays import FloatArray, add_to_rows, weighted_gram
from survreg.core.cox.efron import step_means
from survreg.core.cox.sums import BinSums, Events


class Hazards:
    """Everything that the likelihood, the baseline and the residuals need of each bin.

    Under Efron's rule a tied bin is d steps. Step k has the risk-set mean M + v D, where M is
    Breslow's mean, D is M less the mean of the tied events, and v = u - 1 (see `efron`).

    Attributes
    ----------
    hazard : (B,) the increment for a row of risk score 1 that is at risk in the bin.
    relief : (T,) by how much less it is for a tied event, which leaves part way through.
    mean : (B, p) the risk-set mean of x, averaged over the steps.
    log_denominator : the weighted sum over all events of the log of the risk-set total.
    """

    def __init__(self, events: Events, sums: BinSums) -> None:
        self.events, self.shift, self._S0 = events, sums.shift, sums.S0
        self.hazard = events.weight / sums.S0
        self.mean = sums.S1 / sums.S0[:, None]
        self.log_denominator = float(events.weight @ (np.log(sums.S0) + sums.shift))
        tied = events.tied
        self.relief = self._v1 = self._v2 = self._relief_slope = np.zeros(0)
        self._gap = np.zeros((0, self.mean.shape[1]))
        if len(tied):
            rho = sums.E0 / sums.S0[tied]
            log_u, first, second = step_means(rho, events.count)
            self._v1, self._v2 = rho * first, rho * second  # the means of v and v**2
            self._gap = self.mean.take(tied, axis=0)
            self._gap -= sums.E1 / np.where(sums.E0 > 0, sums.E0, 1.0)[:, None]
            self.log_denominator -= float(events.weight[tied] @ log_u)
            self.relief = self.hazard[tied] * first
            self._relief_slope = self.hazard[tied] * (second - first * self._v1)
            self.hazard[tied] *= 1 + self._v1
            add_to_rows(self.mean, tied, self._v1[:, None] * self._gap)

    def mean_square(self, by_bin: FloatArray | None = None) -> FloatArray:
        """Return the weighted sum over all steps of mean mean', each bin times ``by_bin``."""
        weight = self.events.weight if by_bin is None else self.events.weight * by_bin
        total = weighted_gram(self.mean, weight)
        if len(self._gap):
            total += weighted_gram(self._gap, weight[self.events.tied] * (self._v2 - self._v1**2))
        return total

    def hazard_mean(self) -> FloatArray:
        """Return the (B, p) sum over each bin's steps of the increment times the step's mean."""
        total = self.hazard[:, None] * self.mean
        tied = self.events.tied
        spread = self.hazard[tied] * (self._v2 - self._v1**2) / (1 + self._v1)
        add_to_rows(total, tied, spread[:, None] * self._gap)
        return total

    def relief_mean(self) -> FloatArray:
        """Return the (T, p) amount by which `hazard_mean` is less for a tied event."""
        at_mean = self.relief[:, None] * self.mean[self.events.tied]
        return at_mean + self._relief_slope[:, None] * self._gap

    def hazard_variance(self) -> FloatArray:
        """Return the (B,) variance of each increment when the coefficients are known."""
        variance = self.events.weight / self._S0 / self._S0
        variance[self.events.tied] *= 1 + 2 * self._v1 + self._v2
        return variance
