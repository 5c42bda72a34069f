"""The rows of the linear model: replicates, or groups of replicates that are all alike."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from pkf._core.compiled import Floats, Ints


class Strata(NamedTuple):
    """Each array has an entry for each stratum."""

    source: Ints
    batch: Ints
    """-1 throughout if there are no batches. Of several groupings, the one that is followed over
    time most finely, such as visits."""
    covariates: Floats
    """(strata, columns), centred and scaled."""
    quality: Floats
    """A factor on the precision that all genes share."""
    size: Floats
    """Cells, or sequencing depth, relative to the typical stratum's."""
    share: Floats
    """For how many replicates a single one counts; under 1 if it has a low weight."""
    other_batches: Ints | None = None
    """(strata, further groupings). No two groupings use the same number."""
    sample: Ints | None = None
    """Only if some samples were measured in several batches. The parts of one have its number, and
    their shares add up to 1."""
    group: Ints | None = None
    """Only if there are groups, such as cell types, each with its own batches and slopes."""

    @classmethod
    def plain(cls, source: Ints, batch: Ints) -> "Strata":
        """Strata of equal standing, without covariates."""
        ones = np.broadcast_to(1.0, source.shape)
        return cls(source, batch, np.empty((source.size, 0)), ones, ones, ones)

    @property
    def n_batches(self) -> int:
        """0 if there are none."""
        return int(self.groupings.max()) + 1

    @property
    def groupings(self) -> Ints:
        """(groupings, strata): every batch that each belongs to."""
        others = () if self.other_batches is None else self.other_batches.T
        return np.array([self.batch, *others])

    @property
    def counts(self) -> Ints:
        """How many replicates each source has."""
        rows = slice(None) if self.sample is None else np.unique(self.sample, return_index=True)[1]
        return np.bincount(self.source[rows])

    @property
    def n_groups(self) -> int:
        """1 if there are none."""
        return 1 if self.group is None else int(self.group.max()) + 1

    def columns(self, n_batches: int) -> Ints:
        """Where the batches and slopes of these strata, of one group, lie among all the effects."""
        n_slopes, group = self.covariates.shape[1], 0 if self.group is None else self.group[0]
        slopes = n_batches + group * n_slopes + np.arange(n_slopes)
        return np.append(np.unique(self.groupings[self.groupings >= 0]), slopes)

    def by_group(self) -> Iterator[tuple[Any, Any, "Strata"]]:
        """Each group's rows and sources, and its strata as if there were no others."""
        if self.group is None:
            yield slice(None), slice(None), self
            return
        for group in range(self.n_groups):
            own = self.take(rows := np.flatnonzero(self.group == group))
            sources, source = np.unique(own.source, return_inverse=True)
            batches = np.unique(own.groupings, return_inverse=True)[1].reshape(own.groupings.shape)
            own = own.with_groupings(list(batches)) if self.n_batches else own
            yield rows, sources, own._replace(source=source, group=None)

    def with_groupings(self, groupings: Sequence[Ints]) -> "Strata":
        """With these for its batches."""
        others = np.column_stack(groupings[1:]) if len(groupings) > 1 else None
        return self._replace(batch=groupings[0], other_batches=others)

    @property
    def has_nuisance(self) -> bool:
        """Whether anything is fitted beside the sources' means."""
        return self.n_batches + self.covariates.shape[1] > 0

    def take(self, rows: Ints) -> "Strata":
        """Some of the strata."""
        return Strata._make(x if x is None else x[rows] for x in self)

    def precision(self, between_ratio: Floats | None) -> Floats:
        """(genes or 1, strata), where a variance is that between samples plus one of sampling.

        `between_ratio` is the first over the second, at the typical size. Where that is too simple,
        as for counts, it can be a table of (genes, strata) precisions instead.
        """
        if between_ratio is None:
            return self.quality[None]
        if between_ratio.ndim == 2:
            return self.quality * between_ratio
        ratio = between_ratio[:, None]
        return self.quality * (ratio + 1) / (ratio + 1 / self.size)

    def totals(self, values: np.ndarray) -> Floats:
        """Sum (genes, strata) values within each source."""
        rows = np.arange(self.source.size)
        return values @ sparse.csc_array((np.ones(rows.size), (rows, self.source)))

    def over_samples(self, values: np.ndarray) -> np.ndarray:
        """Give each part of a sample, along the last axis, the sum over all its parts."""
        if self.sample is None:
            return values
        rows = values.reshape(-1, self.sample.size)
        sums = self._replace(source=self.sample).totals(rows)
        return sums[:, self.sample].reshape(values.shape)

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
        slopes, shifts = effects[:, self.n_batches :], np.empty((len(effects), self.source.size))
        for group, own in enumerate(np.hsplit(slopes, self.n_groups)):
            rows = slice(None) if self.group is None else self.group == group
            shifts[:, rows] = own @ self.covariates[rows].T
        return (
            shifts + sum(effects[:, batch] for batch in self.groupings)
            if self.n_batches
            else shifts
        )

    def linked(self) -> Ints:
        """For each source, the number of the group that chains of shared batches join it to."""
        from scipy.sparse.csgraph import connected_components

        n_sources = int(self.source.max()) + 1
        source, batch = (x.ravel() for x in np.broadcast_arrays(self.source, self.groupings))
        edges = (np.ones(source.size), (source, n_sources + batch))
        graph = sparse.coo_array(edges, shape=(n_sources + self.n_batches,) * 2)
        return connected_components(graph, directed=False)[1][:n_sources]
