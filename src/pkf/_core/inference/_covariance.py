"""Add what batches, covariates and subjects do to the covariance of the means."""

from typing import NamedTuple

import numpy as np

from pkf._core.compiled import Floats
from pkf._core.inference._constants import FEWEST_BETWEEN_DF
from pkf._core.inference._estimates import Estimates
from pkf._core.moments import Nuisance
from pkf._core.noise import moderated


class Between(NamedTuple):
    """Each gene's variance between batches or subjects, in units of its noise."""

    ratio: Floats
    df: Floats


def between_variance(nuisance: Nuisance, effects: Floats, level: Floats) -> Between | None:
    """The variance of the fitted offsets less what noise gives them, moderated over genes.

    This is the method of moments for a random intercept. `level` is the noise of each (gene,
    source).
    """
    squares, by_noise, df = nuisance.offset_squares(effects, level)
    if df.max() < FEWEST_BETWEEN_DF:
        return None
    per_df = 1 / np.where(df > 0, df, np.inf)
    total, total_df = moderated(squares * per_df, df)
    return Between(np.maximum(total - by_noise * per_df, 0), np.maximum(total_df, 1))


def with_nuisance(
    data: Estimates, fitted: Floats, unfitted: Floats, between: Between | None
) -> Estimates:
    """Add the loadings of `Nuisance.loadings`."""
    parts = [fitted] if data.loadings is None else [data.loadings, fitted]
    if between is not None and unfitted.size:
        parts.append(unfitted * np.sqrt(between.ratio)[:, None, None])
        data = data._replace(n_between=unfitted.shape[2], between_df=between.df)
    return data._replace(loadings=np.concatenate(parts, axis=2) * data.present[..., None])


def with_drift(data: Estimates, independent: Floats, loadings: Floats) -> Estimates:
    """Give the points' noise the correlation diag(independent) + loadings @ loadings.T."""
    shared = np.sqrt(data.spread)[..., None] * loadings
    return data._replace(spread=data.spread * independent, loadings=shared, drifts=True)
