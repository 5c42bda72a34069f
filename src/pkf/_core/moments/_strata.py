"""The rows of the linear model: replicates, or groups of replicates that are all alike."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from pkf._core.compiled import Floats, Ints


class Strata(NamedTuple):
    """Each array has an entry for each stratum."""

    source: Ints
    batch: Ints
    """-1 throughout if there are no batches."""
    covariates: Floats
    """(strata, columns), centred and scaled."""
    quality: Floats
    """A factor on the precision that all genes share."""
    size: Floats
    """Cells, or sequencing depth, relative to the typical stratum's."""
    share: Floats
    """For how many replicates a single one counts; under 1 if it has a low weight."""

    @classmethod
    def plain(cls, source: Ints, batch: Ints) -> "Strata":
        """Strata of equal standing, without covariates."""
        ones = np.broadcast_to(1.0, source.shape)
        return cls(source, batch, np.empty((source.size, 0)), ones, ones, ones)

    @property
    def n_batches(self) -> int:
        """0 if there are none."""
        return int(self.batch.max()) + 1

    @property
    def has_nuisance(self) -> bool:
        """Whether anything is fitted beside the sources' means."""
        return self.n_batches + self.covariates.shape[1] > 0

    def take(self, rows: Ints) -> "Strata":
        """Some of the strata."""
        return Strata._make(array[rows] for array in self)

    def precision(self, between_ratio: Floats | None) -> Floats:
        """(genes or 1, strata), where a variance is that between samples plus one of sampling.

        `between_ratio` is the first over the second, at the typical size.
        """
        if between_ratio is None:
            return self.quality[None]
        ratio = between_ratio[:, None]
        return self.quality * (ratio + 1) / (ratio + 1 / self.size)

    def totals(self, values: np.ndarray) -> Floats:
        """Sum (genes, strata) values within each source."""
        rows = np.arange(self.source.size)
        return values @ sparse.csc_array((np.ones(rows.size), (rows, self.source)))

    def by_visit(self, values: Floats, sources: Ints) -> Floats:
        """Sum (genes, strata) values into (genes, these sources, the batches that they have)."""
        rows = np.flatnonzero(np.isin(self.source, sources))
        order = np.argsort(sources)
        visit = order[np.searchsorted(sources[order], self.source[rows])]
        batches, batch = np.unique(self.batch[rows], return_inverse=True)
        table = np.zeros((len(values), sources.size, batches.size))
        np.add.at(table.transpose(1, 2, 0), (visit, batch), values[:, rows].T)
        return table

    def shifts(self, effects: Floats) -> Floats:
        """(genes, strata): what batches' offsets and covariates' slopes add to each."""
        shifts = effects[:, self.n_batches :] @ self.covariates.T
        return shifts + effects[:, self.batch] if self.n_batches else shifts

    def linked(self) -> Ints:
        """For each source, the number of the group that chains of shared batches join it to."""
        from scipy.sparse.csgraph import connected_components

        n_sources = int(self.source.max()) + 1
        edges = (np.ones(self.source.size), (self.source, n_sources + self.batch))
        graph = sparse.coo_array(edges, shape=(n_sources + self.n_batches,) * 2)
        return connected_components(graph, directed=False)[1][:n_sources]
