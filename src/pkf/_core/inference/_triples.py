"""The inner windows of a course, each as three measured points with their covariance."""

from typing import NamedTuple

import numpy as np

from pkf._core.compiled import Bools, Floats, Ints
from pkf._core.inference._estimates import Estimates
from pkf._core.kinetics import Windows

MAX_REACH = 1000

Triple = tuple[Floats | float, Floats | float, Floats | float]


def miss_weights(phi: Floats) -> Triple:
    """The weights on (x_a, x, x_b) of the residual x - x_a - phi (x_b - x_a)."""
    return phi - 1, 1.0, -phi


class Triples(NamedTuple):
    """Arrays of shape (3, windows) hold anchor a, the point and anchor b."""

    where: Bools
    """(genes, points): which points have an inner window. They come in this array's order."""
    gene: Ints
    windows: Windows
    mean: Floats
    var: Floats
    loadings: Floats | None
    """(3, windows, batches), already scaled by the gene's noise."""
    point_df: Floats
    reliance: Floats
    level_df: Floats

    def covariance(self, one: Triple, other: Triple) -> Floats:
        """The covariance of two linear combinations of the three means."""
        total = sum(a * b * var for a, b, var in zip(one, other, self.var, strict=True))
        if self.loadings is not None:
            total = total + np.einsum("wb,wb->w", self._loading(one), self._loading(other))
        return np.asarray(total)

    def _loading(self, weights: Triple) -> Floats:
        assert self.loadings is not None
        terms = zip(weights, self.loadings, strict=True)
        return np.asarray(sum(np.reshape(weight, (-1, 1)) * loading for weight, loading in terms))

    def df(self, weights: Triple) -> Floats:
        """Satterthwaite's degrees of freedom for the variance of a linear combination."""
        shares = np.array([w * w * var for w, var in zip(weights, self.var, strict=True)])
        shares /= shares.sum(axis=0)
        own = (shares * shares / self.point_df).sum(axis=0)
        return 1 / (own + (shares * self.reliance).sum(axis=0) ** 2 / self.level_df)

    def off_curve(self, phi: Floats) -> Floats:
        """How far the point lies from phi of the way between the anchors, in standard errors."""
        x_a, x, x_b = self.mean
        weights = miss_weights(phi)
        return (x - x_a - phi * (x_b - x_a)) / np.sqrt(self.covariance(weights, weights))

    def scatter(self, values: np.ndarray, fill: float = np.nan) -> np.ndarray:
        """Put a value for each window back at its (gene, point)."""
        table = np.full(self.where.shape, fill, values.dtype)
        table[self.where] = values
        return table


def inner_triples(data: Estimates, times: Floats, reach: int = 1) -> Triples:
    """Anchors are `reach` points away, or as far as the series goes.

    Every gene of `data` must have noise and three points.
    """
    series, points = np.nonzero(data.present)
    counts = np.count_nonzero(data.weight, axis=1)
    ends = np.cumsum(counts)
    first, last = (ends - counts)[series], ends[series] - 1
    place = np.arange(series.size)
    inner = np.flatnonzero((first < place) & (place < last))
    before, after = np.maximum(inner - reach, first[inner]), np.minimum(inner + reach, last[inner])
    gene = series[inner]
    point, a, b = (points[index].astype(np.uint32) for index in (inner, before, after))
    flat = gene * times.size + np.stack([a, point, b])
    where = np.zeros(data.mean.shape, bool)
    where.ravel()[flat[1]] = True
    level = data.level.take(gene)
    loadings = None
    if data.loadings is not None:
        loadings = data.loadings.reshape(where.size, -1)[flat] * np.sqrt(level)[:, None]
    return Triples(
        where,
        gene,
        Windows(times, point, a, b),
        data.mean.take(flat),
        data.spread.take(flat) * level,
        loadings,
        data.point_df.take(flat),
        data.reliance.take(flat),
        data.level_df.take(gene),
    )
