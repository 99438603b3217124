"""A problem that is solved in coordinates of its own, and reported in the user's."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from survreg.core.arrays import BoolArray, FloatArray
from survreg.core.newton import Optimum
from survreg.core.parametric.climbing import Climb
from survreg.results.records import Estimate, Problem


@dataclass(frozen=True, kw_only=True)
class CentredProblem(Problem):
    """The columns are centred, which moves the intercepts and no other parameter.

    Attributes
    ----------
    shift : (p, p) the reported parameters are the problem's own plus this times them.
    root : the last parameter is reported as its square.
    unlisted : parameters that were estimated without a search, and are not in the vector.
    """

    shift: FloatArray
    root: bool = False
    unlisted: int = 0

    def search(self, start: FloatArray | None, climb: Climb) -> Optimum:
        """Maximise from ``start`` or, with the fixed parameters at zero, from the problem's own."""
        return climb(self.likelihood, self._first(start, climb))

    def _first(self, start: FloatArray | None, climb: Climb) -> FloatArray:
        return np.where(climb.fixed, 0.0, self.start) if start is None else start

    def fit_without(self, dropped: BoolArray) -> tuple[Optimum, int]:
        aliased = self.aliased(dropped)
        optimum = self.search(None, Climb(dropped, aliased, root=self.root))
        return optimum, int(np.sum(~dropped & ~aliased)) + self.unlisted

    def fit_at(self, start: FloatArray, fixed: BoolArray) -> Optimum:
        held = self.shift * fixed[:, None]  # an intercept that is fixed must be left uncentred
        matrix = np.eye(len(fixed)) - held if held.any() else None
        own = self.own(start)
        climb = Climb(fixed, self.aliased(), matrix=matrix, root=self.root)
        found = self.search(own + held @ own, climb)
        return replace(found, params=self.reported(found.params - held @ found.params))

    @property
    def floor(self) -> FloatArray | None:
        return np.append(np.full(len(self.start) - 1, -np.inf), 0.0) if self.root else None

    @property
    def intercepts(self) -> BoolArray:
        """The parameters that centring moves."""
        return np.asarray(self.shift.any(axis=1))

    def own(self, reported: FloatArray) -> FloatArray:
        """Return the problem's own coordinates of some reported parameters."""
        params = reported - self.shift @ reported
        return np.append(params[:-1], np.sqrt(params[-1])) if self.root else params

    def reported(self, own: FloatArray) -> FloatArray:
        """Undo `own`."""
        params = own + self.shift @ own
        return np.append(params[:-1], params[-1] ** 2) if self.root else params

    def report(self, found: Estimate) -> Estimate:
        """Turn an estimate in the problem's own coordinates into the user's."""
        params, matrix = self.reported(found.params), np.eye(len(self.start)) + self.shift
        if self.root:
            matrix[-1, -1] = 2 * found.params[-1]
        flat = found.unidentified @ matrix.T
        flat[np.abs(flat) <= 1e-7 * np.abs(found.unidentified) @ np.abs(matrix).T] = 0.0
        cov, model_cov = (_carry(matrix, cov) for cov in (found.cov, found.model_cov))
        return replace(found, params=params, cov=cov, model_cov=model_cov, unidentified=flat)


def _carry(matrix: FloatArray, cov: FloatArray) -> FloatArray:
    with np.errstate(all="ignore"):  # an infinite estimate has been warned of already
        cov = matrix @ cov @ matrix.T
    cov = (cov + cov.T) / 2
    np.fill_diagonal(cov, np.maximum(cov.diagonal(), 0.0))
    return cov


def centring(centre: FloatArray, blocks: Sequence[tuple[Sequence[int], slice]]) -> FloatArray:
    """Return `CentredProblem.shift`, given the intercepts that absorb each slice of columns."""
    shift = np.zeros((len(centre), len(centre)))
    for intercepts, columns in blocks:
        shift[list(intercepts), columns] = -centre[columns]
    return shift
