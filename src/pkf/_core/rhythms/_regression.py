"""Weighted least squares of the point means on harmonics of the period (Cornelissen 2014).

    y(t) = level + sum over h of [a_h cos(2 pi h t / period) + b_h sin(2 pi h t / period)] +
    drift(t)

The weights are those of the means' own noise. The coefficients' covariance is the sandwich P C P',
where P is the projection and C the means' full covariance, so subjects and pairs are allowed for.
Higher harmonics keep a sharp waveform out of the residuals. The drift is a polynomial.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from pkf._core.compiled import Floats, Ints, row_sums
from pkf._core.inference import Estimates
from pkf._core.noise import moderated
from pkf._core.rhythms._constants import (
    CYCLES_FOR_DRIFT,
    CYCLES_PER_DEGREE,
    CYCLES_PER_NEIGHBOUR,
    DRIFT_DEGREE,
    FEWEST_RESIDUAL_DF,
    LEAST_SPREAD,
    MOST_DEGREE,
    MOST_HARMONICS,
    MOST_INFLATION,
    MOST_NEIGHBOURS,
    NEIGHBOUR_PVALUE,
)

# The level, and the cosine and sine of the first two harmonics.
_KEPT = 5


def _waves(times: Floats, frequencies: Floats) -> Floats:
    angles = 2 * np.pi * np.outer(times, frequencies)
    return np.dstack([np.cos(angles), np.sin(angles)]).reshape(times.size, 2 * frequencies.size)


class Harmonics(NamedTuple):
    """One condition's regressors, each as (times, any)."""

    rhythm: Floats
    """A constant, and then each harmonic's cosine and sine."""
    drift: Floats
    neighbours: Floats
    """Waves a little faster and slower than the period, which measure the noise near it."""
    cycles: float

    @classmethod
    def at(cls, times: Floats, period: float, replicated: bool) -> "Harmonics":
        """As many terms as these times can tell apart."""
        span = np.ptp(times) * times.size / max(times.size - 1, 1)
        cycles, room = span / period, int(times.size) - (1 if replicated else FEWEST_RESIDUAL_DF)
        degree = min(
            DRIFT_DEGREE + int((cycles - CYCLES_FOR_DRIFT) / CYCLES_PER_DEGREE), MOST_DEGREE
        )
        degree = max(min(degree, room - 3), 0) if cycles >= CYCLES_FOR_DRIFT else 0
        along = 2 * (times - times[0]) / (np.ptp(times) or 1) - 1
        drift = np.polynomial.legendre.legvander(along, degree)[:, 1:]
        every = np.c_[
            np.ones(times.size), _waves(times % period, np.arange(1, MOST_HARMONICS + 1) / period)
        ]

        def variances(n: int) -> Floats:
            return np.diag(np.linalg.inv(every[:, :n].T @ every[:, :n] + 1e-9 * np.eye(n)))

        n = 3
        while n + 2 <= min(every.shape[1], room - degree):
            wider, first = variances(n + 2), variances(3)[1:].sum()
            if wider[1:3].sum() > MOST_INFLATION * first or wider[-2:].sum() > 3 * first:
                break
            n += 2
        pairs = int(min(cycles / CYCLES_PER_NEIGHBOUR, MOST_NEIGHBOURS, (room - degree - n) / 4))
        steps = np.arange(1, pairs + 1) / span
        neighbours = _waves(times - times[0], 1 / period + np.append(steps, -steps))
        return cls(every[:, :n], drift - drift.mean(axis=0), neighbours, cycles)

    def tell_phase(self, present: np.ndarray) -> np.ndarray:
        """Whether each series' times, of (series, times), are spread enough around the cycle."""
        share = present / np.maximum(present.sum(axis=1, keepdims=True), 1)
        wave = self.rhythm[:, 1] + 1j * self.rhythm[:, 2]
        mean = share @ wave
        # The lesser eigenvalue of the covariance of cosine and sine.
        return (1 - np.abs(mean) ** 2 - np.abs(share @ wave**2 - mean**2)) / 2 > LEAST_SPREAD


class Waves(NamedTuple):
    """The fits of one or more courses of each gene."""

    coefficients: Floats
    """(genes, courses, 5): the level, and a and b of the first two harmonics."""
    covariance: Floats
    """(genes, courses, 5, courses, 5), in units of `scale`; 0 for a harmonic that is left out."""
    scale: Floats
    df: Floats
    squares: Floats
    """(genes, 2): the sums of squares of the residuals, and of the neighbouring frequencies."""
    squares_df: Floats

    @classmethod
    def of_none(cls, n_courses: int) -> "Waves":
        """With no genes."""
        shapes = (n_courses, _KEPT), (n_courses, _KEPT) * 2, (), (), (2,), (2,)
        return cls._make(np.empty((0, *shape)) for shape in shapes)


def _projection(design: Floats, used: np.ndarray, weight: Floats) -> Floats:
    """(genes, terms, times), from the (times, terms) design of which each gene uses some."""
    weighted = design.T * weight[:, None] * used[..., None]
    gram = weighted @ design * used[:, None]
    ridge = 1e-9 * weight.sum(axis=1)[:, None, None] * np.eye(used.shape[1])
    return np.linalg.solve(gram + ridge, weighted)


def _sandwich(projection: Floats, data: Estimates) -> Floats:
    covariance = (projection * data.spread[:, None]) @ projection.mT
    if data.loadings is not None:
        covariance += (felt := projection @ data.loadings) @ felt.mT
    return covariance


def wald(values: Floats, covariance: Floats) -> Floats:
    """X' V^-1 x for each gene; 0 where both are zero."""
    ridge = 1e-12 * np.einsum("gii->g", covariance) + 1e-200
    solved = np.linalg.solve(
        covariance + ridge[:, None, None] * np.eye(values.shape[1]), values[..., None]
    )
    return row_sums(values, solved[..., 0])


def _fit_course(data: Estimates, terms: Harmonics) -> tuple[Floats, Floats, Floats]:
    """The projection on the kept coefficients, and the two sums of squares with their df.

    A gene with missing times goes without the terms that it has no room for.
    """
    design, n_rhythm = np.hstack(terms[:3]), terms.rhythm.shape[1]
    drift = slice(n_rhythm, n_rhythm + terms.drift.shape[1])
    near, n = slice(drift.stop, None), np.count_nonzero(data.present, axis=1)
    weight = data.present / np.where(data.present, data.spread, 1)
    used = np.ones((len(n), design.shape[1]), bool)
    is_short = (n <= design.shape[1]) & (n < len(design))
    used[is_short, 3:] = False
    used[:, drift] = (n > 3 + terms.drift.shape[1])[:, None]

    projection = _projection(design, used, weight)
    coefficients = (projection @ data.mean[..., None])[..., 0]
    near_squares = wald(coefficients[:, near], _sandwich(projection[:, near], data))
    left, df = data.mean - coefficients @ design.T, np.maximum(n - used.sum(axis=1), 0)
    expected = df + 1e-12
    if data.loadings is not None:
        felt = data.loadings - design @ (projection @ data.loadings)
        expected = expected + np.einsum("gtb,gtb,gt->g", felt, felt, weight)
    squares, near_df = row_sums(left, left, weight) * df / expected, used[:, near].sum(axis=1)
    if terms.neighbours.size:
        used[:, near] = False
        projection = _projection(design, used, weight)
    kept = np.zeros((len(n), _KEPT, len(design)))
    kept[:, : min(n_rhythm, _KEPT)] = projection[:, : min(n_rhythm, _KEPT)]
    return kept, np.column_stack([squares, near_squares]), np.column_stack([df, near_df])


def fit_harmonics(data: Estimates, courses: Sequence[tuple[Ints, Harmonics]]) -> Waves:
    """Fit each course, given by its columns of the data. `scale` is still the replicates' noise."""
    n_genes, n_points = data.mean.shape
    projection, totals = (
        np.zeros((n_genes, len(courses), _KEPT, n_points)),
        np.zeros((2, n_genes, 2)),
    )
    for i, (columns, terms) in enumerate(courses):
        projection[:, i][..., columns], *own = _fit_course(data.at(columns[None]), terms)
        totals += own
    covariance = _sandwich(projection.reshape(n_genes, len(courses) * _KEPT, n_points), data)
    covariance = covariance.reshape(n_genes, *projection.shape[1:3] * 2)
    coefficients = np.einsum("gckp,gp->gck", projection, data.mean)
    return Waves(coefficients, covariance, data.level, data.level_df, totals[0], totals[1])


def with_noise(waves: Waves, unreplicated: np.ndarray) -> Waves:
    """Pool the residuals into the noise. Without replicates, moderate them as limma would.

    Noise that drifts is stronger near the period than overall. If the neighbouring frequencies show
    that, they alone are the noise.
    """
    (squares, near), (own_df, near_df) = waves.squares.T, waves.squares_df.T
    df = waves.df + own_df
    scale = (waves.df * waves.scale + squares) / df
    if (alone := unreplicated & (own_df > 0) & (squares > 0)).any():
        level = waves.coefficients[alone, :, 0].mean(axis=1)
        scale[alone], df[alone] = moderated(squares[alone] / own_df[alone], own_df[alone], level)
    near = near / np.maximum(near_df, 1)
    drifts = (near_df > 0) & (
        special.fdtrc(np.maximum(near_df, 1), df, near / scale) < NEIGHBOUR_PVALUE
    )
    return waves._replace(scale=np.where(drifts, near, scale), df=np.where(drifts, near_df, df))
