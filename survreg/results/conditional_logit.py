"""The results of conditional logistic regression."""

from typing import Any, Protocol

import numpy as np
import pandas as pd

from survreg.core.arrays import FloatArray
from survreg.errors import SurvregError, check_choice
from survreg.results.base import Results
from survreg.results.firth import FirthResults
from survreg.results.newdata import read_rows
from survreg.results.records import FittedModel


class MatchedModel(FittedModel, Protocol):
    """What these results ask of their model."""

    def _case_chances(self, params: FloatArray) -> FloatArray: ...


class ConditionalLogitResults(Results):
    """A fitted conditional logistic model. It has all that `Results` has, with odds ratios.

    Conditioning removes each set's intercept, so there are no absolute risks and no curves.
    """

    model: MatchedModel

    def predict(self, newdata: Any = None, which: str = "linear") -> pd.Series:
        """Predict for each row, in the input's order.

        Parameters
        ----------
        newdata : table, optional
            The fitted rows by default.
        which : {"linear", "risk", "expected"}
            x'b plus the offset, not centred; its exponential, the relative odds; or, for the fitted
            rows only, the chance of being a case given the number of cases in the set.
        """
        check_choice("which", which, ("linear", "risk", "expected"))
        if which == "expected" and newdata is not None:
            raise SurvregError(
                'which="expected" depends on the other members of a set, so it is given for the '
                'fitted rows only. Leave out newdata, or use which="risk".'
            )
        rows, params = read_rows(self, newdata), self._estimate.params
        if which == "expected":
            return rows.series(self.model._case_chances(params), which)
        with np.errstate(over="ignore"):
            linear = rows.linear(params)
            return rows.series(np.exp(linear) if which == "risk" else linear, which)

    def residuals(self, kind: str = "martingale") -> pd.Series:
        """Return each row's outcome less its chance of being a case. They sum to zero in a set.

        Parameters
        ----------
        kind : {"martingale"}
        """
        check_choice("kind", kind, ("martingale",))
        cases = self.model._design.response.event
        residuals = cases - self.model._case_chances(self._estimate.params)
        return read_rows(self, None).series(residuals, kind)

    @property
    def _bic_size(self) -> int:
        return self.n_events


class FirthLogitResults(FirthResults, ConditionalLogitResults):
    """A conditional logistic model fitted with Firth's penalty."""
