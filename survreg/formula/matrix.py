"""The design matrix, filled from plain recipes."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from survreg.core.arrays import BoolArray, FloatArray
from survreg.errors import FormulaError
from survreg.formula.columns import is_missing
from survreg.formula.evaluation import Rows, evaluate, explained
from survreg.formula.functions import numbers
from survreg.formula.response import Part
from survreg.formula.selection import Selection
from survreg.formula.time_factors import TimeFactor
from survreg.formula.transforms import Basis
from survreg.formula.tree import Column, Node


@dataclass(frozen=True)
class Factor:
    """An expression that columns are made from.

    Attributes
    ----------
    levels : those that occurred, the reference first; None if it gives numbers.
    reference : whether some term leaves the first level out.
    """

    label: str
    expression: Node
    levels: tuple[Any, ...] | None = None
    reference: bool = False


@dataclass(frozen=True)
class Recipe:
    """A column of X: the product of its parts, and 1 if it has none.

    Attributes
    ----------
    parts : pairs of a factor's place and its level or basis column, or None for its value.
    """

    name: str
    parts: tuple[tuple[int, int | None], ...]
    time: TimeFactor | None = None


def value_of(part: Part, rows: Rows) -> Any:
    """Evaluate a learnt expression to numbers, dates, levels or a basis, one for each row."""
    label, node = part
    if isinstance(node, Column):
        return rows.frame[node.name]
    with explained(label, node, rows):
        value = evaluate(node, rows)
        shape = value.values.shape[:-1] if isinstance(value, Basis) else np.shape(value)
        if shape != (rows.size,):
            raise FormulaError("the result is not one value for each row.")
    return value


def gaps(value: Any) -> BoolArray:
    """Mark the rows in which an evaluated expression has no value."""
    if isinstance(value, Basis):
        return np.asarray(np.isnan(value.values).any(axis=1))
    return is_missing(value)


def fill(
    X: FloatArray,
    recipes: Iterable[tuple[int, Recipe]],
    coded: Mapping[int, Any],
    selection: Selection,
) -> None:
    """Fill columns of X from each factor's numbers, basis or level codes; refuse infinities."""
    with np.errstate(all="ignore"):
        for j, recipe in recipes:
            column = X[:, j]
            if not recipe.parts:
                column[:] = 1
            for k, (i, which) in enumerate(recipe.parts):
                value = coded[i]
                if which is not None:
                    value = value.values[:, which] if isinstance(value, Basis) else value == which
                if k:
                    column *= value
                else:
                    column[:] = value
            _check_finite(column, recipe.name, selection)


def total_offset(parts: Iterable[Part], values: Mapping[Any, Any], rows: Selection) -> FloatArray:
    """Add up the offsets."""
    total = np.zeros(len(rows.rows))
    for part in parts:
        label, value = f"offset({part.label})", values[part]
        frame = {part.label: value} if isinstance(value, pd.Categorical) else {}
        with explained(label, Column(part.label), Rows(frame, len(total))):
            if isinstance(value, Basis):
                raise FormulaError("there are several columns, where one is needed.")
            total += numbers(value)
        _check_finite(total, label, rows)
    return total


def _check_finite(column: FloatArray, name: str, selection: Selection) -> None:
    if not np.isfinite(column).all():
        cure = "Correct or leave out those rows; for the log of 0, consider log(x + 1)."
        selection.refuse(~np.isfinite(column), f"{name} is infinite", cure)
