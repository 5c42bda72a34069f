"""What batches and covariates do to the means' covariance. It follows from the weights alone.

By the Frisch-Waugh-Lovell theorem, their effects b come from the design X and the values, both less
their weighted means within each source. So Cov(b) = noise (X'WX)^+, and a source's mean, less its
average row of X times b, inherits that error. The pseudo-inverse is by eigendecomposition.

What no fit can remove, such as the mean offset of a group's subjects, counts as random. Each
grouping has a variance, which is estimated from sequential sums of squares (Henderson 1953, method
3).
"""

from typing import Any, NamedTuple

import numpy as np

from pkf._core.compiled import Bools, Floats, Ints, slices
from pkf._core.moments._moments import Courses
from pkf._core.moments._strata import Strata

_VALUES_PER_BLOCK = 2**21
_ZERO = 1e-9
# Numerical. A covariate that is constant within batches is stretched by this factor, so that the
# least-norm solution gives it, and not the batches, all that it can explain.
_STRETCH = 30.0


class OffsetSquares(NamedTuple):
    """(groupings, genes), from the coarsest grouping on, in units of each gene's noise."""

    squares: Floats
    """Of a grouping's fitted offsets, beyond what covariates and coarser groupings explain."""
    by_noise: Floats
    """What noise alone gives."""
    df: Floats
    by_variance: Floats
    """(groupings, groupings, genes): what a unit of the second one's variance gives."""


class _LinkedStrata:
    """Strata that share no term with the others. Genes with equal weights share a pattern."""

    def __init__(self, strata: Strata, rows: Ints, n: np.ndarray, ratio: Floats | None) -> None:
        """Build the design of these rows, and solve it for each pattern."""
        own, self.rows = strata.take(rows), rows
        self.sources, source = np.unique(own.source, return_inverse=True)
        self.strata = own._replace(source=source)
        batches = np.unique(own.groupings[own.groupings >= 0])
        coarse_first = np.argsort([np.unique(x).size for x in strata.groupings], kind="stable")
        members = np.array([own.groupings[k][:, None] == batches for k in coarse_first])
        self.columns = own.columns(strata.n_batches)
        self.stretch: Floats = np.append(np.ones(batches.size), _STRETCH ** between_batches(own))
        self.design: Floats = np.hstack([members.any(axis=0), own.covariates], dtype=float)
        self.design *= self.stretch
        in_grouping = np.pad(members.any(axis=1), ((0, 0), (0, own.covariates.shape[1])))
        self.blocks = np.array([~in_grouping.any(axis=0), *in_grouping])
        """Which columns are covariates, and which belong to each grouping."""
        self.complete = self._solve(own.share[None])
        weight = np.ascontiguousarray(n[:, rows] * strata.precision(ratio)[:, rows])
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
        deviations = self.design - average[:, self.strata.source]
        centred = deviations * np.sqrt(weight)[..., None]
        eigenvalues, directions = np.linalg.eigh(centred.transpose(0, 2, 1) @ centred)
        known = eigenvalues > _ZERO * np.maximum(eigenvalues[:, -1:], 1)
        root_inverse = known / np.sqrt(np.where(known, eigenvalues, 1))
        if self.strata.sample is not None:
            of_samples = self.strata.over_samples(deviations.transpose(0, 2, 1) * self.strata.share)
            centred = of_samples.transpose(0, 2, 1) * np.sqrt(weight)[..., None]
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
        return effects * self.stretch

    def loadings(self, genes: Ints, sources: Ints) -> list[Floats]:
        """As `Nuisance.loadings`, for sources of this part."""
        patterns, place = np.unique(self.pattern[genes], return_inverse=True)
        distinct, order = np.unique(np.searchsorted(self.sources, sources), return_inverse=True)
        along = self._average(self.weight[patterns], distinct)[:, order] @ self.directions[patterns]
        root_inverse = self.root_inverse[patterns][:, None]
        # Eigenvalues rise, so the directions that cannot be estimated come first.
        n_open = np.count_nonzero(root_inverse == 0, axis=2).max()
        open_ = (along * (root_inverse == 0))[..., :n_open]
        roots: Any = (
            np.linalg.qr(self.directions[patterns, :, :n_open][:, x], "r") for x in self.blocks[1:]
        )
        unfitted = (open_ @ root.transpose(0, 2, 1) for root in roots)
        return [each[place] for each in (along * root_inverse, *unfitted)]

    def offset_squares(self, effects: Floats) -> OffsetSquares:
        """Divide the effects' sum of squares among the blocks, each taking what it spans."""
        directions, root_inverse = self.complete[0][0], self.complete[1][0]
        left = directions[:, root_inverse > 0]
        effects, squares, shares, felt = effects / self.stretch, [], [], []
        for block in self.blocks[:-1]:
            strength, turn = np.linalg.eigh(left[block].T @ left[block])
            own, left = left @ turn[:, strength > _ZERO], left @ turn[:, strength <= _ZERO]
            squares.append(((effects @ own) ** 2).sum(axis=1))
            shares.append(((own.T @ self.directions) ** 2).sum(axis=1))
            felt.append(self.blocks[1:] @ (own**2).sum(axis=1) / max(own.shape[1], 1))
        squares.append((effects**2).sum(axis=1) - sum(squares))
        shares.append(1 - sum(shares))
        felt.append(self.blocks[1:] @ (left**2).sum(axis=1) / max(left.shape[1], 1))
        by_noise, df = (
            (np.array(shares[1:]) * x).sum(axis=2)[:, self.pattern]
            for x in (self.root_inverse**2, self.root_inverse > 0)
        )
        by_variance = np.array(felt[1:])[..., None] * df[:, None]
        return OffsetSquares(np.array(squares[1:]), by_noise, df, by_variance)


def between_batches(strata: Strata) -> Bools:
    """Which covariates are constant within each batch of some grouping, as sex is in subjects."""
    constant = np.zeros(strata.covariates.shape[1], bool)
    for batch in strata.groupings if strata.n_batches else ():
        _, first, place = np.unique(batch, return_index=True, return_inverse=True)
        constant |= (np.abs(strata.covariates - strata.covariates[first[place]]) < _ZERO).all(
            axis=0
        )
    return constant


class Nuisance:
    """The batches and covariates of every gene's weighted least squares."""

    def __init__(self, strata: Strata, n: np.ndarray, between_ratio: Floats | None) -> None:
        self.strata = strata
        joined = np.zeros(strata.source.max() + 1, int)
        joined[strata.source] = 0 if strata.group is None else strata.group
        self.part_of = joined if strata.covariates.shape[1] else strata.linked()
        self.parts = [
            _LinkedStrata(
                strata, np.flatnonzero(self.part_of[strata.source] == i), n, between_ratio
            )
            for i in range(self.part_of.max() + 1)
        ]

    def effects(self, pull: Floats) -> Floats:
        """(genes, batches + covariates), from the weighted deviations from the sources' means."""
        effects = np.zeros(
            (
                len(pull),
                self.strata.n_batches + self.strata.n_groups * self.strata.covariates.shape[1],
            )
        )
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

    def loadings(self, genes: Ints, sources: Ints) -> list[Floats]:
        """U, and V for each grouping: Cov(means) gains noise * U U' + between * V V'.

        Each is (genes, sources, any). U is the error of the fitted effects. V is what no fit can
        remove, and `between` is the variance of that grouping's offsets.
        """
        found = []
        for i in np.unique(self.part_of[sources]):
            own = self.part_of[sources] == i
            spread_out = np.maximum(np.cumsum(own) - 1, 0)
            tables = self.parts[i].loadings(genes, sources[own])
            found.append([table[:, spread_out] * own[:, None] for table in tables])
        return [np.concatenate(tables, axis=2) for tables in zip(*found, strict=True)]

    def visits(self, genes: Ints, sources: Ints) -> tuple[Floats, Ints]:
        """(patterns, linked sources, batches): the weights; and each gene's pattern."""
        part = self.parts[self.part_of[sources[0]]]
        patterns, place = np.unique(part.pattern[genes], return_inverse=True)
        local = np.searchsorted(part.sources, sources)
        return part.strata.by_visit(part.weight[patterns], local), place

    def offset_squares(self, effects: Floats, level: Floats, sources: Ints) -> OffsetSquares:
        """Of the batches of these sources. `level` is the noise of each (gene, source)."""
        found = []
        for part in (self.parts[i] for i in np.unique(self.part_of[sources])):
            own = level[:, part.sources]
            noise = own.sum(axis=1) / np.maximum(np.count_nonzero(own, axis=1), 1)
            unit = np.sqrt(np.where(noise > 0, noise, np.inf))[:, None]
            found.append(
                [x * (noise > 0) for x in part.offset_squares(effects[:, part.columns] / unit)]
            )
        total = OffsetSquares._make(map(sum, zip(*found, strict=True)))
        return total._replace(df=total.df.round(6))

    def unlinked(self, present: Bools, source: Ints, courses: Courses) -> Bools:
        """Points that missing values cut off from the largest linked part of their course."""
        unlinked = np.zeros_like(present)
        for points, _ in courses:
            parts = self.part_of[source[points]]
            part = self.parts[parts[0]]
            places = np.searchsorted(part.sources, source[points])
            if np.ptp(parts) or np.ptp(part.complete[3][0, places]) > _ZERO:
                continue  # Each subject is at one time, and their offsets count as noise.
            unknown = part.unknown[:, places]
            labels = np.where(present[:, points], unknown[part.pattern], np.nan)
            spread = np.fmax.reduce(labels, axis=1) - np.fmin.reduce(labels, axis=1)
            for gene in np.flatnonzero(spread > _ZERO):
                same = np.abs(labels[gene, :, None] - labels[gene]) <= _ZERO
                unlinked[gene, points] = present[gene, points] & ~same[same.sum(axis=1).argmax()]
        return unlinked
