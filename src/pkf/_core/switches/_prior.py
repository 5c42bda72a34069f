"""How common each kind of course, each rate and each size is, by EM over genes."""

from typing import NamedTuple

import numpy as np

from pkf._core.compiled import Floats
from pkf._core.switches._grid import Grid
from pkf._core.switches._scan import N_KINDS, NONE, Jobs, scan
from pkf._core.switches._series import Prepared

# Flat, scattered, once stray and busy; and then the kinds of the scan that add a switch.
_USUAL_KINDS = np.array([0.58, 0.04, 0.04, 0.04, 0.08, 0.1, 0.03, 0.03, 0.03, 0.03])
_N_STILL = 4
_PSEUDO_GENES = 10.0
# However many genes there are, no kind may become so rare that a clear case of it is missed.
_PSEUDO_SHARE = 0.02
_ITERATIONS = 60


class SwitchPrior(NamedTuple):
    """Each array adds up to 1."""

    kinds: Floats
    rates: Floats
    sizes: Floats

    @property
    def log_classes(self) -> Floats:
        """(rates, sizes)."""
        return np.log(np.outer(self.rates, self.sizes))

    def of_additions(self, still: Floats, grid: Grid) -> Floats:
        """(series, kinds): the prior of one addition to no fixed switch."""
        moving = np.broadcast_to(self.kinds[_N_STILL:], (len(still), N_KINDS - 1))
        return np.column_stack([still @ self.kinds[:_N_STILL], moving]) / ways(grid)


def ways(grid: Grid) -> Floats:
    """How many additions there are of each kind."""
    inner, gap = grid.keep.shape[1] - 1, grid.per_interval
    with_start, pairs = inner - gap + 1, (inner - gap) * (inner - gap + 1) / 2
    return np.maximum([1, 1, inner, with_start, pairs, with_start, pairs], 1)


def likelihoods(data: Prepared, grid: Grid) -> tuple[Floats, Floats]:
    """(series, 4) without a switch, and (series, rates, sizes, kinds) with, in the same unit."""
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
        data.series, grid, jobs, np.zeros((len(grid.keep), data.series.size_var.shape[1])), False
    )
    table = found.posterior()
    return data.still * table[..., NONE].max(axis=(1, 2))[:, None], table[..., 1:]


def learn_switch_prior(still: Floats, moving: Floats) -> SwitchPrior:
    """Kind, rate and size are taken to be independent."""
    usual = [_USUAL_KINDS, *(np.full(n, 1 / n) for n in moving.shape[1:3])]
    prior, flat = SwitchPrior(*usual), moving.reshape(len(moving), -1)
    for _ in range(_ITERATIONS):
        joint = np.einsum("r,s,k->rsk", prior.rates, prior.sizes, prior.kinds[_N_STILL:])
        per_total = 1 / (still @ prior.kinds[:_N_STILL] + flat @ joint.ravel())
        counts = joint * (per_total @ flat).reshape(joint.shape)
        kinds = np.append(per_total @ still * prior.kinds[:_N_STILL], counts.sum(axis=(0, 1)))
        found = kinds, counts.sum(axis=(1, 2)), counts.sum(axis=(0, 2))
        totals = [
            each + (_PSEUDO_GENES + _PSEUDO_SHARE * len(still)) * start
            for each, start in zip(found, usual, strict=True)
        ]
        prior = SwitchPrior._make(each / each.sum() for each in totals)
    return prior
