"""What all regression models share."""

from abc import ABC, abstractmethod
from pkgutil import resolve_name
from typing import Any, ClassVar, Self

import numpy as np

from survreg.errors import listing
from survreg.formula import Design, Grouping, is_dask, split_formula

OTHER_STRATA = "their strata differ. Use the same strata() in both."


class Model(ABC):
    """A formula and its data, checked and ready to fit.

    Attributes
    ----------
    formula : str
    """

    _on_dask: ClassVar[str]  # the subclass that takes a Dask frame; it is not inherited

    def __new__(cls, *args: Any, **kwargs: Any) -> Self:
        data = args[1] if len(args) > 1 else kwargs.get("data")
        on_dask = "_on_dask" in vars(cls) and is_dask(data)
        return super().__new__(resolve_name(cls._on_dask) if on_dask else cls)

    def __init__(self, design: Design) -> None:
        self._design = design
        self.formula = design.formula

    @classmethod
    def from_formula(cls, formula: str, data: Any, *args: Any, **kwargs: Any) -> Self:
        """Make the model, as statsmodels spells it. The arguments are the class's own."""
        make: Any = cls
        return make(formula, data, *args, **kwargs)

    @property
    def endog_names(self) -> str:
        """The left side of the formula."""
        return split_formula(self.formula)[0].strip()

    @property
    def exog_names(self) -> list[str]:
        """The labels of the parameters."""
        return list(self._outline.encoder.names)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.formula!r}: see .fit()>"

    @property
    def _outline(self) -> Design:
        """The design, for those who read none of its rows. A model on Dask has only this."""
        return self._design

    def _lacks(self, extra: list[str]) -> str | None:
        """Word the fault of a larger model that cannot make some columns of a smaller one."""
        if not extra:
            return None
        return (
            f"they are not nested, as {self.formula!r} lacks {listing(extra)}. Add that to it, "
            "or compare their aic."
        )

    @abstractmethod
    def _nesting_fault(self, smaller: Any) -> str | None:
        """Say why another model is not a special case of this one, if it is not."""


def data_fault(a: Design, b: Design) -> str | None:
    """Say how two designs differ in rows, response or weights, if they do."""
    if len(a) != len(b) or not (
        np.array_equal(a.rows, b.rows) or a.row_labels.equals(b.row_labels)
    ):
        return (
            f"they use different rows ({len(a):,} and {len(b):,}). Fit both to the same table, "
            "after dropping the rows that have a missing value in either."
        )
    for part in ("start", "stop", "upper", "event", "cause"):
        if not _same(getattr(a.response, part), getattr(b.response, part)):
            return "their responses differ. Use the same Surv() on the same rows, in one order."
    for x, y in ((a.weights, b.weights), (a.freq, b.freq)):
        if not _same(1.0 if x is None else x, 1.0 if y is None else y):
            return "their weights differ. Give both the same weights."
    return None


def same_groups(a: Grouping | None, b: Grouping | None) -> bool:
    """Say whether two groupings part the rows in the same way, whatever their labels."""
    counts = [1 if grouping is None else len(grouping) for grouping in (a, b)]
    if a is None or b is None or counts[0] != counts[1]:
        return counts[0] == counts[1]
    partner = np.empty(len(a), dtype=b.codes.dtype)
    partner[a.codes] = b.codes
    return np.array_equal(partner[a.codes], b.codes)


def _same(a: Any, b: Any) -> bool:
    return a is b if a is None or b is None else bool(np.all(a == b))
