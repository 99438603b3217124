"""The sampling covariance of survival curves averaged over the fitted rows.

A row moves such a curve in three ways: through its own covariates, which are among those averaged
over; through its martingale increments, which make up the baseline hazard; and through the
coefficients. The covariance is the sum over clusters of the products of these influences (the
infinitesimal jackknife). The cost is rows times times, in blocks.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from survreg.core.arrays import FloatArray, IntArray, Scatter, blocks
from survreg.core.cox.fixed import FixedScores
from survreg.core.cox.forecast import Forecast
from survreg.core.progress import progress


@dataclass(frozen=True, eq=False)
class Standardization:
    """G averaged curves, from n fitted rows of which m are averaged over.

    Attributes
    ----------
    forecasts : the m rows under each setting.
    members, share : (m,) their places among the fitted rows, and their weights, summing to one.
    dfbeta : (n, p) each row's influence on the coefficients, for a unit of weight.
    weights : (n,) what multiplies a row's influence, or None for ones.
    cluster : (n,) codes of the independent units, or None if the rows are.
    """

    forecasts: Sequence[Forecast]
    members: IntArray
    share: FloatArray
    scores: FixedScores
    dfbeta: FloatArray
    weights: FloatArray | None
    cluster: IntArray | None

    def pointwise(self, times: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the (T, G) curves and their (T, G, G) covariance at each time."""
        count = len(self.forecasts)
        curves, covariance = np.empty((len(times), count)), np.empty((len(times), count, count))
        for some, estimate, influence in self._influences(times):
            curves[some] = estimate
            covariance[some] = influence @ influence.transpose(0, 2, 1)
        return curves, covariance

    def of_sums(self, times: FloatArray, factors: FloatArray) -> FloatArray:
        """Return the (G, G) covariance of the curves' sums over time, with (T, G) ``factors``."""
        total = np.zeros((len(self.forecasts), 1))
        for some, _, influence in self._influences(times):
            total = total + np.einsum("tg,tgc->gc", factors[some], influence)
        return total @ total.T

    def _influences(self, times: FloatArray) -> Iterator[tuple[slice, FloatArray, FloatArray]]:
        """Yield runs of k times with the (k, G) curves and the (k, G, clusters) influences."""
        n, count = len(self.dfbeta), len(self.forecasts)
        with progress("Standardising", len(times)) as advance:
            for some in blocks(len(times), n, 1 << 17):
                at = times[some]
                cumulative, mean, martingale = self._baseline_at(at)
                curves = np.empty((len(at), count))
                influence: FloatArray = np.empty((len(at), count, n))
                for g in range(count):
                    curves[:, g], influence[:, g] = self._one(g, at, cumulative, mean, martingale)
                if self.weights is not None:
                    influence *= self.weights
                if self._by_cluster is not None:
                    totals = self._by_cluster(None, influence.reshape(-1, n).T)
                    influence = totals.T.reshape(len(at), count, -1)
                yield some, curves, influence
                advance(len(at))

    def _one(
        self,
        g: int,
        times: FloatArray,
        cumulative: FloatArray,
        mean: FloatArray,
        martingale: FloatArray,
    ) -> tuple[FloatArray, FloatArray]:
        """Return one curve at k times, and the (k, n) influence of a unit of each row's weight."""
        forecast, strata = self.forecasts[g], self.scores.rows.cohort.risk.strata
        H = np.minimum(forecast.cumhaz(times), 1e300)
        survival = np.exp(-H)
        curve = survival @ self.share
        H *= survival  # now minus the derivative of each row's survival in its log hazard
        H *= self.share
        pull = H.sum(axis=1)[:, None] if strata is None else self._by_stratum[g](None, H.T).T
        gradient = np.einsum("ks,ksp->kp", pull, mean) - H @ forecast.X
        influence = gradient @ self.dfbeta.T
        pull /= cumulative
        influence -= martingale * (pull if strata is None else pull.take(strata, axis=1))
        survival -= curve[:, None]
        survival /= self._total_weight
        everyone = len(self.members) == len(self.dfbeta)
        influence[:, slice(None) if everyone else self.members] += survival
        return curve, influence

    def _baseline_at(self, times: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Return the strata's (k, S) cumulative hazards (one where zero), the (k, S, p) means of x
        over them, and the rows' (k, n) influences on them."""
        risk = self.scores.rows.cohort.risk
        bins, strata = risk.bins, slice(None) if risk.strata is None else risk.strata
        passed = bins.count_until(times[:, None], np.arange(bins.n_strata))
        running = self._running.take(np.where(passed > bins.bounds[:-1], passed, 0), axis=0)
        cumulative = np.where(running[..., 0] > 0, running[..., 0], 1.0)
        mean = running[..., 2:] / cumulative[..., None] + self.scores.rows.centre
        low, high, own = self._spans
        martingale = low - np.clip(running[:, strata, 1], low, high)
        martingale *= self.scores.r
        martingale += own * (passed[:, strata] >= risk.end)
        return cumulative, mean, martingale

    @cached_property
    def _per_event(self) -> FloatArray:
        """(B,) what a unit of event weight adds to each increment."""
        return self.scores.hazards.hazard / self.scores.rows.events.weight

    @cached_property
    def _running(self) -> FloatArray:
        """A row of zeros, then running sums of h, h * ``_per_event`` and h * mean."""
        hazards = self.scores.hazards
        parts = [hazards.hazard, hazards.hazard * self._per_event, hazards.hazard_mean()]
        running = self.scores.rows.cohort.risk.bins.cumulate(np.column_stack(parts))
        return np.vstack([np.zeros(running.shape[1]), running])

    @cached_property
    def _spans(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The second running sum at each row's entry and exit, and the jump at its own event."""
        cohort, relief = self.scores.rows.cohort, self.scores.hazards.relief
        risk = cohort.risk
        base = 0 if risk.strata is None else risk.bins.bounds[risk.strata]
        low, high = (self._running[np.where(at > base, at, 0), 1] for at in (risk.first, risk.end))
        own = np.zeros(len(low))
        if len(relief):
            cohort.relieve(own, relief)
        own = risk.event - self.scores.r * own
        own[risk.event_rows] *= self._per_event[risk.event_bins]
        return low, high, own

    @cached_property
    def _total_weight(self) -> float:
        weights = self.scores.rows.cohort.weights
        return float(len(self.members) if weights is None else weights[self.members].sum())

    @cached_property
    def _by_stratum(self) -> list[Scatter]:
        return [Scatter(f.strata, f.baseline.bins.n_strata) for f in self.forecasts]

    @cached_property
    def _by_cluster(self) -> Scatter | None:
        return None if self.cluster is None else Scatter(self.cluster, self.cluster.max() + 1)
