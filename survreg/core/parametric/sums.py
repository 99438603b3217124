"""From rows' derivatives in their linear predictors to sums in the parameters.

Nothing here knows of starting values or chooses a centre, so the sums over different sets of
blocks, wherever they are held, simply add.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np

from survreg.core.arrays import FloatArray, IntArray, Scatter
from survreg.core.likelihood import Evaluation
from survreg.core.parametric.jets import Jet, Values


@dataclass(frozen=True)
class Columns:
    """The design of one linear predictor: a matrix, indicators of ``codes``, or else a constant.

    Attributes
    ----------
    X : (m, width) column-major.
    codes : (m,) the one parameter that each row takes.
    """

    width: int = 1
    X: FloatArray | None = None
    codes: IntArray | None = None

    @classmethod
    def of(cls, X: FloatArray) -> "Columns":
        return cls(X.shape[1], X)

    @property
    def constant(self) -> bool:
        return self.X is None and self.codes is None

    def take(self, rows: IntArray, centre: FloatArray | None = None) -> "Columns":
        """Copy some rows, less ``centre``."""
        if self.X is None:
            return self if self.codes is None else Columns(self.width, codes=self.codes.take(rows))
        X = self.X.T.take(rows, axis=1).T
        if centre is not None:
            X -= centre
        return Columns.of(X)

    def times(self, params: FloatArray) -> Values:
        if self.X is not None:
            return self.X @ params
        return params[0] if self.codes is None else params.take(self.codes)

    def sums(self, weights: FloatArray) -> FloatArray:
        """Return X' weights."""
        if self.X is not None:
            return weights @ self.X
        if self.codes is None:
            return weights.sum(keepdims=True)
        return Scatter(self.codes, self.width)(weights)

    def cross(self, other: "Columns", weights: FloatArray) -> FloatArray:
        """Return X' diag(weights) Y. Of a model's predictors, one at most has codes."""
        if other.constant:
            return self.sums(weights)[:, None]
        if other.X is None:
            return np.diag(self.sums(weights)) if other is self else other.cross(self, weights).T
        if self.X is not None:
            return (self.X.T * weights) @ other.X
        if self.codes is None:
            return other.sums(weights)[None, :]
        return Scatter(self.codes, self.width)(weights, other.X)

    def dense(self) -> FloatArray:
        """Return the (m, width) matrix; (1, 1) for a constant."""
        if self.X is not None:
            return self.X
        if self.codes is None:
            return np.ones((1, 1))
        return 1.0 * (self.codes[:, None] == np.arange(self.width))


@dataclass(frozen=True)
class Predictors:
    """The designs of all the linear predictors of some rows. The offset belongs to the first."""

    size: int
    columns: tuple[Columns, ...]
    offset: FloatArray | None = None

    @cached_property
    def places(self) -> list[slice]:
        """Where each predictor's parameters are."""
        ends = accumulate((columns.width for columns in self.columns), initial=0)
        return [slice(a, b) for a, b in pairwise(ends)]

    @property
    def width(self) -> int:
        return self.places[-1].stop

    def take(self, rows: IntArray, centre: FloatArray | None = None) -> "Predictors":
        """Copy some rows, less the (p,) ``centre``."""
        columns = tuple(
            columns.take(rows, None if centre is None else centre[at])
            for columns, at in zip(self.columns, self.places, strict=True)
        )
        return Predictors(len(rows), columns, None if self.offset is None else self.offset[rows])

    def values(self, params: FloatArray) -> list[Values]:
        """Return each predictor: (m,), or a scalar if it is constant."""
        values = [c.times(params[at]) for c, at in zip(self.columns, self.places, strict=True)]
        return values if self.offset is None else [values[0] + self.offset, *values[1:]]

    def variables(self, params: FloatArray) -> list[Jet]:
        return [Jet.variable(value, k) for k, value in enumerate(self.values(params))]

    def gradients(self, jet: Jet) -> FloatArray:
        """Return the (..., m, p) derivatives in the parameters of a (..., m) jet."""
        out = np.zeros((*np.shape(jet.value)[:-1], self.size, self.width))
        for k, slope in jet.first.items():
            out[..., self.places[k]] = np.asarray(slope)[..., None] * self.columns[k].dense()
        return out


@dataclass(frozen=True)
class Block:
    """Rows of one kind, few enough to stay in the cache.

    Attributes
    ----------
    rows : (m,) their places in the data.
    contribution : gives their log-likelihoods from their predictors.
    """

    rows: IntArray
    predictors: Predictors
    weights: FloatArray | None
    contribution: Callable[[Sequence[Jet]], Jet]

    def jet(self, params: FloatArray) -> Jet:
        return self.contribution(self.predictors.variables(params))

    def scores(self, params: FloatArray) -> FloatArray:
        """Return the rows' (m, p) unweighted scores."""
        return self.predictors.gradients(self.jet(params))

    def weigh(self, values: Values) -> FloatArray:
        """Return (m,) values times the weights."""
        if self.weights is not None:
            return values * self.weights
        return values if np.ndim(values) else np.full(len(self.rows), values)


def add_up(parts: Iterable[tuple[Block, Jet]], width: int) -> Evaluation:
    """Sum the jets of some blocks into a log-likelihood, its gradient and its information."""
    value, gradient, hessian = 0.0, np.zeros(width), np.zeros((width, width))
    for block, jet in parts:
        columns, places = block.predictors.columns, block.predictors.places
        value += float(block.weigh(jet.value).sum())
        for k, slope in jet.first.items():
            gradient[places[k]] += columns[k].sums(block.weigh(slope))
        for (j, k), curve in jet.second.items():
            hessian[places[j], places[k]] += columns[j].cross(columns[k], block.weigh(curve))
    return Evaluation(value, gradient, -(np.triu(hessian) + np.triu(hessian, 1).T))


def evaluate(blocks: Sequence[Block], params: FloatArray) -> Evaluation:
    """Return the log-likelihood of independent rows."""
    return add_up(((block, block.jet(params)) for block in blocks), len(params))


def gram(blocks: Sequence[Block], pairs: Iterable[tuple[int, int]]) -> FloatArray:
    """Return the weighted cross products of the designs of some pairs of predictors."""
    jet = Jet(0.0, {}, dict.fromkeys(pairs, -1.0))
    return add_up(((block, jet) for block in blocks), blocks[0].predictors.width).information


def spread(blocks: Sequence[Block]) -> FloatArray:
    """Return the largest absolute value in each column."""
    largest = np.zeros(blocks[0].predictors.width)
    for predictors in (block.predictors for block in blocks):
        for columns, at in zip(predictors.columns, predictors.places, strict=True):
            X = columns.X
            size = 1.0 if X is None else np.maximum(X.max(axis=0), -X.min(axis=0))
            largest[at] = np.maximum(largest[at], size)
    return largest


@dataclass(frozen=True)
class RowLikelihood:
    """The likelihood of independent rows. Several rows of the blocks may share a place."""

    blocks: Sequence[Block]
    scale: FloatArray
    size: float

    def evaluate(self, params: FloatArray) -> Evaluation:
        return evaluate(self.blocks, params)

    def scores(self, params: FloatArray, n: int) -> FloatArray:
        """Return the unweighted scores of the ``n`` rows of the data."""
        total = np.zeros((n, len(params)))
        for block in self.blocks:
            add_rows(total, block.rows, block.scores(params))
        return total


def add_rows(total: FloatArray, places: IntArray, values: FloatArray) -> None:
    """Add rows into ``total`` at sorted places."""
    starts = np.flatnonzero(np.diff(places, prepend=-1))
    total[places[starts]] += (
        values if len(starts) == len(places) else np.add.reduceat(values, starts)
    )
