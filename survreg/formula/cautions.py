"""Warnings about formulas that can be fitted, but are unlikely to mean what was intended."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from survreg.core.times import time_grid
from survreg.errors import warn
from survreg.formula import text
from survreg.formula.columns import Kind, Values, is_missing
from survreg.formula.design import Grouping, Response
from survreg.formula.response import LeftSide
from survreg.formula.right_side import Plan
from survreg.formula.tree import Column, columns_of, required_columns

_MANY_GROUPS = 100


def check_text_factors(plan: Plan, frame: Mapping[str, Values], kinds: Mapping[str, Kind]) -> None:
    """Look at the text columns that would become dummies without C() having asked for it."""
    for _, node in plan.fixed_parts().values():
        if isinstance(node, Column) and kinds[node.name] == "text":
            text.refuse_numbers_as_levels(frame[node.name], node.name)


def warn_of_missing_switch_times(plan: Plan, frame: Mapping[str, Values]) -> None:
    """A blank time of change tends to mean "never", and dropping those rows biases the fit."""
    for i, term in plan.timed.items():
        for name in dict.fromkeys(required_columns(term.varying) if term.varying else ()):
            if count := np.count_nonzero(is_missing(frame[name])):
                warn(
                    f"{plan.labels[i]} needs {name}, which is missing in {count:,} rows; they are "
                    "dropped. If a missing value means that the change never came, fill it with "
                    "np.inf to keep them."
                )


def warn_of_many_groups(groups: Grouping) -> None:
    """Warn when a continuous variable has made a group of each of its values."""
    if len(groups) < _MANY_GROUPS:
        return
    for name, levels in groups.levels.items():
        if pd.api.types.is_numeric_dtype(levels) and levels.nunique() >= _MANY_GROUPS:
            warn(
                f"{name} has {levels.nunique():,} distinct values, and each makes a group. If it "
                f"is continuous, group it with cut({name}, c(...))."
            )


def warn_of_own_time(plan: Plan, left: LeftSide, response: Response) -> None:
    """Warn when a covariate is made from the row's own exit time, which is the outcome."""
    if response.kind not in ("right", "counting"):
        return
    uses = {i: set(columns_of(part.expression)) for i, part in plan.fixed_parts().items()}
    for i, timed in plan.timed.items():
        uses[i] = uses.get(i, set()) | set(columns_of(timed.varying) if timed.varying else ())
    for role in ("stop", "start"):
        needs = set(columns_of(left.parts[role].expression)) if role in left.parts else set()
        terms = [t for t in plan.terms if needs and any(needs <= uses[i] for i in t)]
        # Entry time, such as age at entry, is a fair covariate; x:start alone is a try at tt(x).
        if role == "start" and any(len(term) == 1 for term in terms):
            continue
        if terms and not _looks_split(response):
            label = ":".join(plan.labels[i] for i in terms[0])
            harm = "That is the outcome, so the estimate is biased."
            warn(
                f"The term {label} uses each row's own {'exit' if role == 'stop' else 'entry'} "
                f"time, {left.parts[role].label}. "
                f"{harm if role == 'stop' else 'It does not change as time passes.'} For an "
                "effect that changes with time, write tt(x) or tt(x, log(_t))."
            )
            return


def _looks_split(response: Response) -> bool:
    """Say whether many late entries continue a row that ended, with no event, at that time."""
    if response.start is None:
        return False
    grid = response.grid or time_grid(response.stop, response.start)
    assert grid.start is not None
    size = len(grid.times)
    entries = np.bincount(grid.start, minlength=size)[1:]
    pauses = np.bincount(grid.stop[~response.event], minlength=size)[1:]
    return bool(2 * np.minimum(entries, pauses).sum() > entries.sum())
