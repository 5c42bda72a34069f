"""The greatest specific growth rate, the lag and the capacity, averaged over four families.

The rate is the steepest slope of the fitted ln N, and the lag ends where the tangent there meets
the starting level (Zwietering et al. 1990). Families are weighted by their marginal likelihood, by
Laplace's method, times how common each is among the series.

Real curves follow no family exactly, and wells differ in ways that last. So each series takes the
likeliest of a few covariances: with a share of its noise smooth over time, and with a smooth
relative departure from the curve (Kennedy and O'Hagan 2001).
"""

from collections.abc import Callable, Iterator
from itertools import product

import numpy as np
from scipy import special

from pkf._core.compiled import Bools, Floats, run_blocks, slices
from pkf._core.curves._amounts import Amounts
from pkf._core.curves._bounds import Fitted
from pkf._core.curves._constants import (
    DEPARTURES,
    EM_STEPS,
    GREW_SDS,
    LEAST_ERROR,
    LEVELS,
    NOISE_POWERS,
    PRIOR_SERIES,
    ROUGH_SHARES,
    SLOWED,
    SMOOTH_SHARES,
    SMOOTH_SPAN,
    Z_95,
)
from pkf._core.curves._growth_model import FAMILIES, Family, Optimum, optimise, with_slopes
from pkf._core.inference import t_quantile
from pkf._core.mixture import fit_weights, with_pseudocounts

_VALUES_PER_BLOCK = 2**18
_FINE = np.linspace(0, 1, 101)
# The columns of what `_described` gives.
_LOG_RATE, _LAG, _LOG_CAPACITY, _RISE, _LAST_SHARE = range(5)


def fit_growth(
    data: Amounts, times: Floats, n_jobs: int | None, on_progress: Callable[[int], object]
) -> Fitted:
    """The lag counts from the first time."""
    span = times[-1] - times[0]

    def block(rows: slice) -> tuple[np.ndarray, ...]:
        found = _fit_families(data.take(rows), (times - times[0]) / span)
        on_progress(len(found[0]))
        return found

    runs = slices(len(data.mean), max(_VALUES_PER_BLOCK // times.size**2, 8))
    parts = zip(*run_blocks(block, runs, n_jobs), strict=True)
    deviance, values, variances, curves, df, misfit = map(np.concatenate, parts)
    likelihood = special.softmax(-deviance / 2, axis=1) + 1e-300
    even = np.full(len(FAMILIES), 1 / len(FAMILIES))
    share = likelihood * fit_weights(
        [(slice(None), likelihood)],
        even,
        lambda n: with_pseudocounts(n, even, PRIOR_SERIES),
        EM_STEPS,
    )
    share = (share / share.sum(axis=1, keepdims=True))[..., None]
    value = (share * values).sum(axis=1)
    var = (share * (variances + (values - value[:, None]) ** 2)).sum(axis=1)
    curve = (share * curves).sum(axis=1) * data.largest
    var = np.maximum(var, _between_wells(data, curve, (times - times[0]) / span))
    bounds, others = _intervals(value, np.sqrt(var) * (t_quantile(df, 0.975) / Z_95)[:, None])
    others["lag"] *= span
    others["capacity"] *= data.largest
    return Fitted(bounds - np.log(span), curve, misfit & data.is_far_from(curve), others)


def _between_wells(data: Amounts, curve: Floats, t: Floats) -> Floats:
    """The variances that the lag and the capacity have if the replicates' scatter is all theirs.

    Wells that start a little apart, or end apart, leave no residuals in their mean curve.
    """
    var = data.var if data.loadings is None else data.var + np.square(data.loadings).sum(axis=2)
    relative = var / curve**2
    found = np.zeros((len(curve), _LAST_SHARE + 1))
    found[:, _LAG] = (relative / (np.gradient(np.log(curve), t, axis=1) ** 2 + 1e-12)).min(axis=1)
    found[:, _LOG_CAPACITY] = relative.min(axis=1)
    return found * data.replicated[:, None]


def _intervals(value: Floats, sd: Floats) -> tuple[Floats, dict[str, Floats]]:
    """The rate's bounds, the lag and the capacity, with open ends where the course stops short."""
    bounds = value[:, _LOG_RATE, None] + sd[:, _LOG_RATE, None] * LEVELS
    lag, capacity = (
        value[:, i, None] + sd[:, i, None] * [-Z_95, 0, Z_95] for i in (_LAG, _LOG_CAPACITY)
    )
    lag, capacity = np.maximum(lag, 0), np.exp(np.minimum(capacity, 50))
    still = value[:, _RISE] < GREW_SDS * sd[:, _RISE]
    capacity[value[:, _LAST_SHARE] > SLOWED, 1:] = np.nan, np.inf
    lag[still] = capacity[still] = np.nan
    # Without growth there is no steepest point, and so the bound is on the average rate.
    most = np.maximum(value[still, _RISE, None], 0) + sd[still, _RISE, None] * (
        LEVELS.clip(0) + 0.1
    )
    bounds[still] = np.where(LEVELS < 0, -np.inf, np.log(most + 1e-12))
    return bounds, {"lag": lag, "capacity": capacity}


def _fit_families(data: Amounts, t: Floats) -> tuple[np.ndarray, ...]:
    """By series and family: deviances, values, their variances, and curves. Then df and misfit."""
    size = data.largest
    loadings = None if data.loadings is None else data.loadings / size[..., None]
    data = data._replace(mean=data.mean / size, var=data.var / size**2, loadings=loadings)
    guess, rough = _first_guess(data, t)
    data = data.with_noise(rough, 0.5, 0.02**2)
    covariance = data.covariance() + _departure(rough, t, data.present) * 0.03**2
    starts: list[Floats | None] = [None] * len(FAMILIES)
    for round_ in range(3):
        whitener = np.linalg.inv(np.linalg.cholesky(covariance)) * data.present[:, None]
        fits = [
            optimise(x, t, data, whitener, guess, s) for x, s in zip(FAMILIES, starts, strict=True)
        ]
        deviance = np.column_stack([fit.deviance for fit in fits])
        starts = [fit.parameters for fit in fits]
        if round_ < 2:
            covariance, df, misfit = _likeliest_noise(data, t, fits, deviance.argmin(axis=1))
    values, variances = zip(*map(_described, FAMILIES, fits), strict=True)
    each = (
        values,
        variances,
        [x.size(fit.parameters, t) for x, fit in zip(FAMILIES, fits, strict=True)],
    )
    return deviance, *(np.stack(x, axis=1) for x in each), df, misfit


def _first_guess(data: Amounts, t: Floats) -> tuple[Floats, Floats]:
    """Parameters from when ln N passes a quarter and three quarters of its rise; and a rough N."""
    least = np.maximum(np.sqrt(data.var.min(axis=1, keepdims=True)), 1e-6).clip(max=0.05)
    logs = np.log(np.maximum(data.mean, least))
    first = np.take_along_axis(logs, data.present.argmax(axis=1)[:, None], axis=1)
    logs = np.maximum.accumulate(np.where(data.present, logs, first), axis=1)
    rise = np.maximum(logs[:, -1:] - first, 0.05)
    reached = (logs - first) / rise
    before = np.maximum(np.diff(reached, axis=1), 1e-9)
    early, late = (
        np.clip((share - reached[:, :-1]) / before, 0, 1) @ np.diff(t) for share in (0.25, 0.75)
    )
    taken = np.maximum(late - early, 0.01)
    lag = np.minimum(early - taken / 2, 0.7)
    return np.column_stack([first, np.log(rise), np.log(rise[:, 0] / 2 / taken), lag]), np.exp(logs)


def _departure(size: Floats, t: Floats, present: Bools) -> Floats:
    """(series, times, times): a Matern-3/2 covariance with these standard deviations."""
    apart, size = np.sqrt(3) * np.abs(t - t[:, None]) / SMOOTH_SPAN, np.where(present, size, 0)
    return size[:, :, None] * size[:, None] * ((1 + apart) * np.exp(-apart))


def _likeliest_noise(
    data: Amounts, t: Floats, fits: list[Optimum], best: np.ndarray
) -> tuple[Floats, Floats, Bools]:
    """Each series' covariance by restricted likelihood, its df, and whether it marks a misfit."""
    n_series, rows = len(best), np.arange(len(best))
    curve = np.array([fit.curve for fit in fits])[best, rows]
    slopes = np.zeros((*curve.shape, max(fit.slopes.shape[2] for fit in fits)))
    for i, fit in enumerate(fits):
        slopes[best == i, :, : fit.slopes.shape[2]] = fit.slopes[best == i]
    columns = np.dstack([slopes, data.mean - curve]) * data.present[..., None]
    known_df, own_df = data.df * data.replicated, np.maximum(data.present.sum(axis=1) - 4, 0.5)
    least, chosen = np.full(n_series, np.inf), np.zeros((n_series, t.size, t.size))
    curve = np.where(data.of_logs[:, None], data.mean, curve)
    misfit, departure = np.zeros(n_series, bool), _departure(curve, t, data.present)
    for power in NOISE_POWERS[: 1 if data.replicated.all() else None]:
        own = data.with_noise(curve, power, _roughness(data.with_noise(curve, power), curve))
        for (i, noise), size in product(enumerate(_readings_of_noise(own, t)), DEPARTURES):
            covariance = noise + size**2 * departure
            gram = columns.mT @ np.linalg.solve(covariance, columns)
            inner = gram[:, :-1, :-1] + np.eye(slopes.shape[2])
            taken = gram[:, -1:, :-1] @ np.linalg.solve(inner, gram[:, :-1, -1:])
            squares = gram[:, -1, -1] - taken[:, 0, 0]
            deviance = squares + np.linalg.slogdet(covariance)[1] + np.linalg.slogdet(inner)[1]
            better = (deviance := deviance + 2 * (size > 0) + 2 * (i > 0)) < least
            least[better], chosen[better] = deviance[better], covariance[better]
            misfit[better] = size == DEPARTURES[-1]
    return chosen, np.where(data.replicated, known_df, np.maximum(own_df, 1)), misfit


def _readings_of_noise(data: Amounts, t: Floats) -> Iterator[Floats]:
    """The covariance as it was estimated; then with more of it smooth, or more of it rough."""
    yield (noise := data.covariance())
    if data.replicated.any():
        white = np.where(data.present, data.var, 0)[..., None] * np.eye(t.size)
        smooth = _departure(np.sqrt(data.var), t, data.present)
        yield from (noise + share * (smooth - white) for share in SMOOTH_SHARES)
    if data.loadings is not None:
        shared = np.square(data.loadings).sum(axis=2)[..., None] * np.eye(t.size)
        yield from (noise + share * shared for share in ROUGH_SHARES)


def _roughness(data: Amounts, curve: Floats) -> Floats:
    """The factor on the variances that the steps between neighbouring residuals call for."""
    residual = (data.mean - curve) / np.sqrt(data.var)
    n = data.present.sum(axis=1)
    steps = np.square(np.diff(residual, axis=1)).sum(axis=1) / (2 * np.maximum(n - 3, 0.5))
    return np.maximum(steps, LEAST_ERROR**2)


def _described(family: Family, fit: Optimum) -> tuple[Floats, Floats]:
    """What is reported of a fit, and its variances by the delta method."""
    slope = np.diff(family.log_size(fit.parameters, _FINE), axis=1)
    near = np.clip(_FINE[slope.argmax(axis=1), None] + np.linspace(-0.01, 0.02, 31), 0, 1)
    slope = family.log_size(fit.parameters, near + 1e-4) - family.log_size(fit.parameters, near)
    steepest = np.take_along_axis(near, slope.argmax(axis=1)[:, None], axis=1)
    at = np.hstack([steepest + np.array([0, 1e-4]), np.tile([0, 1 - 1e-4, 1], (len(near), 1))])

    def reported(parameters: Floats) -> Floats:
        here, next_to, first, before_last, last = family.log_size(parameters, at).T
        rate, start = np.maximum((next_to - here) / 1e-4, 1e-6), parameters[:, 0]
        lag, capacity = steepest[:, 0] - (here - start) / rate, start + np.exp(parameters[:, 1])
        last_share = (last - before_last) / 1e-4 / rate
        return np.column_stack([np.log(rate), lag, capacity, last - first, last_share])

    values, slopes = with_slopes(reported, fit.parameters)
    return values, np.einsum("gia,gab,gib->gi", slopes, fit.covariance, slopes)
