"""The results of a Cox model."""

from functools import cached_property
from typing import Protocol

from survreg.core.cox.cohort import MemoryRows
from survreg.results.base import Results
from survreg.results.concordance import Concordance, concordance
from survreg.results.records import FittedModel


class CoxModel(FittedModel, Protocol):
    """What Cox results ask of their model."""

    @property
    def _rows(self) -> MemoryRows: ...


class CoxResults(Results):
    """A fitted Cox model. It has all that `Results` has, and the following."""

    model: CoxModel

    def concordance(self) -> Concordance:
        """Return Harrell's C: how often, of two comparable rows, the riskier one fails first.

        Pairs are formed within strata. With tt() terms they are compared at each event time,
        which takes time in proportion to events times rows, so the summary then leaves C out.

        Examples
        --------
        >>> import survreg as sr
        >>> fit = sr.CoxPH("Surv(t, d) ~ rx + logwbc", sr.datasets.load("remission")).fit()
        >>> fit.concordance()
        Concordance 0.852 (se 0.040)
        """
        return self._concordance

    @cached_property
    def _concordance(self) -> Concordance:
        return concordance(self.model._design, self.model._rows, self._estimate.params)

    @property
    def _bic_size(self) -> int:
        return self.n_events

    def _fit_facts(self) -> dict[str, str]:
        facts = super()._fit_facts()
        if self.df_model and not any(self._encoder.time_factors):
            facts["Concordance"] = str(self._concordance).removeprefix("Concordance ")
        return facts
