"""Add what batches, covariates and subjects do to the covariance of the means."""

from typing import NamedTuple

import numpy as np

from pkf._core.compiled import Floats
from pkf._core.inference._constants import FEWEST_BETWEEN_DF
from pkf._core.inference._estimates import Estimates
from pkf._core.moments import OffsetSquares
from pkf._core.noise import moderated


class Between(NamedTuple):
    """Each gene's variance between batches or subjects, in units of its noise."""

    ratio: Floats
    """(genes, groupings)."""
    df: Floats


def between_variance(offsets: OffsetSquares, mean: Floats) -> Between | None:
    """The variance of the fitted offsets less what noise gives them, moderated over genes.

    This is the method of moments for random intercepts, from the finest grouping to the coarsest.
    The prior follows the genes' `mean`, since low counts have more noise beside the same offsets.
    """
    squares, by_noise, df, by_variance = offsets
    ratio, fewest_df = np.zeros_like(squares), np.full(mean.size, np.inf)
    random = np.flatnonzero(df.max(axis=1) >= FEWEST_BETWEEN_DF)
    for k in random[::-1]:
        per_df = 1 / np.where(df[k] > 0, df[k], np.inf)
        total, total_df = moderated(squares[k] * per_df, df[k], mean)
        explained = (by_noise[k] + (by_variance[k] * ratio).sum(axis=0)) * per_df
        ratio[k] = np.maximum(total - explained, 0) / np.where(
            df[k] > 0, by_variance[k, k] * per_df, 1
        )
        fewest_df = np.minimum(fewest_df, np.maximum(total_df, 1))
    return Between(ratio.T, fewest_df) if random.size else None


def with_nuisance(data: Estimates, loadings: list[Floats], between: Between | None) -> Estimates:
    """Add those of `Nuisance.loadings`."""
    fitted, *unfitted = loadings
    parts = [fitted] if data.loadings is None else [data.loadings, fitted]
    if between is not None and (n_between := sum(each.shape[2] for each in unfitted)):
        scales = np.sqrt(between.ratio.T)[..., None, None]
        parts += [each * scale for each, scale in zip(unfitted, scales, strict=True)]
        data = data._replace(n_between=n_between, between_df=between.df)
    return data._replace(loadings=np.concatenate(parts, axis=2) * data.present[..., None])


def with_drift(data: Estimates, independent: Floats, loadings: Floats) -> Estimates:
    """Give the points' noise the correlation diag(independent) + loadings @ loadings.T."""
    shared = np.sqrt(data.spread)[..., None] * loadings
    return data._replace(spread=data.spread * independent, loadings=shared, drifts=True)
