"""Joins a design to a family's likelihood."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from survreg.core.arrays import BoolArray, FloatArray, Scatter
from survreg.core.likelihood import Evaluation
from survreg.core.newton import Optimum
from survreg.core.parametric import sums
from survreg.core.parametric.climbing import Climb
from survreg.core.parametric.contributions import Kind, make_blocks
from survreg.core.parametric.frailty import MIXINGS
from survreg.core.parametric.lifetimes import Family
from survreg.core.parametric.search import FIRST_ROOT, Search
from survreg.core.parametric.shared import SharedLikelihood
from survreg.core.parametric.starts import Guess, guess
from survreg.core.parametric.sums import Block, Predictors, RowLikelihood
from survreg.formula import Design
from survreg.results.parametric.forecast import design_outcome, design_predictors
from survreg.results.predictive.centred import CentredProblem, centring

_SAMPLE = 30_000  # rows on which a large fit takes its first steps


@dataclass(frozen=True, kw_only=True)
class ParametricProblem(CentredProblem):
    """It starts from simpler families, and knows that a frailty's variance can be 0."""

    likelihood: RowLikelihood | SharedLikelihood
    family: Family
    sample: Sequence[Block]

    def search(self, start: FloatArray | None, climb: Climb) -> Optimum:
        search = Search(self.family, self.likelihood, self.likelihood.blocks, self.sample, climb)
        return search.run(self._first(start, climb), staged=start is None)

    def fit_without(self, dropped: BoolArray) -> tuple[Optimum, int]:
        """Give the information as for coefficients in units of the scale.

        Away from the maximum the observed information depends on the parameters chosen. In b and
        log(sigma) it is indefinite when an effect is strong, which would leave no score test. In
        b / sigma it is that of the proportional form, so the two forms give one statistic.
        """
        optimum, rank = super().fit_without(dropped)
        predictors, at = self.likelihood.blocks[0].predictors, optimum.at
        if self.family.form != "aft" or not self.family.has_shape:
            return optimum, rank
        shape, bend = predictors.columns[1], np.zeros_like(at.information)
        first = predictors.places[1].start
        if shape.codes is None:
            bend[first] = at.gradient * dropped
        else:  # the unit is the geometric mean of the strata's scales
            bend[predictors.places[1]] = at.gradient * dropped / shape.width
        at = Evaluation(at.value, at.gradient, at.information - bend - bend.T)
        return replace(optimum, at=at), rank


@dataclass(frozen=True)
class TimeTotals:
    """What a report needs of the times. Those of different rows add.

    Attributes
    ----------
    log_times : the weighted sum of the logs of the exact times; 0 in an additive family.
    low, high : the least and greatest finite time.
    kinds : the subjects of each `Kind`, if times can be intervals.
    """

    log_times: float
    low: float
    high: float
    kinds: FloatArray

    @classmethod
    def of(cls, design: Design, family: Family) -> "TimeTotals":
        response, weights = design.response, design.total_weights
        exact = response.event if response.upper is None else response.stop == response.upper
        log_times, bounds, kinds = 0.0, response.stop, np.zeros(len(Kind))
        if not family.additive:  # Stata's likelihood is that of log time, even for the Gompertz
            with np.errstate(divide="ignore"):
                logs = np.log(response.stop[exact])
            log_times = float(logs.sum() if weights is None else logs @ weights[exact])
        if response.upper is not None:
            bounds = np.append(bounds, response.upper)
            bounds = bounds[np.isfinite(bounds)]
            kinds += np.bincount(design_outcome(design, family).kind, design.freq, len(Kind))
        return cls(log_times, float(bounds.min()), float(bounds.max()), kinds)

    def __add__(self, other: "TimeTotals") -> "TimeTotals":
        low, high = min(self.low, other.low), max(self.high, other.high)
        return TimeTotals(self.log_times + other.log_times, low, high, self.kinds + other.kinds)


def make_problem(design: Design, family: Family) -> ParametricProblem:
    outcome, predictors = design_outcome(design, family), design_predictors(design, family)
    weights, places = design.total_weights, predictors.places
    centre, anchors = _centre(design, predictors), anchors_of(design)
    blocks = make_blocks(family, outcome, predictors, weights, centre)
    gram = sums.gram(blocks, [(k, k) for k in range(len(places))])
    rough = guess(family, outcome, design.offset, weights)
    start, scale = start_and_scale(
        family, predictors, anchors, rough, sums.spread(blocks), lambda k: _fit_ones(predictors, k)
    )
    sample: list[Block] = []
    if len(design) > 4 * _SAMPLE:  # the same rows every time; they only shorten the search
        rows = np.sort(np.random.default_rng(0).integers(len(design), size=_SAMPLE))
        own = None if weights is None else weights[rows]
        sample = make_blocks(family, outcome.take(rows), predictors.take(rows), own, centre)
    return ParametricProblem(
        likelihood=_likelihood(design, family, blocks, scale),
        start=start,
        gram=gram,
        shift=centring(centre, [([places[k].start], places[k]) for k in anchors]),
        root=family.frailty is not None,
        family=family,
        sample=sample,
    )


def anchors_of(design: Design) -> list[int]:
    """Return the predictors that have an intercept, which absorbs the centring of their columns."""
    parts = enumerate((design, design.ancillary))
    return [k for k, part in parts if part is not None and "Intercept" in part.encoder.terms]


def _centre(design: Design, predictors: Predictors) -> FloatArray:
    """Return rough means of the columns."""
    centre = np.zeros(predictors.width)
    for k in anchors_of(design):
        X = predictors.columns[k].dense()
        centre[predictors.places[k]][1:] = X[:: 1 + len(X) // _SAMPLE, 1:].mean(axis=0)
    return centre


def start_and_scale(
    family: Family,
    predictors: Predictors,
    anchors: list[int],
    rough: Guess,
    spread: FloatArray,
    fit_ones: Callable[[int], FloatArray],
) -> tuple[FloatArray, FloatArray]:
    """Lay out a guess. ``fit_ones(k)`` brings a predictor with no intercept nearest to 1."""
    start, scale, places = np.zeros(predictors.width), spread.copy(), predictors.places
    for k, value in enumerate((rough.level, rough.shape)[: 1 + family.has_shape]):
        scale[places[k]] *= rough.units[k]
        if k in anchors:
            start[places[k].start] = value
        else:
            start[places[k]] = value * (1.0 if predictors.columns[k].X is None else fit_ones(k))
    if family.dist == "gengamma":
        start[places[2]] = 1.0
    if family.frailty is not None:
        start[-1] = FIRST_ROOT
    return start, scale


def _fit_ones(predictors: Predictors, k: int) -> FloatArray:
    return np.linalg.lstsq(predictors.columns[k].dense(), np.ones(predictors.size))[0]


def _likelihood(
    design: Design, family: Family, blocks: list[Block], scale: FloatArray
) -> RowLikelihood | SharedLikelihood:
    event, weights = design.response.event, design.total_weights
    size = float(np.count_nonzero(event) if weights is None else weights @ event)
    if design.frailty is None or family.frailty is None:
        return RowLikelihood(blocks, scale, size)
    groups = design.frailty.codes
    events = Scatter(groups, len(design.frailty))(event * (1.0 if weights is None else weights))
    mixing = MIXINGS[family.frailty]
    return SharedLikelihood(blocks, scale, size, mixing, groups, events.astype(np.intp))
