"""Survival curves from a `Forecast`: of one row, along a path, or averaged over a sample."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from survreg.core.arrays import FloatArray, IntArray, Scatter, blocks
from survreg.results.curves.parts import Curve
from survreg.results.predictive.forecast import Forecast, scale_slopes, standard_errors


class Line(Protocol):
    """One survival curve, which is the mean of those of its members."""

    @property
    def share(self) -> FloatArray:
        """(m,) the members' weights, which sum to one."""

    def __call__(self, times: FloatArray, width: int) -> tuple[FloatArray, FloatArray]:
        """Return the members' (T, m) survival, and the (T, width) derivatives of its mean."""


@dataclass(frozen=True, eq=False)
class Average:
    forecast: Forecast
    share: FloatArray

    def __call__(self, times: FloatArray, width: int) -> tuple[FloatArray, FloatArray]:
        survival, gradient = np.empty((len(times), len(self.share))), np.zeros((len(times), width))
        for rows, part in self.forecast.parts(len(times), width):
            survival[:, rows], slopes = part.survival(times[:, None], True)
            assert slopes is not None
            gradient += self.share[rows] @ slopes
        return survival, gradient


@dataclass(frozen=True, eq=False)
class Path:
    """One subject, whose covariates are those of each row in turn during its (start, stop]."""

    forecast: Forecast
    start: FloatArray
    stop: FloatArray

    @property
    def share(self) -> FloatArray:
        return np.ones(1)

    def __call__(self, times: FloatArray, width: int) -> tuple[FloatArray, FloatArray]:
        until = np.clip(times[:, None], self.start, self.stop)
        (high, rise), (low, fall) = (
            self.forecast.cumhaz(t, True) for t in (until, self.start[None])
        )
        assert rise is not None
        assert fall is not None
        begun = until > self.start
        survival = np.exp(-np.where(begun, high - low, 0.0).sum(axis=1))
        slopes = scale_slopes(1.0 * begun, rise - fall).sum(axis=1)
        return survival[:, None], scale_slopes(-survival, slopes)


@dataclass(frozen=True, eq=False)
class Unknown:
    """The curve of a row that cannot be predicted."""

    @property
    def share(self) -> FloatArray:
        return np.ones(1)

    def __call__(self, times: FloatArray, width: int) -> tuple[FloatArray, FloatArray]:
        return np.full((len(times), 1), np.nan), np.full((len(times), width), np.nan)


@dataclass(frozen=True, eq=False)
class Sampling:
    """How the members of averaged curves were drawn, which adds to the curves' variance.

    Attributes
    ----------
    weights : (m,) multiply each member's deviation from the mean.
    cluster : (m,) the members whose deviations add before they are squared.
    """

    weights: FloatArray
    cluster: IntArray | None

    def totals(self, deviations: FloatArray) -> FloatArray:
        """Turn (k, m) deviations into (k, units) independent errors."""
        if self.cluster is None:
            return deviations * self.weights
        return Scatter(self.cluster, int(self.cluster.max()) + 1)(self.weights, deviations.T).T


@dataclass(frozen=True, eq=False)
class Lines:
    """Curves from one fit. Calling it gives their `AreaCovariance`.

    Attributes
    ----------
    grid : the times at which they are listed, among them all at which they bend or step.
    stepped : they are steps, known up to the last time of the grid.
    """

    lines: Sequence[Line]
    cov: FloatArray
    grid: FloatArray
    stepped: bool
    sampling: Sampling | None = None

    def curves(self, labels: Sequence[str]) -> list[Curve]:
        curves = []
        for label, line in zip(labels, self.lines, strict=True):
            one = Lines([line], self.cov, self.grid, self.stepped, self.sampling)
            grid, end = self.grid, self.grid[-1] if self.stepped else np.inf
            if isinstance(line, Path):
                end = min(end, line.stop[-1])
                if not self.stepped:
                    grid = np.linspace(line.start[0], end, len(grid))
                    grid = np.unique(np.concatenate([grid, self.grid, line.start, line.stop]))
                grid = grid[(grid >= line.start[0]) & (grid <= end)]
            smooth = None if self.stepped else one.smooth
            curves.append(Curve(label, grid, *one.smooth(grid), end=float(end), smooth=smooth))
        return curves

    def smooth(self, times: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the first curve and its standard error."""
        means, covariance = self._pointwise(times)
        se = np.sqrt(np.maximum(covariance[:, 0, 0], 0.0))
        # A variance that has underflowed would close the limits on the curve.
        return means[:, 0], np.where(means[:, 0] < 1e-140, np.nan, se)

    def covariance(self, times: FloatArray) -> FloatArray:
        """Return the (T, G, G) covariance of the curves at each time."""
        return self._pointwise(times)[1]

    def __call__(self, after: float | None, tau: float) -> FloatArray:
        start = min(0.0, self.grid[0]) if after is None else after
        times, weights = self._quadrature(start, tau)
        deviations, gradients = [], []
        with np.errstate(all="ignore"):
            for line in self.lines:
                areas, gradient = np.zeros(len(line.share)), np.zeros(len(self.cov))
                for part in self._blocks(times):
                    survival, slopes = line(times[part], len(self.cov))
                    areas += weights[part] @ survival
                    gradient += weights[part] @ slopes
                if after is not None:  # the area is divided by the curve there, also an estimate
                    (survival,), (slopes,) = line(np.array([after]), len(self.cov))
                    alive = survival @ line.share
                    mean = areas @ line.share / alive
                    areas = (areas - mean * survival) / alive
                    gradient = (gradient - mean * slopes) / alive
                deviations.append((areas - areas @ line.share)[None])
                gradients.append(gradient[None])
            return self._combine(deviations, gradients)[0]

    def _pointwise(self, times: FloatArray) -> tuple[FloatArray, FloatArray]:
        count = len(self.lines)
        means, covariance = np.empty((len(times), count)), np.empty((len(times), count, count))
        with np.errstate(all="ignore"):  # far tails underflow
            for part in self._blocks(times):
                deviations, gradients = [], []
                for g, line in enumerate(self.lines):
                    survival, slopes = line(times[part], len(self.cov))
                    means[part, g] = 1 - (1 - survival) @ line.share  # exactly 1 at the origin
                    small = means[part, g] < 0.5
                    means[part, g] = np.where(small, survival @ line.share, means[part, g])
                    deviations.append(survival - means[part, g, None])
                    gradients.append(slopes)
                covariance[part] = self._combine(deviations, gradients)
        return means, covariance

    def _combine(
        self, deviations: Sequence[FloatArray], gradients: Sequence[FloatArray]
    ) -> FloatArray:
        """Add the variance that the parameters pass on to that of drawing the members."""
        slopes = np.stack(gradients, axis=1)
        covariance = slopes @ self.cov @ slopes.transpose(0, 2, 1)
        if self.sampling is None:
            return covariance
        errors = np.stack([self.sampling.totals(one) for one in deviations], axis=1)
        return covariance + errors @ errors.transpose(0, 2, 1)

    def _blocks(self, times: FloatArray) -> list[slice]:
        return list(blocks(len(times), len(self.lines[0].share), 1 << 20))

    def _quadrature(self, start: float, tau: float) -> tuple[FloatArray, FloatArray]:
        """Return Gauss's nodes and weights, in panels that end on the grid."""
        inner = self.grid if self.stepped else np.append(self.grid, np.linspace(start, tau, 33))
        edges = np.unique(np.clip(np.append(inner, [start, tau]), start, tau))
        nodes, weights = np.polynomial.legendre.leggauss(1 if self.stepped else 4)
        half = np.diff(edges)[:, None] / 2
        times = (edges[:-1, None] + half * (nodes + 1)).ravel()
        return np.minimum(times, self.grid[-1]) if self.stepped else times, (half * weights).ravel()


@dataclass(frozen=True, eq=False)
class HazardLine:
    """The hazard of one row, as a `Smooth`."""

    forecast: Forecast | None
    cov: FloatArray

    def __call__(self, times: FloatArray) -> tuple[FloatArray, FloatArray]:
        if self.forecast is None:
            return np.full(len(times), np.nan), np.full(len(times), np.nan)
        with np.errstate(all="ignore"):
            hazard, slopes = self.forecast.hazard(times[:, None], True)
            assert slopes is not None
            return hazard[:, 0], standard_errors(slopes[:, 0], self.cov)
