"""The passes over every (gene, point) that moderating variances needs. `_variance` directs them."""

import numpy as np

from pkf.core._jit import kernel
from pkf.core._types import Floats, Ints

# A standard deviation this small a share of the mean is rounding error, not noise.
ROUNDING = 1e-14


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
def relative_variances(
    var: Floats, df: Floats, shape: Floats, ratio: Floats, pooled: Floats
) -> None:
    """`ratio` is var / shape, or 1 where var is 0; `pooled` is its df-weighted sum."""
    for gene in range(len(var)):
        total = 0.0
        for p in range(var.shape[1]):
            relative = var[gene, p] / shape[gene, p]
            ratio[gene, p] = relative if relative > 0 else 1.0
            total += df[gene, p] * relative
        pooled[gene] = total


@kernel
def spread_within(
    var: Floats, log_ratio: Floats, bias: Floats, sampling_var: Floats, kind: Ints, totals: Floats
) -> None:
    """Over each gene's points with a variance, less their `bias`.

    The rows of `totals` become: the count, mean and sum of squared deviations of `log_ratio`, and
    the sum of squares that sampling alone would give. `kind` indexes `bias` and `sampling_var`.
    """
    for gene in range(len(var)):
        count = total = squares = by_sampling = 0.0
        for p in range(var.shape[1]):
            used, which = np.float64(var[gene, p] > 0), np.uint64(kind[gene, p])
            value = used * (log_ratio[gene, p] - bias[which])
            count, total, squares = count + used, total + value, squares + value * value
            by_sampling += used * sampling_var[which]
        share = 1 / max(count, 1.0)
        totals[0, gene], totals[1, gene] = count, total * share
        totals[2, gene], totals[3, gene] = (
            squares - total * total * share,
            by_sampling * (1 - share),
        )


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
