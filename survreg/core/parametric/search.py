"""A search that climbs from simpler families to the one that is wanted."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from survreg.core.arrays import FloatArray
from survreg.core.likelihood import Evaluation, Likelihood
from survreg.core.newton import Optimum
from survreg.core.parametric.climbing import Climb
from survreg.core.parametric.contributions import Contribution
from survreg.core.parametric.lifetimes import Family
from survreg.core.parametric.shared import SharedLikelihood
from survreg.core.parametric.sums import Block, RowLikelihood
from survreg.errors import SurvregError

FIRST_ROOT = 0.7  # the root of theta from which a frailty is first sought
_SMALL_ROOT = 0.05
_FAR_ROOTS = (2.0, 14.0)  # and those from which a second maximum is
_REMOTE_ROOT = 5.0  # past this the model is near its limit as theta grows, which is another family
_DECISIVE = 1.92  # half the 95% point of chi-square on 1 df


@dataclass(frozen=True)
class Rivalled(Optimum):
    """A maximum that was kept though the likelihood is higher at a far larger theta.

    Attributes
    ----------
    rival : that theta, inf if the likelihood rises for ever, and the gain there.
    """

    rival: tuple[float, float]


@dataclass(frozen=True)
class Search:
    """The search for a maximum, by way of simpler families.

    A frailty enters as the root of theta. The likelihood is smooth and even in that, so a variance
    of 0 is an ordinary stationary point, and no step can leave the domain.

    Attributes
    ----------
    sample : a few of the rows, on which to take the first steps; empty if all are few.
    """

    family: Family
    likelihood: Likelihood
    blocks: Sequence[Block]
    sample: Sequence[Block]
    climb: Climb

    def run(self, start: FloatArray, *, staged: bool) -> Optimum:
        """Climb from ``start``: directly, or if ``staged`` by way of the simpler families."""
        frail, climb = self.family.frailty is not None, self.climb
        if climb.maxiter == 0 or (frail and climb.fixed[-1] and start[-1] != 0):
            return climb(self.likelihood, start)
        warm = self._warm(start) if staged else start
        plain = self._plain(self.blocks, start if warm is None else warm, staged=warm is None)
        if not frail:
            return plain
        if climb.fixed[-1]:
            return self._on_boundary(plain)
        if not staged:
            return self._nearest(plain, start, start[-1] or _SMALL_ROOT)
        near = self._nearest(plain, plain.params, FIRST_ROOT)
        # Groups with several events show their frailty directly; single events only by the shape.
        repeats = isinstance(self.likelihood, SharedLikelihood) and self.likelihood.events.max() > 1
        return self._challenged(near) if near.converged and not repeats else near

    def _nearest(self, plain: Optimum, start: FloatArray, root: float) -> Optimum:
        """Return the maximum that is reached from ``root``, or theta = 0 if that is as high."""
        climb, boundary = self.climb, self._on_boundary(plain)
        rounding = 1e-12 * (abs(plain.at.value) + self.likelihood.size)
        rises = boundary.at.information[-1, -1] < 0
        for first in (root, _SMALL_ROOT) if rises else (root,):
            found = climb(self.likelihood, np.append(start[:-1], first))
            if found.at.value > plain.at.value + rounding and found.params[-1] > 1e-4:
                return found
        return _settled(boundary, not rises or found.converged or found.params[-1] < 1e-2)

    def _challenged(self, near: Optimum) -> Optimum:
        """Look for a higher maximum at a larger theta, and take it unless it is degenerate.

        A remote one must be decisively higher. The inverse Gaussian Weibull tends to another
        Weibull as theta grows, so chance alone often leaves a slight second peak out there.
        """
        rough = replace(self.climb, tol=1e-4, maxiter=min(self.climb.maxiter, 50))
        scouted = self._as(self.sample, self.family) if self.sample else self.likelihood
        ends = []
        for root in _FAR_ROOTS:
            with suppress(SurvregError):  # the likelihood is not finite there
                ends.append(rough(scouted, np.append(near.params[:-1], root)))
        least = -np.inf if self.sample else near.at.value
        ends = [
            e for e in ends if e.params[-1] > 1.1 * near.params[-1] + 0.1 and e.at.value > least
        ]
        kept = near
        for end in sorted(ends, key=lambda end: end.at.value, reverse=True):
            far = self.climb(self.likelihood, end.params)
            gain, root = far.at.value - near.at.value, far.params[-1]
            if far.converged and gain > (_DECISIVE if root > _REMOTE_ROOT else 1e-6):
                return far
            if gain > 0.01 and kept is near:
                kept = Rivalled(**vars(near), rival=(root**2 if far.converged else np.inf, gain))
        return kept

    def _warm(self, start: FloatArray) -> FloatArray | None:
        """Return the maximum of the sample, if it has one that suits the other rows too."""
        if not self.sample:
            return None
        rough = replace(self, climb=replace(self.climb, tol=1e-3))
        found = rough._plain(self.sample, start, staged=True)
        reach = np.abs(found.params - start) @ self.likelihood.scale
        return found.params if found.converged and reach < 100 else None

    def _plain(self, blocks: Sequence[Block], start: FloatArray, *, staged: bool) -> Optimum:
        """Fit the model without a frailty; a generalised gamma from its better special case."""
        family, places = self.family.conditional, np.arange(len(start))
        last = len(start) - 1 - self.climb.root
        climb = replace(self.climb, fixed=self.climb.fixed | (places > last))
        if family.dist == "gengamma" and staged:
            special = replace(climb, fixed=climb.fixed | (places == last))
            cases = [
                special(
                    self._as(blocks, replace(family, dist=dist)),
                    np.where(places == last, kappa, start),
                )
                for dist, kappa in (("weibull", 1.0), ("lognormal", 0.0))
            ]
            start = max(cases, key=lambda case: case.at.value).params
        found = climb(self._as(blocks, family), start)
        if family.dist == "gengamma" and not found.converged and abs(found.params[last]) > 50:
            # The limit has a sharp edge at one of the times, on which rounding ends the search.
            return replace(found, infinite=found.infinite | (places == last))
        return found

    def _on_boundary(self, plain: Optimum) -> Optimum:
        params = np.append(plain.params[:-1], 0.0)
        with np.errstate(all="ignore"):
            return replace(plain, params=params, at=self.climb.evaluate(self.likelihood, params))

    def _as(self, blocks: Sequence[Block], family: Family) -> RowLikelihood:
        changed = []
        for block in blocks:
            assert isinstance(block.contribution, Contribution)
            changed.append(replace(block, contribution=replace(block.contribution, family=family)))
        return RowLikelihood(changed, self.likelihood.scale, self.likelihood.size)


def _settled(boundary: Optimum, is_maximum: bool) -> Optimum:
    """Take theta = 0 as known: it is uncorrelated with the rest, and its curvature is not used."""
    at = boundary.at
    information = at.information.copy()
    information[-1, -1] = 1.0
    unsettled = np.append(boundary.unsettled[:-1], not is_maximum)
    return replace(
        boundary,
        at=Evaluation(at.value, at.gradient, information),
        converged=boundary.converged and is_maximum,
        unsettled=unsettled,
    )
