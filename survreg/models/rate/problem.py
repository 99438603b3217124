"""Joins rows that have been cut into intervals to the likelihood of a rate model."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from survreg.core.arrays import BoolArray, FloatArray, IntArray, Scatter, blocks
from survreg.core.parametric import sums
from survreg.core.parametric.contributions import BLOCK_ROWS
from survreg.core.parametric.periods import Period
from survreg.core.parametric.sums import Block, Columns, Predictors, RowLikelihood
from survreg.formula import Design
from survreg.reshape.layouts import Layout
from survreg.results.predictive.centred import CentredProblem, centring
from survreg.results.rate.forecast import Cells
from survreg.results.records import Problem


@dataclass(frozen=True, kw_only=True)
class RateProblem(CentredProblem):
    """The ``first`` parameter of the baseline follows those of the terms."""

    likelihood: RowLikelihood
    first: int

    def aliased(self, without: BoolArray | None = None) -> BoolArray:
        """Of a term and the baseline that explains it, it is the term that goes."""
        order = np.roll(np.arange(len(self.start)), -self.first)
        turned = Problem(self.likelihood, self.start, self.gram[np.ix_(order, order)])
        return np.roll(turned.aliased(None if without is None else without[order]), self.first)


def strata_of(design: Design, layout: Layout) -> IntArray:
    if design.strata is None:
        return np.zeros(len(layout), dtype=np.intp)
    return design.strata.codes[layout.rows]


def count_cells(
    design: Design, layout: Layout, intervals: int, link: str
) -> tuple[FloatArray, FloatArray]:
    """Return the (S, K) weighted events and exposure."""
    count = 1 if design.strata is None else len(design.strata)
    codes = strata_of(design, layout) * np.int64(intervals) + layout.number
    weights = 1.0 if design.total_weights is None else design.total_weights[layout.rows]
    spans = layout.stop - layout.start if link == "log" else np.ones(len(layout))
    add = Scatter(codes, count * intervals)
    return add(weights * layout.event).reshape(count, -1), add(weights * spans).reshape(count, -1)


def make_problem(design: Design, layout: Layout, cells: Cells) -> RateProblem:
    """Rows in intervals whose hazard is 0 or 1 add nothing to the likelihood, and are left out."""
    strata, factors = strata_of(design, layout), cells.factors(design.encoder)
    used = cells.free[strata, layout.number]
    made = [
        _block(design, layout.take(rows[part]), strata[rows[part]], cells, factors, failed)
        for failed in (False, True)
        for rows in [np.flatnonzero(used & (layout.event == failed))]
        for part in blocks(len(rows), cells=BLOCK_ROWS)
    ]
    first, width = design.X.shape[1], made[0].predictors.width
    centre = np.zeros(width)
    matrices: list[Any] = [block.predictors.columns[0].X for block in made]
    centre[:first] = sum(X.sum(axis=0) for X in matrices) / used.sum()
    for X in matrices:
        X -= centre[:first]
    levels = _levels(design, cells)
    start = np.concatenate([np.zeros(first), levels, np.zeros(width - first - len(levels))])
    return RateProblem(
        likelihood=RowLikelihood(made, sums.spread(made), float(cells.events.sum())),
        start=start,
        gram=sums.gram(made, [(0, 0), (0, 1), (1, 1)]),
        shift=centring(centre, [(range(first, first + len(levels)), slice(first))]),
        unlisted=cells.settled,
        first=first,
    )


def _block(
    design: Design, rows: Layout, strata: IntArray, cells: Cells, factors: FloatArray, failed: bool
) -> Block:
    columns = Columns.of(design.X).take(rows.rows)
    if columns.X is not None and any(design.encoder.time_factors):
        columns = Columns.of(np.asfortranarray(columns.X * factors[rows.number]))
    offset, weights = (
        None if values is None else values[rows.rows]
        for values in (design.offset, design.total_weights)
    )
    predictors = Predictors(len(rows), (columns, cells.columns(strata, rows.number)), offset)
    exposure = rows.stop - rows.start if cells.link == "log" else None
    return Block(rows.rows, predictors, weights, Period(cells.link, failed, exposure))


def _levels(design: Design, cells: Cells) -> FloatArray:
    """Return starting values of the baseline's intercepts, from the crude hazards."""
    if cells.baseline == "interval":
        events, exposure = cells.events[cells.free], cells.exposure[cells.free]
    else:
        events, exposure = cells.events.sum(axis=1), cells.exposure.sum(axis=1)
    crude = cells.events.sum() / cells.exposure.sum()
    with np.errstate(all="ignore"):
        hazard = np.where((events > 0) & (exposure > 0), events / exposure, crude)
    if cells.link != "log":
        hazard = np.minimum(hazard, 0.99)
        hazard = hazard / (1 - hazard) if cells.link == "logit" else -np.log1p(-hazard)
    return np.log(hazard) - (0.0 if design.offset is None else design.offset.mean())
