"""Which parametric models contain which."""

import numpy as np

from survreg.core.arrays import FloatArray
from survreg.core.parametric.lifetimes import Family
from survreg.errors import listing
from survreg.formula import Design
from survreg.models.nesting import data_fault, not_spanned, same_groups

_SPECIAL_CASES = {
    "weibull": ("exponential",),
    "gompertz": ("exponential",),
    "gengamma": ("exponential", "weibull", "lognormal"),
}


def nesting_fault(large: Design, big: Family, small: Design, little: Family) -> str | None:
    """Say why the ``small`` design in the ``little`` family is no special case of the other."""
    if fault := data_fault(small, large):
        return fault
    if not same_groups(large.strata, small.strata):
        return (
            "their strata differ. Use the same strata() in both. To test whether the shape differs "
            'between the levels of g, fit the larger model with ancillary="~ C(g)" instead.'
        )
    cure = "Compare their aic."
    if little.dist != big.dist and little.dist not in _SPECIAL_CASES.get(big.dist, ()):
        return f"they are not nested, as dist={big.dist!r} does not contain {little.dist!r}. {cure}"
    shared = [design.frailty is not None for design in (large, small)]
    if little.frailty is not None and not (
        little.frailty == big.frailty
        and shared[0] == shared[1]
        and same_groups(large.frailty, small.frailty)
    ):
        return f"they are not nested, as their frailties differ. {cure}"
    shape, shape_names = shape_matrix(small)
    if little.form != big.form and shape.shape[1] > 1:
        return f"they are not nested: with a shape that varies, the forms differ. {cure}"
    offsets = [np.zeros(len(d)) if d.offset is None else d.offset for d in (small, large)]
    if little.form == big.form:
        offsets = [offsets[0] - offsets[1]]
    elif not little.has_shape:  # the exponential's two forms differ in sign alone
        offsets = [offsets[0] + offsets[1]]
    names = [*small.encoder.names, *["the difference of the offsets"] * len(offsets)]
    extra = not_spanned(large.X, np.column_stack([small.X, *offsets]), names)
    if little.has_shape:
        extra += not_spanned(shape_matrix(large)[0], shape, shape_names)
    if extra:
        return (
            f"they are not nested, as {large.formula!r} lacks {listing(dict.fromkeys(extra))}. "
            "Add that to it, or compare their aic."
        )
    return None


def shape_matrix(design: Design) -> tuple[FloatArray, list[str]]:
    if design.ancillary is not None:
        names = design.ancillary.encoder.names
        return design.ancillary.X, [f"{name} in its shape" for name in names]
    if design.strata is None:
        return np.ones((len(design), 1)), ["an intercept in its shape"]
    matrix = 1.0 * (design.strata.codes[:, None] == np.arange(len(design.strata)))
    return matrix, [f"a shape for {label}" for label in design.strata.labels]
