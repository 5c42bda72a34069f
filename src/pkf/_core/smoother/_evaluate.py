"""Evaluate smoothed paths from what `tl.smooth` stores, for the tool and for its getter."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from pkf._core.compiled import Floats, Ints
from pkf._core.moments import gene_means
from pkf._core.smoother._constants import FEWEST_DF, FIRM_DF
from pkf._core.smoother._mixture import Observed, Prior, Weighed, posterior

NORMAL_95 = 1.959964


def widening_for(replicate_df: Floats) -> Floats:
    """The factor on a variance that turns a normal 95% interval into Student's.

    Only a gene's own replicates count here. Other genes come from the same samples, so they
    cannot show whether those happen to agree better than new samples would.
    """
    return (special.stdtrit(np.maximum(replicate_df, FEWEST_DF), 0.975) / NORMAL_95) ** 2


def noisy_rows(data: Observed) -> Ints:
    """The series that are smoothed. The others are constant (noise 0) or have no result (NaN)."""
    return np.flatnonzero((data.noise > 0).any(axis=1))


def evaluate(
    data: Observed,
    prior: Prior | None,
    widening: Floats,
    times: Floats,
    n_jobs: int | None = None,
    known: Sequence[Weighed] = (),
) -> tuple[Floats, Floats]:
    """The mean and variance of every series of one condition at these times."""
    mean, var = np.full((2, len(data.mean), times.size), np.nan)
    constant = (data.noise == 0).any(axis=1)
    mean[constant], var[constant] = np.fmax.reduce(data.mean[constant], axis=1)[:, None], 0.0
    if prior is not None and (rows := noisy_rows(data)).size:
        mean[rows], var[rows] = posterior(data.take(rows), prior, times, n_jobs, known)
    return mean, var * widening[:, None]


def unreplicated_df(mean: Floats, noise: Floats, df: Floats) -> Floats:
    """The degrees of freedom of a noise that no replicates show: (variance over noise) squared.

    With few, a large response would be explained away as a large noise. So the further a series
    moves beyond its expected noise, the more firmly that noise is held.
    """
    spread = gene_means((mean - gene_means(mean)[:, None]) ** 2)
    return np.clip((spread / gene_means(noise)) ** 2, df, FIRM_DF)
