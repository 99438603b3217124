"""Joins a design to a family's likelihood."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from survreg.core.arrays import BoolArray, FloatArray, Scatter
from survreg.core.likelihood import Evaluation
from survreg.core.newton import Optimum
from survreg.core.parametric import sums
from survreg.core.parametric.climbing import Climb
from survreg.core.parametric.contributions import Outcome, make_blocks
from survreg.core.parametric.frailty import MIXINGS
from survreg.core.parametric.lifetimes import Family
from survreg.core.parametric.shared import SharedLikelihood
from survreg.core.parametric.starts import FIRST_ROOT, Search, guess
from survreg.core.parametric.sums import Block, Columns, Predictors, RowLikelihood
from survreg.formula import Design
from survreg.results.centred import CentredProblem, centring
from survreg.results.parametric_forecast import design_predictors

_SAMPLE = 30_000  # rows on which a large fit takes its first steps


@dataclass(frozen=True, kw_only=True)
class ParametricProblem(CentredProblem):
    """It starts from simpler families, and knows that a frailty's variance can be 0."""

    likelihood: RowLikelihood | SharedLikelihood
    family: Family
    sample: Sequence[Block]

    def search(self, start: FloatArray | None, climb: Climb) -> Optimum:
        search = Search(self.family, self.likelihood, self.likelihood.blocks, self.sample, climb)
        first = np.where(climb.fixed, 0.0, self.start) if start is None else start
        return search.run(first, staged=start is None)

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


def design_outcome(design: Design, family: Family) -> Outcome:
    response = design.response
    return Outcome.of(family, response.stop, response.event, response.start, response.upper)


def make_problem(design: Design, family: Family) -> ParametricProblem:
    outcome, predictors = design_outcome(design, family), design_predictors(design, family)
    weights, places = design.total_weights, predictors.places
    centre, anchors = _centres(design, predictors)
    blocks = make_blocks(family, outcome, predictors, weights, centre)
    gram = sums.gram(blocks, [(k, k) for k in range(len(places))])
    rough = guess(family, outcome, design.offset, weights)
    start, scale = np.zeros(predictors.width), sums.spread(blocks)
    for k, value in enumerate((rough.level, rough.shape)[: 1 + family.has_shape]):
        scale[places[k]] *= rough.units[k]
        start[places[k]] = value * _constant(predictors.columns[k], k in anchors)
    if family.dist == "gengamma":
        start[places[2]] = 1.0
    if family.frailty is not None:
        start[-1] = FIRST_ROOT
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


def _centres(design: Design, predictors: Predictors) -> tuple[FloatArray, list[int]]:
    """Return rough means of the columns, and the predictors with an intercept to absorb them."""
    centre, anchors = np.zeros(predictors.width), []
    for k, part in enumerate((design, design.ancillary)):
        if part is not None and "Intercept" in part.encoder.terms:
            at = predictors.places[k]
            centre[at.start + 1 : at.stop] = part.X[:: 1 + len(part) // _SAMPLE, 1:].mean(axis=0)
            anchors.append(k)
    return centre, anchors


def _constant(columns: Columns, anchored: bool) -> FloatArray:
    """Return the coefficients that bring a predictor nearest to 1 in every row."""
    if columns.X is None:
        return np.ones(columns.width)
    if anchored:
        return 1.0 * (np.arange(columns.width) == 0)
    return np.linalg.lstsq(columns.X, np.ones(len(columns.X)))[0]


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
