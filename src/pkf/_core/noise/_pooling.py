"""The compiled passes over every (gene, point) that `_moderate.py` needs."""

import numpy as np

from pkf._core.compiled import Floats, Ints, kernel
from pkf._core.noise._constants import FLOORED_BIAS, FLOORED_VAR, LOG_FLOOR, ROUNDING


@kernel
def summarise(
    n: Ints, mean: Floats, var: Floats, first: int, df: Floats, own_var: Floats, totals: Floats
) -> None:
    """Copy the variances of the points from `first` on, with 0 for none, and total each series.

    The rows of `totals` become: the mean over time; the share of the variance over time that is
    not noise, or -1 if there is none; the pooled variance; and its degrees of freedom.
    """
    for gene in range(len(own_var)):
        points = replicates = centre = squares = pooled = pooled_df = 0.0
        for p in range(own_var.shape[1]):
            column = np.uint64(first + p)
            value, spread = mean[gene, column], var[gene, column]
            own_var[gene, p] = spread = spread if spread > (ROUNDING * value) ** 2 else 0.0
            pooled, pooled_df = pooled + df[gene, p] * spread, pooled_df + df[gene, p]
            points, replicates = points + (n[gene, column] > 0), replicates + n[gene, column]
            centre += value if n[gene, column] > 0 else 0.0
        centre /= max(points, 1.0)
        for p in range(own_var.shape[1]):
            column = np.uint64(first + p)
            squares += (mean[gene, column] - centre) ** 2 if n[gene, column] > 0 else 0.0
        pooled = pooled / pooled_df if pooled_df > 0 else 0.0
        signal = -1.0
        if squares > points * (ROUNDING * centre) ** 2:
            signal = max(1 - pooled * (points - 1) * points / (replicates * squares), 0.0)
        totals[0, gene], totals[1, gene] = centre, signal
        totals[2, gene], totals[3, gene] = pooled, pooled_df


@kernel
def likely_means(
    mean: Floats,
    first: int,
    centre: Floats,
    signal: Floats,
    origin: float,
    floor: float,
    out: Floats,
) -> None:
    """Each mean, shrunk to its series' centre, as a distance from the trend's origin.

    Shrinking keeps a point that is low by chance from looking precise.
    """
    for gene in range(len(out)):
        share = max(signal[gene], 0.0)
        for p in range(out.shape[1]):
            step = mean[gene, np.uint64(first + p)] - centre[gene]
            out[gene, p] = max(
                centre[gene] - origin + (share * step if step == step else 0.0), floor
            )


@kernel
def pool_relative(var: Floats, df: Floats, shape: Floats, pooled: Floats) -> None:
    """Each gene's df-weighted sum of var / shape."""
    for gene in range(len(var)):
        total = 0.0
        for p in range(var.shape[1]):
            total += df[gene, p] * var[gene, p] / shape[gene, p]
        pooled[gene] = total


@kernel
def regress_within(
    var: Floats,
    df: Floats,
    pooled: Floats,
    log_var: Floats,
    log_shape: Floats,
    bias: Floats,
    sampling_var: Floats,
    kind: Ints,
    totals: Floats,
) -> None:
    """Total x = `log_shape` and y = `log_var` less its bias, over a gene's points with a variance.

    The rows of `totals` become: the count; the means of x and y; their centred sums xx, xy and
    yy; and the yy that sampling alone would give. `kind` indexes `bias` and `sampling_var`.
    """
    for gene in range(len(var)):
        count = sum_x = sum_y = xx = xy = yy = by_sampling = 0.0
        floor = np.log(pooled[gene] + 1e-300) + LOG_FLOOR
        for p in range(var.shape[1]):
            used, which = np.float64(var[gene, p] > 0), np.uint64(kind[gene, p])
            x, y, pair = log_shape[gene, p], log_var[gene, p], df[gene, p] <= 1
            y = max(y, floor + min(x, 0.0)) - FLOORED_BIAS if pair else y - bias[which]
            x, y = used * x, used * y
            count, sum_x, sum_y = count + used, sum_x + x, sum_y + y
            xx, xy, yy = xx + x * x, xy + x * y, yy + y * y
            by_sampling += used * (FLOORED_VAR if pair else sampling_var[which])
        share = 1 / max(count, 1.0)
        totals[0, gene], totals[1, gene], totals[2, gene] = count, sum_x * share, sum_y * share
        totals[3, gene] = xx - sum_x * sum_x * share
        totals[4, gene] = xy - sum_x * sum_y * share
        totals[5, gene] = yy - sum_y * sum_y * share
        totals[6, gene] = by_sampling * (1 - share)


@kernel
def squeeze_points(
    n: Ints,
    first: int,
    var: Floats,
    df: Floats,
    shape: Floats,
    level: Floats,
    prior_df: float,
    scale: float,
    out: Floats,
) -> None:
    """Each point's posterior variance; NaN where it is missing.

    Squeezing lowers the average, so each series is scaled back to pool to its level.
    """
    for gene in range(len(var)):
        pooled = pooled_df = 0.0
        pull = prior_df * scale * level[gene]
        for p in range(var.shape[1]):
            relative = (df[gene, p] * var[gene, p] / shape[gene, p] + pull) / (
                df[gene, p] + prior_df
            )
            pooled, pooled_df = pooled + df[gene, p] * relative, pooled_df + df[gene, p]
            out[gene, p] = relative
        back = level[gene] * pooled_df / pooled if pooled > 0 else 0.0
        for p in range(var.shape[1]):
            relative = out[gene, p] * back if df[gene, p] > 0 else level[gene]
            out[gene, p] = (
                relative * shape[gene, p] if n[gene, np.uint64(first + p)] > 0 else np.nan
            )
