"""The likelihood of a parametric model, spread over partitions. An evaluation is one pass."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from survreg.core.arrays import FloatArray
from survreg.core.likelihood import Evaluation
from survreg.core.parametric import sums
from survreg.core.parametric.contributions import Kind, Outcome, make_blocks
from survreg.core.parametric.lifetimes import Family
from survreg.core.parametric.starts import Guess
from survreg.core.parametric.sums import Block, RowLikelihood
from survreg.distributed.clusters import spread_score_variance
from survreg.distributed.merging import Largest, LogSum, Moments
from survreg.distributed.survey import Spread
from survreg.formula import Design
from survreg.results.parametric.forecast import design_predictors


@dataclass(frozen=True)
class Blocking:
    """How to sort any rows into blocks, with one (p,) ``centre`` for all."""

    family: Family
    centre: FloatArray

    def __call__(self, design: Design) -> list[Block]:
        family, weights = self.family, design.total_weights
        predictors = design_predictors(design, family)
        return make_blocks(family, _outcome(design, family), predictors, weights, self.centre)


@dataclass(frozen=True)
class SpreadLikelihood(RowLikelihood):
    """Its own ``blocks`` show only how the parameters are laid out."""

    spread: Spread
    blocking: Blocking

    def evaluate(self, params: FloatArray) -> Evaluation:
        return Evaluation(*self.spread.reduce(_evaluate, self.blocking, params))

    def of_family(self, family: Family) -> "SpreadLikelihood":
        """Return the likelihood of a special case, in the same parameters."""
        return replace(self, blocking=_Simpler(self.blocking.family, self.blocking.centre, family))

    def score_variance(self, params: FloatArray) -> tuple[FloatArray, int]:
        """Return the variance of the score, and the number of clusters."""
        scores = partial(_scores, self.blocking, params)
        return spread_score_variance(self.spread, scores, len(params))


@dataclass(frozen=True)
class _Simpler(Blocking):
    case: Family

    def __call__(self, design: Design) -> list[Block]:
        blocks: list[Any] = super().__call__(design)
        return [replace(b, contribution=replace(b.contribution, family=self.case)) for b in blocks]


def _evaluate(design: Design, blocking: Blocking, params: FloatArray) -> tuple[Any, ...]:
    at = sums.evaluate(blocking(design), params)
    return at.value, at.gradient, at.information


def _scores(blocking: Blocking, params: FloatArray, design: Design) -> FloatArray:
    return RowLikelihood(blocking(design), params, 0.0).scores(params, len(design))


def _outcome(design: Design, family: Family) -> Outcome:
    response = design.response
    return Outcome.of(family, response.stop, response.event, response.start, response.upper)


def _typical_times(design: Design, family: Family) -> tuple[Outcome, FloatArray, FloatArray]:
    """Return the outcome, a time on the family's axis for each row, and what else shifts log H."""
    outcome = _outcome(design, family)
    y, offset = outcome.time, np.zeros(len(design)) if design.offset is None else design.offset
    if outcome.upper is not None:
        y = (y + np.where(outcome.kind == Kind.INTERVAL, outcome.upper, y)) / 2
    return (outcome, y - offset, 0 * offset) if family.form == "aft" else (outcome, y, offset)


def first_look(design: Design, family: Family) -> dict[str, Any]:
    """Summarise a partition's columns and times, for the centre and the starting values."""
    outcome, y, _ = _typical_times(design, family)
    known = outcome.kind != Kind.UNKNOWN
    failed = known & (outcome.kind != Kind.RIGHT)
    weights = np.ones(len(design)) if design.total_weights is None else design.total_weights
    return {
        "columns": tuple(
            None if d is None else Moments.of(d.X) for d in (design, design.ancillary)
        ),
        "known": Moments.of(y[known]),
        "failed": Moments.of(y[failed]),
        "failures": float(weights @ failed),
        "size": float(weights @ design.response.event),
    }


def second_look(
    spread: Spread, blocking: Blocking, first: dict[str, Any]
) -> tuple[Guess, FloatArray, FloatArray]:
    """Return what `guess`, `sums.gram` and `sums.spread` would give on all rows."""
    family, known, sigma = blocking.family, first["known"], 1.0
    if family.has_shape and family.dist != "gompertz":
        sigma = max(float(part.sd[0]) for part in (known, first["failed"]) if part is not None)
        sigma = sigma if sigma > 1e-12 * max(-known.low[0], known.high[0]) else 1.0
    exposure, gram, largest = spread.reduce(_sum_centred, blocking, sigma)
    level = np.log(first["failures"]) - exposure.value
    if family.dist == "gompertz":
        rough = Guess(level, 0.0, (1.0, float(known.high[0]) or 1.0))
    elif family.form == "aft":
        rough = Guess(-level * sigma, np.log(sigma), (1 / sigma, 1.0))
    else:
        rough = Guess(level, -np.log(sigma), (1.0, 1.0))
    return rough, gram, largest.value


def _sum_centred(design: Design, blocking: Blocking, sigma: float) -> tuple[Any, ...]:
    outcome, y, shift = _typical_times(design, blocking.family)
    if blocking.family.dist == "gompertz":
        y = np.log(y if outcome.entry is None else y - np.maximum(outcome.entry, 0))
    logs = y / sigma + shift + (0 if design.total_weights is None else np.log(design.total_weights))
    exposure = np.logaddexp.reduce(logs[outcome.kind != Kind.UNKNOWN], initial=-np.inf)
    blocks = blocking(design)
    pairs = [(k, k) for k in range(len(blocks[0].predictors.places))]
    return LogSum(float(exposure)), sums.gram(blocks, pairs), Largest(sums.spread(blocks))
