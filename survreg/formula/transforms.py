"""Transforms that learn something from the data, each in two halves.

The learner takes a `Sample` and the user's arguments, and returns the settings with which the
other half codes any rows, one by one. The names in `APPLY`, with their settings, are part of the
format of saved models.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from survreg.core.arrays import FloatArray
from survreg.errors import DataError, FormulaError
from survreg.formula.columns import categorical, level_codes
from survreg.formula.functions import as_level, numbers
from survreg.formula.notices import notify
from survreg.formula.samples import Sample
from survreg.formula.terms import MAX_COLUMNS

Settings = dict[str, Any]
_MAX_DEGREE = 25


class Basis(NamedTuple):
    """Several columns from one factor: ``values`` is (..., len(names))."""

    values: FloatArray
    names: tuple[str, ...]


def numbered(values: FloatArray) -> Basis:
    """Name the columns of a basis from 1."""
    return Basis(values, tuple(str(j + 1) for j in range(values.shape[-1])))


def _count(name: str, value: Any, least: int, most: int = MAX_COLUMNS) -> int:
    if not isinstance(value, int | float) or value % 1 or not least <= value <= most:
        raise FormulaError(f"{name} must be a whole number from {least} to {most}, not {value!r}.")
    return int(value)


def _floats(values: Any) -> tuple[float, ...]:
    return tuple(np.atleast_1d(numbers(values)).tolist())


def _learn_scale(x: Sample, center: Any = True, scale: Any = True, ddof: int = 1) -> Settings:
    if center is True:
        center = x.total(x.finite) / x.size
    if scale is True:
        scale = np.sqrt(np.divide(x.total((x.finite - center) ** 2), x.size - ddof))
        if not scale > 1e-14 * abs(center):
            raise DataError("the values are all the same, so they cannot be scaled.")
    return {"center": float(center), "scale": 1.0 if scale is False else float(scale)}


def _learn_standardize(x: Any, center: Any = True, rescale: Any = True, ddof: int = 0) -> Settings:
    return _learn_scale(x, center, rescale, ddof)


def _scale(x: Any, center: float, scale: float) -> FloatArray:
    return (numbers(x) - center) / scale


def _learn_poly(x: Sample, degree: int = 1, raw: bool = False) -> Settings:
    """Find the three-term recurrence of the polynomials that are orthonormal on the data."""
    degree = _count("degree", degree, 1, _MAX_DEGREE)
    if raw:
        return {"degree": degree}
    if len(np.unique(x.finite)) <= degree:
        raise DataError(f"degree {degree} needs more than {degree} distinct values.")
    shifts, norms = [], [np.sqrt(x.size)]
    before, current = np.zeros(len(x.finite)), np.full(len(x.finite), 1 / norms[0])
    for _ in range(degree):
        shifts.append(x.total(x.finite * current**2))
        following = (x.finite - shifts[-1]) * current - norms[-1] * before
        norms.append(np.sqrt(x.total(following**2)))
        before, current = current, following / norms[-1]
    return {"degree": degree, "shifts": _floats(shifts), "norms": _floats(norms)}


def _poly(x: Any, degree: int, shifts: Any = None, norms: Any = None) -> Basis:
    x, degree = numbers(x), _count("degree", degree, 1, _MAX_DEGREE)
    if shifts is None:
        return numbered(x[..., None] ** np.arange(1, degree + 1))
    columns = [np.zeros(x.shape), np.full(x.shape, 1 / norms[0])]
    for k in range(degree):
        columns.append(((x - shifts[k]) * columns[-1] - norms[k] * columns[-2]) / norms[k + 1])
    return numbered(np.stack(columns[2:], axis=-1))


def _learn_knots(x: Sample, df: Any, knots: Any, boundary: Any, free: int) -> Settings:
    """Place knots at quantiles; a spline with no inner knot has ``free`` columns."""
    low, high = (None, None) if boundary is None else boundary
    low = float(x.finite.min() if low is None else low)
    high = float(x.finite.max() if high is None else high)
    if not low < high:
        raise DataError("a spline needs values, or Boundary.knots, that span a range.")
    if knots is None:
        inner = 0 if df is None else _count("df", df, free) - free
        knots = x.quantiles(np.linspace(0, 1, inner + 2)[1:-1], low, high) if inner else ()
    elif df is not None and df != len(_floats(knots)) + free:
        raise FormulaError("df= and knots= disagree. Give one of them.")
    knots = tuple(sorted(_floats(knots)))
    if not all(low < knot < high for knot in knots):
        raise DataError(
            f"the knots {list(knots)} must lie strictly between {low:g} and {high:g}. Lower df, "
            "or give knots=."
        )
    return {"knots": knots, "boundary": (low, high)}


def _learn_ns(
    x: Any, df: Any = None, knots: Any = None, intercept: bool = False, boundary_knots: Any = None
) -> Settings:
    settings = _learn_knots(x, df, knots, boundary_knots, 1 + bool(intercept))
    return {**settings, "intercept": bool(intercept)}


def _learn_bs(
    x: Any,
    df: Any = None,
    knots: Any = None,
    degree: int = 3,
    intercept: bool = False,
    boundary_knots: Any = None,
    *,
    include_intercept: bool = False,
    lower_bound: Any = None,
    upper_bound: Any = None,
) -> Settings:
    degree, intercept = _count("degree", degree, 1, _MAX_DEGREE), intercept or include_intercept
    if boundary_knots is not None and (lower_bound, upper_bound) != (None, None):
        raise FormulaError("give Boundary.knots, or lower_bound and upper_bound, not both.")
    boundary = (lower_bound, upper_bound) if boundary_knots is None else boundary_knots
    settings = _learn_knots(x, df, knots, boundary, degree + bool(intercept))
    return {**settings, "degree": degree, "intercept": bool(intercept)}


def _b_splines(knots: Any, boundary: Any, degree: int, intercept: bool) -> Any:
    from scipy.interpolate import BSpline

    size = _count("the number of knots", len(knots), 0) + degree + 1
    everything = np.r_[[boundary[0]] * (degree + 1), knots, [boundary[1]] * (degree + 1)]
    return BSpline(everything, np.eye(size)[:, 0 if intercept else 1 :], degree)


def _bs(x: Any, knots: Any, boundary: Any, degree: int, intercept: bool) -> Basis:
    x, degree = numbers(x), _count("degree", degree, 1, _MAX_DEGREE)
    if ((x < boundary[0]) | (x > boundary[1])).any():
        notify(
            f"bs() has values outside its boundary knots, {boundary[0]:g} and {boundary[1]:g}, "
            "where it continues the end polynomials. ns() is linear there, and safer."
        )
    return numbered(_b_splines(knots, boundary, degree, intercept)(x))


def _ns(x: Any, knots: Any, boundary: Any, intercept: bool) -> Basis:
    """Cubic B-splines combined to have no curvature at the boundary, and linear beyond it."""
    x, splines = numbers(x), _b_splines(knots, boundary, 3, intercept)
    # Householder's QR picks the same basis of the constraints' null space as R does.
    null = np.linalg.qr(splines(boundary, nu=2).T, mode="complete")[0][:, 2:]
    inside = np.clip(x, *boundary)
    values = splines(inside)
    beyond = x != inside
    values[beyond] += (x - inside)[beyond][:, None] * splines(inside[beyond], nu=1)
    return numbered(values @ null)


def _learn_cut(
    x: Any,
    breaks: Any = None,
    labels: Any = None,
    include_lowest: bool = False,
    right: bool = True,
    dig_lab: int = 3,
    *,
    bins: Any = None,
) -> Settings:
    if (breaks is None) == (bins is None):
        raise FormulaError("give the breaks once, as in cut(age, c(0, 50, 65, Inf)).")
    edges = np.sort(_floats(bins if breaks is None else breaks))
    if len(edges) == 1:
        x = x.finite
        edges = np.linspace(x.min(), x.max(), _count("the number of intervals", edges[0], 2) + 1)
        edges[[0, -1]] += np.array([-1, 1]) * np.ptp(x) / 1000
    if len(edges) < 2 or not (edges[1:] > edges[:-1]).all():
        raise DataError(f"the breaks must all differ, but are {edges.tolist()}.")
    if labels is False:
        raise FormulaError("labels=FALSE is not offered. Write as.numeric(cut(..., labels=1:3)).")
    if labels is None:
        labels = _interval_labels(edges, right, include_lowest, _count("dig.lab", dig_lab, 1, 17))
    if not isinstance(labels, tuple) or not len(set(labels)) == len(labels) == len(edges) - 1:
        raise FormulaError(f"labels must list {len(edges) - 1} different names, one per interval.")
    return {"breaks": _floats(edges), "labels": labels, "right": right, "closed": include_lowest}


def _interval_labels(edges: FloatArray, right: bool, closed: bool, digits: int) -> tuple[str, ...]:
    """Label intervals as R does, but without an exponent: 1000, not 1e+03."""
    for precision in range(digits, 18):
        texts = [
            np.format_float_positional(
                edge, max(precision, len(f"{abs(edge):.0f}")), fractional=False, trim="-"
            ).replace("inf", "Inf")
            for edge in edges
        ]
        if len(set(texts)) == len(texts):
            break
    labels = [f"({a},{b}]" if right else f"[{a},{b})" for a, b in pairwise(texts)]
    if closed:
        end = 0 if right else -1
        labels[end] = f"[{labels[end][1:-1]}]"
    return tuple(labels)


def _cut(x: Any, breaks: Any, labels: Any, right: bool, closed: bool) -> pd.Categorical:
    x = numbers(x)
    codes = np.searchsorted(breaks, x, side="left" if right else "right") - 1
    if closed:
        codes[x == breaks[0 if right else -1]] = 0 if right else len(labels) - 1
    return categorical(np.where(codes < len(labels), codes, -1), list(labels))


def _learn_factor(x: Sample, levels: Any = None, labels: Any = None) -> Settings:
    if levels is None and labels is None:
        return {}
    found = level_codes(x.values)[0].tolist()
    if levels is None:
        levels = tuple(found)
    elif isinstance(levels, tuple) and not any(isinstance(level, str) for level in found):
        levels = tuple(as_level(level, found) for level in levels)
    settings = {"levels": levels} | ({} if labels is None else {"labels": labels})
    if not all(isinstance(v, tuple) and len(v) == len(set(levels)) for v in settings.values()):
        raise FormulaError("levels and labels must be lists of one length, with no level twice.")
    return settings


# What the user writes -> the function that is stored, and its learner.
LEARN: dict[str, tuple[str, Callable[..., Settings]]] = {
    "center": ("scale", lambda x: _learn_scale(x, scale=False)),
    "scale": ("scale", _learn_scale),
    "standardize": ("scale", _learn_standardize),
    "poly": ("poly", _learn_poly),
    "bs": ("bs", _learn_bs),
    "ns": ("ns", _learn_ns),
    "cut": ("cut", _learn_cut),
    "factor": ("factor", _learn_factor),
}
APPLY: dict[str, Callable[..., Any]] = {
    "scale": _scale,
    "poly": _poly,
    "bs": _bs,
    "ns": _ns,
    "cut": _cut,
    "pick": lambda basis, column: basis.values[..., column],
}
