"""Subjects that drift: the correlation of a batch's residuals over time, pooled over genes.

The model is measurement error plus serial correlation, and it is fitted to the variogram, half the
variance of the difference between two of a subject's times (Diggle 1988):

    gamma(lag) = (1 - share) + share (1 - exp(-lag / memory)) / (1 - exp(-1 / memory)).
"""

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from pkf._core.compiled import Floats, Ints, row_sums
from pkf._core.moments import Courses, Fit, Solution, Strata, pooled_variance
from pkf._core.noise import moderated
from pkf._core.replicates._constants import (
    CONVINCING,
    DRIFT_MEMORIES,
    DRIFT_SHARES,
    LAGS,
    MOST_DRIFT_GENES,
    MOST_DRIFTING_TIMES,
)


class Drift(NamedTuple):
    """Independent noise plus an Ornstein-Uhlenbeck process."""

    share: float
    """The process's share of the variance of one step."""
    memory: float
    """In typical steps."""
    by_visit: bool
    """Whether every gap between times counts as one step."""

    def variogram(self, times: Floats, first: Ints, second: Ints) -> Floats:
        """Half the variance of the difference between two of a subject's times."""
        clock = np.arange(times.size) if self.by_visit else times / np.median(np.diff(times))
        apart = np.abs(clock[first] - clock[second])
        moved = np.expm1(-apart / self.memory) / np.expm1(-1 / self.memory)
        return (1 - self.share) * (apart > 0) + self.share * moved

    def about_own_mean(self, times: Floats) -> Floats:
        """The covariance of a subject's noise about its mean, at the trace of independent noise."""
        places = np.arange(times.size)
        covariance = -self.variogram(times, places[:, None], places)
        covariance -= covariance.mean(axis=0)
        covariance -= covariance.mean(axis=1, keepdims=True)
        return covariance * (times.size - 1) / np.trace(covariance)

    def split(self, times: Floats, weight: Floats) -> tuple[Floats, Floats]:
        """Write the correlation of the points' noise as independent * I + L L'.

        `weight` is (genes, times, subjects). A missed visit matters, because a subject's offset
        says less about where a drifting subject would have been.
        """
        correlation, eye = self.about_own_mean(times), np.eye(times.size)
        information, scatter = np.zeros((2, len(weight), times.size, times.size))
        for root in np.sqrt(weight).transpose(2, 0, 1):
            unit = root / np.sqrt(np.maximum(row_sums(root, root), 1e-300))[:, None]
            centring = root[..., None] * (eye - unit[..., None] * unit[:, None])
            information += centring @ centring.transpose(0, 2, 1)
            scatter += centring @ correlation @ centring.transpose(0, 2, 1)
        inverse = np.linalg.pinv(information, 1e-10, hermitian=True)
        root = np.sqrt(weight.sum(axis=2))
        excess = (inverse @ scatter @ inverse - inverse) * root[..., None] * root[:, None]
        strength, directions = np.linalg.eigh(eye + excess)
        independent = np.maximum(strength[:, :1], 1e-3)
        return independent, directions * np.sqrt(np.maximum(strength - independent, 0))[:, None]


def estimate_drift(
    solution: Solution, strata: Strata, source: Ints, courses: Courses
) -> Drift | None:
    """The drift that best explains how differences within subjects grow with their lag."""
    pooled = moderated(*pooled_variance(solution.fit))[0]
    varies = pooled > 0
    varies &= np.cumsum(varies) % -(-varies.size // MOST_DRIFT_GENES) == 0
    weight = solution.stratum_weight[varies]
    scaled = solution.residuals[varies] / np.sqrt(pooled[varies, None])
    options = [
        Drift(0.0, 1.0, True),
        *map(Drift._make, product(DRIFT_SHARES, DRIFT_MEMORIES, (True, False))),
    ]
    misfit = np.zeros(len(options))
    for points, times in courses:
        if 3 < times.size <= MOST_DRIFTING_TIMES:
            total, count = (strata.by_visit(x, source[points]) for x in (weight * scaled, weight))
            misfit += _misfits(total / np.where(count > 0, count, np.nan), times, options)
    best = int(misfit.round(6).argmin())
    return options[best] if misfit[0] - misfit[best] > CONVINCING else None


def _misfits(table: Floats, times: Floats, options: list[Drift]) -> Floats:
    """Each option's chi-squared against the log variogram of (genes, times, subjects) residuals.

    Each time is given a free factor on its noise, so that a noisy time is not taken for drift.
    """
    pairs = []
    for lag in (lag for lag in LAGS if lag < times.size):
        steps = table[:, lag:] - table[:, :-lag]
        count = np.count_nonzero(~np.isnan(steps), axis=2)
        squares = np.nansum(steps**2, axis=2) - np.nansum(steps, axis=2) ** 2 / np.maximum(count, 1)
        start = np.arange(times.size - lag)
        pairs.append(
            [start, start + lag, squares.sum(axis=0), np.maximum(count - 1, 0).sum(axis=0)]
        )
    first, second, squares, df = map(np.concatenate, zip(*pairs, strict=True))
    used = (df > 0) & (squares > 1e-12)
    first, second, squares, df = first[used], second[used], squares[used], df[used]
    expected = np.log([option.variogram(times, first, second) for option in options])
    root = 1 / np.sqrt(special.polygamma(1, df / 2))
    misses = (np.log(squares / 2) - special.digamma(df / 2) - expected) * root
    rows = np.tile(np.arange(df.size), 2)
    ends = sparse.csr_array((root[rows], (rows, np.append(first, second))), (df.size, times.size))
    pull = misses @ ends
    gram = (ends.T @ ends).toarray() + 1e-9 * np.eye(times.size)
    return row_sums(misses, misses) - row_sums(pull, np.linalg.solve(gram, pull.T).T)


def allow_for_drift(fit: Fit, drift: Drift, courses: Courses) -> Fit:
    """Correct the residual variances and their degrees of freedom for drift.

    About its own mean, a drifting subject varies most at the first and last times, which is divided
    out. Correlated residuals are worth fewer degrees of freedom (Greenhouse and Geisser 1959).
    """
    assert fit.df is not None
    var, df = fit.moments.var.copy(), fit.df.copy()
    for points, times in courses:
        if times.size <= MOST_DRIFTING_TIMES:
            covariance = drift.about_own_mean(times)
            var[:, points] /= np.diag(covariance) / (1 - 1 / times.size)
            df[:, points] *= (times.size - 1) / np.sum(covariance**2)
    return fit._replace(moments=fit.moments._replace(var=var), df=df)
