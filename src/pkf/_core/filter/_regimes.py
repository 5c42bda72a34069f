"""How noisy a point is, compared with what is usual at its level of expression."""

import numpy as np

from pkf._core.compiled import Floats
from pkf._core.noise import fit_trend

# Bit 0 of a code is an inaccurate model, and bit 1 noisy data: the paper's cases A to D.
REGIMES = ("accurate, reliable", "inaccurate, reliable", "accurate, noisy", "inaccurate, noisy")


def noise_ratio(data_mean: Floats, data_var: Floats) -> Floats:
    """One condition's V(Z) over that of genes with the same mean; NaN where it has none.

    With too few genes for a trend, the reference is the gene's own geometric mean over time.
    """
    ratio = np.full(data_var.shape, np.nan)
    genes = (data_var > 0).any(axis=1)
    mean, log_var = data_mean[genes], np.log(data_var[genes])
    own = np.nanmean(log_var, axis=1)
    trend = fit_trend(np.nanmean(mean, axis=1), own)
    ratio[genes] = np.exp(log_var - (own[:, None] if trend is None else trend(mean)))
    return ratio
