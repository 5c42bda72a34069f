"""Additive batch offsets, fitted per gene by least squares from the moments of strata."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from pkf._core.compiled import Bools, Floats, Ints, slices
from pkf._core.moments._moments import Courses, Moments
from pkf._core.moments._reduce import empty_moments, merge_into

_VALUES_PER_BLOCK = 2**21
_ZERO = 1e-9


class Strata(NamedTuple):
    """The source and the batch of each stratum, sorted by source."""

    source: Ints
    batch: Ints

    @property
    def shape(self) -> tuple[int, int]:
        """How many sources and batches there are."""
        return int(self.source.max()) + 1, int(self.batch.max()) + 1

    def table(self, values: np.ndarray) -> Floats:
        """Spread (genes, strata) values over a (genes, sources, batches) array of zeros."""
        table = np.zeros((len(values), *self.shape))
        table[:, self.source, self.batch] = values
        return table

    def blocks(self, n_genes: int) -> list[slice]:
        """Runs of genes whose tables are of a modest size."""
        return slices(n_genes, _VALUES_PER_BLOCK // (max(self.shape) * self.shape[1]))


class Corrected(NamedTuple):
    """Moments of sources, with the batches' offsets taken out."""

    moments: Moments
    df: Floats
    """(genes, sources): what is left of n - 1 after fitting the offsets."""
    offsets: Floats
    """(genes, batches): they sum to zero over batches that share sources."""
    unknown: Floats
    """(genes, sources): sources with different values here cannot be compared."""


class _Geometry(NamedTuple):
    """What follows from a gene's replicate counts alone."""

    share: Floats
    """(genes, sources, batches): each batch's share of a source's replicates."""
    root: Floats
    """(genes, batches, batches): root @ root.T is the offsets' covariance, per unit of noise."""
    unknown: Floats


def link_sources(strata: Strata) -> Ints:
    """Number the groups of sources that chains of shared batches join."""
    from scipy.sparse.csgraph import connected_components

    n_sources, n_batches = strata.shape
    edges = (np.ones(strata.source.size), (strata.source, n_sources + strata.batch))
    graph = sparse.coo_array(edges, shape=(n_sources + n_batches,) * 2)
    return connected_components(graph, directed=False)[1][:n_sources]


def _geometry(n: Ints, strata: Strata) -> _Geometry:
    patterns, pattern_of = np.unique(n, axis=0, return_inverse=True)
    counts = strata.table(patterns)
    share = counts / np.maximum(counts.sum(axis=2, keepdims=True), 1)
    information = -counts.transpose(0, 2, 1) @ share
    diagonal = np.arange(strata.shape[1])
    information[:, diagonal, diagonal] += counts.sum(axis=1)
    strength, directions = np.linalg.eigh(information)
    known = strength > _ZERO * np.maximum(strength[:, -1:], 1)
    root = directions * (known / np.sqrt(np.where(known, strength, 1)))[:, None, :]
    # Projected onto what cannot be estimated, any generic offsets label the linked groups.
    null = directions * ~known[:, None, :]
    generic = np.sqrt(diagonal + np.pi)
    unknown = np.einsum("psb,pb->ps", share, np.einsum("pbk,pk->pb", null, generic @ null))
    return _Geometry(*(array[pattern_of.ravel()] for array in (share, root, unknown)))


def offset_loadings(n: Ints, strata: Strata) -> Floats:
    """U, of shape (genes, sources, batches): fitting offsets adds noise * U U' to Cov(means)."""
    geometry = _geometry(n, strata)
    return geometry.share @ geometry.root


def remove_offsets(by_stratum: Moments, strata: Strata) -> Corrected:
    """Fit mean = source + batch for each gene."""
    n_genes, (n_sources, n_batches) = len(by_stratum.n), strata.shape
    raw = empty_moments(n_genes, n_sources)
    merge_into(raw, by_stratum, strata.source)
    offsets = np.empty((n_genes, n_batches))
    df, unknown = np.empty_like(raw.mean), np.empty_like(raw.mean)
    for genes in strata.blocks(n_genes):
        n = by_stratum.n[genes]
        share, root, unknown[genes] = _geometry(n, strata)
        deviation = np.where(n > 0, by_stratum.mean[genes] - raw.mean[genes][:, strata.source], 0)
        pull = strata.table(n * deviation).sum(axis=1)
        offsets[genes] = np.einsum("gbk,gk->gb", root, np.einsum("gbk,gb->gk", root, pull))
        leverage = np.einsum("gsb,gb->gs", share, (root**2).sum(axis=2))
        leverage -= ((share @ root) ** 2).sum(axis=2)
        df[genes] = raw.n[genes] * (1 - leverage) - 1
    df[df < 1e-6] = 0

    shifted = by_stratum._replace(mean=by_stratum.mean - offsets.take(strata.batch, axis=1))
    moments = empty_moments(n_genes, n_sources)
    merge_into(moments, shifted, strata.source)
    moments.var[:] *= (moments.n - 1) / np.where(df > 0, df, np.nan)
    return Corrected(moments, df, offsets, unknown)


def unlinked_points(present: Bools, unknown: Floats, courses: Courses) -> Bools:
    """Points that a gene's missing values cut off from the largest linked part of their course."""
    unlinked = np.zeros_like(present)
    for course in courses:
        labels = np.where(present[:, course.points], unknown[:, course.points], np.nan)
        spread = np.fmax.reduce(labels, axis=1) - np.fmin.reduce(labels, axis=1)
        for gene in np.flatnonzero(spread > _ZERO):
            same = np.abs(labels[gene, :, None] - labels[gene]) <= _ZERO
            main = same[same.sum(axis=1).argmax()]
            unlinked[gene, course.points] = present[gene, course.points] & ~main
    return unlinked
