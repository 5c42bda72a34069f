"""Whether a result hangs on one outlying value.

If one of a point's n replicates is to blame for their sum of squares S, the others' mean lies
sqrt(S / (n (n - 1))) from the mean of all. So the most that one value can have done is known from
the moments. That much is undone at the point whose replicates disagree most, and the series is
tested again. A point with a single value may be wrong by any amount.
"""

import numpy as np
from scipy import special

from pkf._core.compiled import Floats, row_sums
from pkf._core.inference import Estimates
from pkf._core.moments import LARGEST_VALUE
from pkf._core.responses._constants import OUTLYING


def reach_of_outliers(n: Floats, var: Floats, df: Floats, shape: Floats) -> Floats:
    """(genes, points): how far one outlying value may have moved each mean; 0 if none is outlying.

    A point is outlying if its variance is far above the gene's others, by an F test.
    """
    squares = np.nan_to_num(var) * df / shape
    other_df = row_sums(df)[:, None] - df
    others = (row_sums(squares)[:, None] - squares) / np.maximum(other_df, 1e-9)
    reach = np.where(n == 1, LARGEST_VALUE, 0.0)
    # Only a ratio this large can pass, and the test is slow.
    large = (df > 0) & (other_df > 0) & (squares > 4 * others * df) & (n > 1)
    ratio = squares[large] / df[large] / np.maximum(others[large], 1e-300)
    is_outlying = special.fdtrc(df[large], other_df[large], ratio) < OUTLYING
    reach[large] = np.sqrt(var[large] / n[large]) * is_outlying
    return reach


def without_outlier(data: Estimates, reach: Floats, offset: bool) -> Estimates:
    """Move the one point that gains most by it towards the others, by up to its `reach`."""
    weight = data.present / np.where(data.present, data.spread, 1)
    total, others = row_sums(data.mean, weight)[:, None], row_sums(weight)[:, None] - weight
    gap = data.mean - offset * (total - data.mean * weight) / np.maximum(others, 1e-300)
    step = np.clip(gap, -reach, reach) * data.present
    gain = weight * step * (2 * gap - step)
    chosen = np.arange(gain.shape[1]) == gain.argmax(axis=1)[:, None]
    return data._replace(mean=data.mean - step * chosen)
