"""What batches and covariates do to the means' covariance. It follows from the weights alone.

By the Frisch-Waugh-Lovell theorem, their effects b come from the design X and the values, both less
their weighted means within each source. So Cov(b) = noise (X'WX)^+, and a source's mean, less its
average row of X times b, inherits that error. The pseudo-inverse is by eigendecomposition.
"""

import numpy as np

from pkf._core.compiled import Bools, Floats, Ints, slices
from pkf._core.moments._moments import Courses
from pkf._core.moments._strata import Strata

_VALUES_PER_BLOCK = 2**21
_ZERO = 1e-9


class _LinkedStrata:
    """Strata that share no term with the others. Genes with equal weights share a pattern."""

    def __init__(self, strata: Strata, rows: Ints, n: np.ndarray, ratio: Floats | None) -> None:
        own, self.rows = strata.take(rows), rows
        self.sources, source = np.unique(own.source, return_inverse=True)
        self.strata = own._replace(source=source)
        batches = np.unique(own.batch[own.batch >= 0])
        self.n_batches = batches.size
        self.columns = np.append(batches, strata.n_batches + np.arange(own.covariates.shape[1]))
        self.design = np.hstack([own.batch[:, None] == batches, own.covariates])
        weight = np.ascontiguousarray(n[:, rows] * own.precision(ratio))
        as_bytes = weight.view(f"V{weight[0].nbytes}").ravel()
        _, first, self.pattern = np.unique(as_bytes, return_index=True, return_inverse=True)
        self.weight = weight[first]
        runs = slices(first.size, _VALUES_PER_BLOCK // self.design.size)
        solved = zip(*(self._solve(self.weight[run]) for run in runs), strict=True)
        self.directions, self.root_inverse, self.leverage, self.unknown = map(
            np.concatenate, solved
        )

    def _average(self, weight: Floats, sources: Ints) -> Floats:
        """(patterns, sources, columns): the weighted mean of the design's rows in each source."""
        rows = np.flatnonzero(np.isin(self.strata.source, sources))
        own = Strata.plain(np.searchsorted(sources, self.strata.source[rows]), rows)
        weighted = weight[:, None, rows] * self.design[rows].T
        sums = own.totals(weighted.reshape(-1, rows.size)).reshape(len(weight), -1, sources.size)
        total = np.maximum(own.totals(weight[:, rows]), 1e-300)
        return sums.transpose(0, 2, 1) / total[..., None]

    def _solve(self, weight: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """For each pattern of weights: the eigenvectors of X'WX, and 1 / sqrt(eigenvalue) or 0.

        Also each stratum's leverage, and a number that only sources which are linked share.
        """
        average = self._average(weight, np.arange(self.sources.size))
        centred = (self.design - average[:, self.strata.source]) * np.sqrt(weight)[..., None]
        eigenvalues, directions = np.linalg.eigh(centred.transpose(0, 2, 1) @ centred)
        known = eigenvalues > _ZERO * np.maximum(eigenvalues[:, -1:], 1)
        root_inverse = known / np.sqrt(np.where(known, eigenvalues, 1))
        leverage = ((centred @ (directions * root_inverse[:, None])) ** 2).sum(axis=2)
        # Projected onto what cannot be estimated, any generic effects label the linked groups.
        generic = np.sqrt(np.arange(self.columns.size) + np.pi) @ directions * ~known
        unknown = np.einsum("psk,pk->ps", average @ directions, generic)
        return directions, root_inverse, leverage, unknown

    def effects(self, pull: Floats) -> Floats:
        """Solve the normal equations; what they leave open is 0."""
        effects = pull @ self.design
        for run in slices(len(pull), _VALUES_PER_BLOCK // self.columns.size**2):
            pattern = self.pattern[run]
            directions = self.directions[pattern]
            along = (
                np.einsum("gbk,gb->gk", directions, effects[run]) * self.root_inverse[pattern] ** 2
            )
            effects[run] = np.einsum("gbk,gk->gb", directions, along)
        return effects

    def loadings(self, genes: Ints, sources: Ints) -> tuple[Floats, Floats]:
        """How these sources' means depend on the estimated effects, and on the others."""
        patterns, place = np.unique(self.pattern[genes], return_inverse=True)
        distinct, order = np.unique(np.searchsorted(self.sources, sources), return_inverse=True)
        along = self._average(self.weight[patterns], distinct)[:, order] @ self.directions[patterns]
        root_inverse = self.root_inverse[patterns][:, None]
        # Eigenvalues rise, so the directions that cannot be estimated come first.
        open_ = (along * (root_inverse == 0))[
            ..., : np.count_nonzero(root_inverse == 0, axis=2).max()
        ]
        return (along * root_inverse)[place], open_[place]


class Nuisance:
    """The batches and covariates of every gene's weighted least squares."""

    def __init__(self, strata: Strata, n: np.ndarray, between_ratio: Floats | None) -> None:
        self.strata = strata
        joined = np.zeros(strata.source.max() + 1, int)
        self.part_of = joined if strata.covariates.shape[1] else strata.linked()
        self.parts = [
            _LinkedStrata(
                strata, np.flatnonzero(self.part_of[strata.source] == i), n, between_ratio
            )
            for i in range(self.part_of.max() + 1)
        ]

    def effects(self, pull: Floats) -> Floats:
        """(genes, batches + covariates), from the weighted deviations from the sources' means."""
        effects = np.empty((len(pull), self.strata.n_batches + self.strata.covariates.shape[1]))
        for part in self.parts:
            effects[:, part.columns] = part.effects(pull[:, part.rows])
        return effects

    def leverage(self) -> Floats:
        """(genes, strata): the degrees of freedom that the effects take from each."""
        table = np.hstack([part.leverage[part.pattern] for part in self.parts])
        return table[:, np.argsort(np.concatenate([part.rows for part in self.parts]))]

    def n_columns(self, sources: Ints) -> int:
        """How many terms bear on these sources."""
        return sum(self.parts[i].columns.size for i in np.unique(self.part_of[sources]))

    def loadings(self, genes: Ints, sources: Ints) -> tuple[Floats, Floats]:
        """U and V, each (genes, sources, any): Cov(means) gains noise * U U' + between * V V'.

        U is the error of the fitted effects. V is what no fit can remove, such as the mean offset
        of a group's subjects, and `between` is the variance of the offsets.
        """
        found: tuple[list[Floats], list[Floats]] = [], []
        for i in np.unique(self.part_of[sources]):
            own = self.part_of[sources] == i
            for tables, values in zip(
                found, self.parts[i].loadings(genes, sources[own]), strict=True
            ):
                tables.append(np.zeros((genes.size, sources.size, values.shape[2])))
                tables[-1][:, own] = values
        return np.concatenate(found[0], axis=2), np.concatenate(found[1], axis=2)

    def visits(self, genes: Ints, sources: Ints) -> tuple[Floats, Ints]:
        """(patterns, linked sources, batches): the weights; and each gene's pattern."""
        part = self.parts[self.part_of[sources[0]]]
        patterns, place = np.unique(part.pattern[genes], return_inverse=True)
        local = np.searchsorted(part.sources, sources)
        return part.strata.by_visit(part.weight[patterns], local), place

    def offset_squares(self, effects: Floats, level: Floats) -> tuple[Floats, Floats, Floats]:
        """Each gene's squared offsets over its noise; what noise alone gives; and their df.

        `level` is the noise of each (gene, source).
        """
        squares, by_noise, df = np.zeros((3, len(effects)))
        for part in self.parts:
            own = level[:, part.sources]
            noise = own.sum(axis=1) / np.maximum(np.count_nonzero(own, axis=1), 1)
            offsets = effects[:, part.columns[: part.n_batches]]
            of_batches = (part.directions[:, : part.n_batches] ** 2).sum(axis=1)
            squares += (offsets**2).sum(axis=1) / np.where(noise > 0, noise, np.inf)
            by_noise += (of_batches * part.root_inverse**2).sum(axis=1)[part.pattern] * (noise > 0)
            df += (of_batches * (part.root_inverse > 0)).sum(axis=1)[part.pattern] * (noise > 0)
        return squares, by_noise, df.round(6)

    def unlinked(self, present: Bools, source: Ints, courses: Courses) -> Bools:
        """Points that missing values cut off from the largest linked part of their course."""
        unlinked = np.zeros_like(present)
        for points, _ in courses:
            if np.ptp(parts := self.part_of[source[points]]):
                continue  # Each subject is at one time, and their offsets count as noise.
            part = self.parts[parts[0]]
            unknown = part.unknown[:, np.searchsorted(part.sources, source[points])]
            labels = np.where(present[:, points], unknown[part.pattern], np.nan)
            spread = np.fmax.reduce(labels, axis=1) - np.fmin.reduce(labels, axis=1)
            for gene in np.flatnonzero(spread > _ZERO):
                same = np.abs(labels[gene, :, None] - labels[gene]) <= _ZERO
                unlinked[gene, points] = present[gene, points] & ~same[same.sum(axis=1).argmax()]
        return unlinked
