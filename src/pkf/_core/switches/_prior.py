"""How common each kind of course, each rate and each size is, by EM over genes."""

from typing import NamedTuple

import numpy as np

from pkf._core.compiled import Floats
from pkf._core.mixture import fit_weights, with_pseudocounts
from pkf._core.switches._constants import (
    EM_ITERATIONS,
    PSEUDO_SERIES,
    PSEUDO_SHARE,
    USUAL_WITH,
    USUAL_WITHOUT,
)
from pkf._core.switches._grid import CellGrid
from pkf._core.switches._scan import NONE, Jobs, scan
from pkf._core.switches._series import Prepared

_N_STILL = len(USUAL_WITHOUT)


class SwitchPrior(NamedTuple):
    """Each array adds up to 1."""

    kinds: Floats
    rates: Floats
    sizes: Floats

    @property
    def log_classes(self) -> Floats:
        """(rates, sizes)."""
        return np.log(np.outer(self.rates, self.sizes))

    def of_additions(self, grid: CellGrid) -> Floats:
        """The prior of one first addition of each kind. `Prepared.still` deals with none."""
        return np.append(0, self.kinds[_N_STILL:]) / ways(grid)


def ways(grid: CellGrid) -> Floats:
    """How many additions there are of each kind."""
    inner, gap = grid.keep.shape[1] - 1, grid.per_interval
    with_start, pairs = inner - gap + 1, (inner - gap) * (inner - gap + 1) / 2
    return np.maximum([1, 1, inner, with_start, pairs, with_start, pairs], 1)


def likelihoods(data: Prepared, grid: CellGrid) -> tuple[Floats, Floats]:
    """Likelihoods on one scale: (series, 3) without a switch, and (series, rates, sizes, kinds)."""
    count, n_cells = len(data.unit), grid.keep.shape[1]
    nowhere = np.zeros((count, n_cells), bool)
    jobs = Jobs(
        np.arange(count),
        nowhere,
        grid.allowed(count),
        np.ones((count, len(grid.keep)), bool),
        np.tile(1 / ways(grid), (count, 1)),
    )
    found = scan(
        data.forms, grid, jobs, np.zeros((len(grid.keep), data.forms.size_var.shape[1])), False
    )
    table = found.posterior()
    return data.still * table[..., NONE].max(axis=(1, 2))[:, None], table[..., 1:]


def learn_switch_prior(still: Floats, moving: Floats) -> SwitchPrior:
    """By EM on the two parts of `likelihoods`. Kind, rate and size are taken to be independent."""
    shape = moving.shape[1:]
    usual = SwitchPrior(
        np.append(USUAL_WITHOUT, USUAL_WITH), *(np.full(n, 1 / n) for n in shape[:2])
    )

    def joint(prior: SwitchPrior) -> Floats:
        product = np.einsum("r,s,k->rsk", prior.rates, prior.sizes, prior.kinds[_N_STILL:])
        return np.append(prior.kinds[:_N_STILL], product)

    def margins(counts: Floats, n_pseudo: float) -> SwitchPrior:
        table = counts[_N_STILL:].reshape(shape)
        kinds = np.append(counts[:_N_STILL], table.sum(axis=(0, 1)))
        found = kinds, table.sum(axis=(1, 2)), table.sum(axis=(0, 2))
        return SwitchPrior._make(map(with_pseudocounts, found, usual, [n_pseudo] * 3))

    n_pseudo = PSEUDO_SERIES + PSEUDO_SHARE * len(still)
    tables = [(slice(None), np.hstack([still, moving.reshape(len(moving), -1)]))]
    weights = fit_weights(
        tables, joint(usual), lambda x: joint(margins(x, n_pseudo)), EM_ITERATIONS
    )
    return margins(weights, 0)
