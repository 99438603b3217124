"""The values from which a transform learns, each counted as often as its frequency says."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from survreg.core.arrays import FloatArray
from survreg.errors import DataError, FormulaError
from survreg.formula.functions import numbers


@dataclass(frozen=True)
class Sample:
    """Summaries equal those of the repeated rows, which are never formed.

    Attributes
    ----------
    values : one for each row, or None if they depend on analysis time.
    freq : the rows' frequencies, or None for ones.
    """

    values: Any
    freq: FloatArray | None = None

    @cached_property
    def finite(self) -> FloatArray:
        """The finite values."""
        if self.values is None:
            raise FormulaError(
                "nothing can be learnt from _t, whose values depend on the risk set. Give the "
                "centre, or the knots and Boundary.knots, as numbers."
            )
        x = numbers(self.values)
        if not len(x := x[np.isfinite(x)]):
            raise DataError("there is no finite value to work with.")
        return x

    @cached_property
    def _counts(self) -> FloatArray | None:
        return None if self.freq is None else self.freq[np.isfinite(self.values)]

    @property
    def size(self) -> float:
        """The number of finite values."""
        return self.total(np.ones(len(self.finite)))

    def total(self, terms: FloatArray) -> float:
        """Add up a number for each of ``finite``."""
        return float(np.sum(terms if self._counts is None else terms * self._counts))

    def quantiles(self, fractions: FloatArray, low: float, high: float) -> FloatArray:
        """Return R's default quantiles of the values from ``low`` to ``high``."""
        inside = (self.finite >= low) & (self.finite <= high)
        if not len(x := self.finite[inside]):
            raise DataError(f"no value lies between {low:g} and {high:g}.")
        if self._counts is None:
            return np.quantile(x, fractions)
        order = x.argsort()
        ends = self._counts[inside][order].cumsum()
        place, part = np.divmod(fractions * (ends[-1] - 1), 1)
        below, above = x[order].take(ends.searchsorted([place, place + 1], "right"), mode="clip")
        return below + part * (above - below)
