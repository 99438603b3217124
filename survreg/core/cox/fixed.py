"""Rows whose covariates do not change while they are at risk."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from survreg.core.arrays import FloatArray, blocks, weighted_gram
from survreg.core.cox.cohort import MemoryRows, MemoryScores, risk_scores
from survreg.core.cox.hazards import Hazards
from survreg.core.cox.sums import BinSums


class FixedRows(MemoryRows):
    """The rows of an ordinary Cox model."""

    @property
    def event_values(self) -> FloatArray:
        return self.X.take(self.cohort.risk.event_rows, axis=0)

    def bin_centres(self) -> FloatArray:
        return self.centre.take(self.cohort.risk.bins.stratum, axis=0)

    def at(self, params: FloatArray) -> "FixedScores":
        return FixedScores(self, params)


class FixedScores(MemoryScores):
    """Risk scores that are one number a row.

    The information needs no sums of r x x' by bin: summing over bins first gives each row its
    cumulative hazard H, and leaves the one product X' diag(r H) X.
    """

    def __init__(self, rows: FixedRows, params: FloatArray) -> None:
        self.rows = rows
        cohort = rows.cohort
        self.r, shift = risk_scores(rows.linear(params))
        self._weighted = cohort.weigh(self.r)
        S0, E0 = cohort.sums(self._weighted, None, careful=False)
        self.careful = cohort.risk.cancels(self._weighted, S0)
        if self.careful:
            S0, E0 = cohort.sums(self._weighted, None, careful=True)
        self._totals = BinSums(S0, np.empty((len(S0), 0)), E0, np.empty((len(E0), 0)), shift)

    @cached_property
    def sums(self) -> BinSums:  # type: ignore[override]
        S1, E1 = self.rows.cohort.sums(self._weighted, self.rows.X, self.careful)
        return replace(self._totals, S1=S1, E1=E1)

    def gradient(self) -> FloatArray:
        """Return the gradient alone, as X' times the martingale residuals, with no sums of r x."""
        rows, hazards = self.rows, Hazards(self.rows.events, self._totals)
        expected = rows.cohort.weigh(self.exposure(hazards.hazard, hazards.relief))
        return rows.event_x - expected @ rows.X

    def exposure(self, hazard: FloatArray, relief: FloatArray) -> FloatArray:
        total = self._cumulative(hazard, relief)
        total *= self.r
        return total

    def second_moment(self, hazard: FloatArray, relief: FloatArray) -> FloatArray:
        return weighted_gram(self.rows.X, self.rows.cohort.weigh(self.exposure(hazard, relief)))

    def _expected_scores(self) -> FloatArray:
        hazards, X = self.hazards, self.rows.X
        H = self._cumulative(hazards.hazard, hazards.relief)
        total = self._cumulative(hazards.hazard_mean(), hazards.relief_mean())
        for rows in blocks(*X.shape):
            np.subtract(X[rows] * H[rows, None], total[rows], out=total[rows])
            total[rows] *= self.r[rows, None]
        return total

    def _cumulative(self, values: FloatArray, relief: FloatArray) -> FloatArray:
        total = self.rows.cohort.risk.over_range(values, self.careful)
        self.rows.cohort.relieve(total, relief)
        return total
