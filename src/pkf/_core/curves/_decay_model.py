"""The likelihood of a rate of decay, with the level, the floor and the shoulder integrated out.

    y(t) = A [h(t) + f (1 - h(t))],

where f is the floor. Without a shoulder, h = exp(-k t). After a delay d, h = exp(-k max(t - d, 0)).
With a precursor that lasts for a share r of the lifetime (Bateman 1910),

    h = (exp(-k t) - r exp(-k t / r)) / (1 - r).

The priors of f, and of d or r, are mixtures of narrow normals. Within one component the curve is
linear in them, so they integrate out in closed form, as in a Gaussian sum filter (Alspach and
Sorenson 1972). Arrays here have the series on their last axis, which keeps NumPy's loops long.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pkf._core.compiled import Floats
from pkf._core.curves._amounts import Amounts
from pkf._core.curves._constants import (
    FLOORS,
    LABELLING_FLOORS,
    LONGEST_DELAY,
    N_DELAYS,
    PRECURSOR_SPREAD,
    PRECURSORS,
    SHORTEST_DELAY,
)

# Single precision keeps chi-squared to 0.02 for series whose own sum of squares is under this.
_SINGLE_PRECISION_LIMIT = 5e4


class Shoulder(NamedTuple):
    """One component of the prior: a delay or a precursor, with its standard deviation."""

    delay: float = 0.0
    precursor: float = 0.0
    sd: float = 0.0

    def curve(self, rate: Floats, elapsed: Floats) -> tuple[Floats, Floats]:
        """h, and how it changes with one standard deviation of the shoulder."""
        folds = rate * np.maximum(elapsed - self.delay, 0)
        # Values that underflow are slow to compute with.
        left = np.exp(-np.minimum(folds, 30))
        if not (r := self.precursor):
            return left, left * (np.minimum(rate * self.sd, 0.5) * (elapsed > self.delay))
        early = np.exp(-np.minimum(folds / r, 30))
        left = (left - r * early) / (1 - r)
        return left, (left - early * (1 + folds / r)) * (self.sd / (1 - r))


def shoulders(elapsed: Floats) -> list[Shoulder]:
    """The first is none."""
    later = elapsed[elapsed > 0]
    shortest = SHORTEST_DELAY * later[0]
    longest = max(min(LONGEST_DELAY * later[-1], later[:3][-1]), 2 * shortest)
    step = np.log(longest / shortest) / (N_DELAYS - 1)
    return [
        Shoulder(),
        *(
            Shoulder(d, 0, float(d * step / 2))
            for d in np.geomspace(shortest, longest, N_DELAYS).tolist()
        ),
        *(Shoulder(0, r, r * PRECURSOR_SPREAD) for r in PRECURSORS),
    ]


class DecayModel(NamedTuple):
    """The times since decay began, and the prior of the curves."""

    elapsed: Floats
    starts_at_one: bool
    """Whether A is known to be 1, as it is for the fraction that is still old."""
    shoulders: list[Shoulder]
    floors: Floats
    weights: Floats
    """(shoulders, floors)."""

    @classmethod
    def with_all(cls, elapsed: Floats, starts_at_one: bool, plain_share: float) -> "DecayModel":
        """Every floor and shoulder, of which having none takes `plain_share`."""
        every, floors = shoulders(elapsed), FLOORS[: LABELLING_FLOORS if starts_at_one else None]
        rest = (np.full(n - 1, (1 - plain_share) / (n - 1)) for n in (len(every), len(floors)))
        weights = np.outer(*(np.append(plain_share, x) for x in rest))
        return cls(elapsed, starts_at_one, every, floors, weights)

    def _whitened(self, data: Amounts, scale: Floats) -> tuple[Floats, Floats, Floats]:
        """What whitens a curve whose level is about 1; the whitened data; and that level."""
        level = np.ones_like(scale) if self.starts_at_one else data.largest[:, 0]
        size = level / np.sqrt(scale)
        if data.loadings is None:
            whitener = (size / np.sqrt(data.var.T))[:, None]
        else:
            inverse = np.linalg.inv(np.linalg.cholesky(data.covariance())) * data.present[:, None]
            whitener = inverse.transpose(1, 2, 0) * size
        y = _whiten(whitener, (data.mean.T / level)[:, None])
        kind = np.float32 if _dot(y, y).max(initial=0) < _SINGLE_PRECISION_LIMIT else np.float64
        return whitener.astype(kind, order="C"), y.astype(kind, order="C"), level

    def deviances(self, data: Amounts, scale: Floats, log_rate: Floats) -> tuple[Floats, Floats]:
        """Chi-squared, and the determinant that completes -2 log L = chi-squared + log(it).

        `log_rate` is (nodes, series), `scale` multiplies each series' covariance, and the results
        are (shoulders, floors, nodes, series).
        """
        whitener, y, _ = self._whitened(data, scale)
        rate, elapsed = np.exp(log_rate).astype(y.dtype), self.elapsed.astype(y.dtype)
        one = _whiten(whitener, np.ones_like(y))
        found = np.empty((2, *self.weights.shape, *log_rate.shape), y.dtype)
        for i, shoulder in enumerate(self.shoulders):
            h, s = (_whiten(whitener, x) for x in shoulder.curve(rate, elapsed[:, None, None]))
            for j, both in enumerate(self._over_floors(y, h, one - h, s if shoulder.sd else None)):
                found[0, i, j], found[1, i, j] = both
        return found[0], found[1]

    def _over_floors(
        self, y: Floats, h: Floats, g: Floats, s: Floats | None
    ) -> Iterator[tuple[Floats, Floats]]:
        """For y = A (h + f g) + e s, integrate out e, then f, and last fit A.

        A term c x with c ~ N(0, v) turns each product <a, b> into <a, b> - <a, x> <x, b> / (<x, x>
        + 1 / v), and multiplies the determinant by 1 + v <x, x>.
        """
        pairs = (y, y), (y, h), (y, g), (h, h), (h, g), (g, g)
        yy, yh, yg, hh, hg, gg = (_dot(a, b) for a, b in pairs)
        determinant: Floats | float = 1.0
        if s is not None:
            determinant = 1 + _dot(s, s)
            sy, sh, sg = (_dot(s, x) / np.sqrt(determinant) for x in (y, h, g))
            yy, yh, yg = yy - sy * sy, yh - sy * sh, yg - sy * sg
            hh, hg, gg = hh - sh * sh, hg - sh * sg, gg - sg * sg
        for floor, sd in self.floors.tolist():
            # u = h + floor * g is the component's mean curve.
            ug, spread = hg + floor * gg, 1 + sd**2 * gg
            share = sd**2 / spread
            uu = hh + floor * (hg + ug) - share * ug * ug
            uy = yh + floor * yg - share * ug * yg
            explained = 2 * uy - uu if self.starts_at_one else np.maximum(uy, 0) ** 2 / (uu + 1e-9)
            yield yy - share * yg * yg - explained, determinant * spread

    def best_curve(self, data: Amounts, scale: Floats, log_rate: Floats) -> Floats:
        """(series, times): the likeliest curve at each series' rate."""
        squares, determinant = self.deviances(data, scale, log_rate[None])
        cost = (squares + np.log(determinant))[:, :, 0] - 2 * np.log(self.weights)[..., None]
        own, floor = np.unravel_index(cost.reshape(-1, len(scale)).argmin(0), self.weights.shape)
        curves = [x.curve(np.exp(log_rate), self.elapsed[:, None]) for x in self.shoulders]
        h, s = np.take_along_axis(np.array(curves), own[None, None, None], 0)[0]
        (floor, sd), (whitener, y, level) = self.floors[floor].T, self._whitened(data, scale)
        mean = h + floor * (1 - h)
        terms = np.stack([mean * (not self.starts_at_one), sd * (1 - h), s], axis=1)
        x = _whiten(whitener, terms)
        rest = y - self.starts_at_one * _whiten(whitener, mean[:, None])
        gram = np.einsum("pag,pbg->gab", x, x) + np.diag([1e-9, 1, 1])
        sizes = np.linalg.solve(gram, np.einsum("pag,pbg->gab", x, rest))[..., 0]
        return ((np.einsum("pag,ga->pg", terms, sizes) + self.starts_at_one * mean) * level).T


def _whiten(whitener: Floats, x: Floats) -> Floats:
    """(times, any, series), by a diagonal (times, 1, series) or a full (times, times, series)."""
    return whitener * x if whitener.shape[1] == 1 else np.einsum("qpg,png->qng", whitener, x)


def _dot(a: Floats, b: Floats) -> Floats:
    return np.einsum("png,png->ng", a, b)
