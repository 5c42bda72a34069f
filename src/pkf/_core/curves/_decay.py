"""Rates of decay with their bounds, for many series at once.

The likelihood of the rate (`_decay_model.py`) is tabulated on a grid, which each series narrows to
where its own likelihood lies. Nothing is optimised, so nothing can fail to converge. How common
floors and shoulders are is learned from the series by EM.

A bound is the further of two: the likelihood ratio's, which is open if the grid's end fits well
enough; and the posterior quantile under a flat prior on the log of the rate, which allows for a
floor that is possible but not likely.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import special

from pkf._core.compiled import Bools, Floats, run_blocks, slices
from pkf._core.curves._amounts import Amounts
from pkf._core.curves._bounds import Fitted
from pkf._core.curves._constants import (
    EM_STEPS,
    FASTEST_FOLDINGS,
    FINE_NODES,
    LEAST_ERROR,
    LEAST_WEIGHT,
    LEVELS,
    MISFIT_PVALUE,
    MOST_ZOOMS,
    NEGLIGIBLE_LOG,
    NODES,
    NOISE_POWERS,
    PLAIN_SHARE,
    PRIOR_SERIES,
    PRIOR_SHARE,
    SERIES_TO_LEARN,
    SLOWEST_FOLDINGS,
    Z_95,
)
from pkf._core.curves._decay_model import DecayModel
from pkf._core.inference import t_quantile
from pkf._core.mixture import fit_weights, with_pseudocounts
from pkf._core.noise import fit_prior

_SERIES_PER_BLOCK = 400


class _Likelihood(NamedTuple):
    """Each series' likelihood on its own grid of log rates."""

    log_rate: Floats
    """(nodes, series)."""
    log: Floats
    """(nodes, series), on average over the prior."""
    by_component: Floats
    """(components, series): integrated over the rate, and scaled to a sum of 1 under the prior."""
    squares: Floats
    """The residual sum of squares, in units of the covariance as it was given."""
    scale: Floats
    """The factor on that covariance that `log` assumes."""
    df: Floats
    """How well that is known."""
    rejected: Bools
    """Whether the residuals are too large for the noise."""


def fit_decay(
    data: Amounts,
    elapsed: Floats,
    labelling: bool,
    n_jobs: int | None,
    on_progress: Callable[[int], object],
) -> Fitted:
    """With `labelling`, the data are the fraction that is new: 1 less a decay that starts at 1."""
    model = widest = DecayModel.with_all(elapsed, labelling, PLAIN_SHARE)
    # Without replicates, the noise and the prior each depend on the other.
    for _ in range(1 if data.replicated.all() else 3):
        data = data if data.replicated.all() else _with_learned_noise(data, model, n_jobs)
        falling = _falling(data, model)
        model = _with_learned_prior(widest, falling.take(_some(len(data.mean))), n_jobs)

    def block(rows: slice) -> tuple[Floats, Floats, Bools]:
        own = falling.take(rows)
        found = _likelihood(model, own)
        bounds = _bounds(found, _rate_range(elapsed))
        curve = model.best_curve(own, found.scale, bounds[:, LEVELS.size // 2])
        on_progress(len(curve))
        return bounds, curve, found.rejected

    parts = run_blocks(block, slices(len(data.mean), _SERIES_PER_BLOCK), n_jobs)
    bounds, curve, rejected = map(np.concatenate, zip(*parts, strict=True))
    curve = 1 - curve if labelling else curve
    return Fitted(bounds, curve, rejected & data.is_far_from(curve), {})


def _falling(data: Amounts, model: DecayModel) -> Amounts:
    return data._replace(mean=(1 - data.mean) * data.present) if model.starts_at_one else data


def _some(n_series: int) -> slice:
    return slice(None, None, -(-n_series // SERIES_TO_LEARN))


def _rate_range(elapsed: Floats) -> Floats:
    return np.log([SLOWEST_FOLDINGS / elapsed[-1], FASTEST_FOLDINGS / elapsed[elapsed > 0][0]])


def _residual_df(data: Amounts, model: DecayModel) -> Floats:
    return np.count_nonzero(data.present, axis=1) - 2.0 + model.starts_at_one


def _on_grid(model: DecayModel, data: Amounts, ends: Floats, scale: Floats) -> _Likelihood:
    """Tabulate between `ends`. The scale that it returns is the one to use next."""
    log_rate = np.linspace(ends[0], ends[1], NODES)
    squares, determinant = model.deviances(data, scale, log_rate)
    squares, determinant = (x.reshape(-1, *log_rate.shape) for x in (squares, determinant))
    deviance, weights = np.log(determinant) + squares, model.weights.ravel().astype(squares.dtype)
    least = deviance.min(axis=0)
    each = np.exp(np.maximum((least - deviance) / 2, -40))
    log = np.log(np.tensordot(weights, each, 1), dtype=float) - least / 2
    each *= np.exp(np.maximum((least.min(axis=0) - least) / 2, -40))
    total = weights @ each.sum(axis=1)
    # Averaging over the rate adds 1 to the least chi-squared.
    average = weights @ np.einsum("cng,cng->cg", each, squares) / total
    squares = scale * np.maximum(average - 1, np.maximum(squares.min(axis=(0, 1)), 0))

    own_df = _residual_df(data, model)
    rejected = special.fdtrc(own_df, data.df, squares / own_df) < MISFIT_PVALUE
    df = own_df + data.df * ~rejected
    scale = (squares + data.df * ~rejected) / df
    return _Likelihood(log_rate, log, each.sum(axis=1) / total, squares, scale, df, rejected)


def _likelihood(model: DecayModel, data: Amounts) -> _Likelihood:
    """Narrow each series' grid, and update its noise from its residuals, until both settle.

    A grid that is too coarse for a series leaves large residuals, so the next is not too narrow.
    """
    limits, n_series = _rate_range(model.elapsed), len(data.mean)
    ends, scale, rows = np.outer(limits, np.ones(n_series)), np.ones(n_series), np.arange(n_series)
    for zoom in range(MOST_ZOOMS):
        own = _on_grid(model, data.take(rows), ends[:, rows], scale[rows])
        change = scale[rows] / own.scale
        own = own._replace(log=(own.log - own.log.max(axis=0)) * change)
        if not zoom:
            found = own
        for whole, part in zip(found, own, strict=True):
            whole[..., rows] = part
        step, kept = own.log_rate[1] - own.log_rate[0], own.log > -NEGLIGIBLE_LOG
        ends[0, rows] = np.where(kept, own.log_rate, np.inf).min(axis=0) - step
        ends[1, rows] = np.where(kept, own.log_rate, -np.inf).max(axis=0) + step
        ends, scale[rows] = np.clip(ends, *limits), own.scale
        narrows = np.diff(ends[:, rows], axis=0)[0] < step * NODES / 2
        if not (rows := rows[narrows | (np.abs(np.log(change)) > np.log(2))]).size:
            break
    return found


def _with_learned_prior(model: DecayModel, data: Amounts, n_jobs: int | None) -> DecayModel:
    """Floor and shoulder are taken to be independent. Those that hardly occur are dropped."""
    blocks = [data.take(rows) for rows in slices(len(data.mean), _SERIES_PER_BLOCK)]
    found = run_blocks(lambda own: _likelihood(model, own), blocks, n_jobs)
    tables = [(slice(None), x.by_component.T[~x.rejected].astype(float)) for x in found]

    caution = PRIOR_SERIES + PRIOR_SHARE * len(data.mean)

    def to_weights(counts: Floats) -> Floats:
        counts, usual = counts.reshape(model.weights.shape), model.weights
        margins = (with_pseudocounts(counts.sum(k), usual.sum(k), caution) for k in (1, 0))
        return np.outer(*margins).ravel()

    weights = fit_weights(tables, model.weights.ravel(), to_weights, EM_STEPS)
    weights = weights.reshape(model.weights.shape)
    shoulders, floors = (np.flatnonzero(weights.sum(axis=k) > LEAST_WEIGHT) for k in (1, 0))
    return model._replace(
        shoulders=[model.shoulders[i] for i in shoulders],
        floors=model.floors[floors],
        weights=weights[np.ix_(shoulders, floors)],
    )


def _with_learned_noise(data: Amounts, model: DecayModel, n_jobs: int | None) -> Amounts:
    """Without replicates, learn from residuals how the noise goes with the amount, and its size.

    The power is chosen by restricted likelihood, and the size is moderated over series as in limma.
    """
    alone = np.flatnonzero(~data.replicated)
    some = data.take(alone[_some(2 * alone.size) if alone.size > SERIES_TO_LEARN else slice(None)])
    some, own_df = some._replace(df=np.full(len(some.df), 0.1)), _residual_df(some, model)

    left = np.abs(_falling(some, model).mean) / (1 if model.starts_at_one else some.largest)
    left = left.clip(0.01, 0.99) * np.linspace(1, 0.99, left.shape[1])
    # About how a curve changes with its rate and its level.
    slopes = np.dstack([left * np.log(left), left][: 2 - model.starts_at_one])

    def attempt(power: float) -> tuple[float, Floats]:
        own = some.with_noise(some.mean, power, 0.05**2)
        factor = _likelihood(model, _falling(own, model)).squares / own_df * 0.05**2
        factor = np.maximum(factor, LEAST_ERROR**2)
        information = np.linalg.slogdet(slopes.mT @ (slopes / own.var[..., None]))[1]
        volume = np.log(np.where(own.present, own.var, 1)).sum() + information.sum()
        return float(own_df @ np.log(factor) + volume), factor

    attempts = run_blocks(attempt, NOISE_POWERS, n_jobs)
    best = int(np.argmin([deviance for deviance, _ in attempts]))
    prior = fit_prior(attempts[best][1], own_df, np.log(some.largest[:, 0]))
    factor = attempts[best][1] if prior is None else prior.scale(np.log(data.largest[:, 0]))
    # A few series cannot vouch for more than their own degrees of freedom.
    df = 0.1 if prior is None else min(prior.df, own_df.sum() - own_df.max())
    data = data.with_noise(data.mean, NOISE_POWERS[best], factor)
    return data._replace(df=np.where(data.replicated, data.df, df))


@cache
def _refiner() -> Floats:
    """(fine nodes, nodes): the weights of Catmull-Rom interpolation."""
    from scipy.interpolate import CubicHermiteSpline

    nodes, each = np.linspace(0, 1, NODES), np.eye(NODES)
    slopes = np.gradient(each, nodes, axis=0, edge_order=2)
    return CubicHermiteSpline(nodes, each, slopes)(np.linspace(0, 1, FINE_NODES))


def _bounds(found: _Likelihood, limits: Floats) -> Floats:
    """(series, levels) of log rates, with Student's quantiles in place of the normal's."""
    log = _refiner() @ np.maximum(found.log, -4 * NEGLIGIBLE_LOG)
    log = (log - log.max(axis=0)) * (Z_95 / t_quantile(found.df, 0.975)) ** 2
    log_rate, series = (
        np.linspace(found.log_rate[0], found.log_rate[-1], FINE_NODES),
        np.arange(log.shape[1]),
    )
    density = np.exp(log)
    below = (density.cumsum(axis=0) - density / 2) / density.sum(axis=0)
    by_mass = special.ndtri(np.clip(below, 1e-12, 1 - 1e-12))
    # The best fit at or beyond each rate, on the side that faces away from the median.
    beyond = np.maximum.accumulate(log), np.maximum.accumulate(log[::-1])[::-1]
    z = np.sign(by_mass) * np.minimum(np.abs(by_mass), np.sqrt(-2 * np.where(below < 0.5, *beyond)))
    z += 1e-9 * by_mass

    bounds = np.empty((series.size, LEVELS.size))
    for i, level in enumerate(LEVELS):
        own = z if level else by_mass
        left = np.clip(np.count_nonzero(own < level, axis=0) - 1, 0, FINE_NODES - 2)
        low, high = own[left, series], own[left + 1, series]
        share = np.clip((level - low) / np.maximum(high - low, 1e-12), -NODES, NODES)
        bounds[:, i] = log_rate[left, series] + share * (log_rate[1] - log_rate[0])
    is_open = (bounds < limits[0]) | (bounds > limits[1])
    return np.where(is_open & (LEVELS != 0), np.copysign(np.inf, LEVELS), bounds)
