"""The paper's scan: weigh candidate curves by how near they pass to the current path."""

from collections.abc import Callable

import numpy as np

from pkf._core.compiled import Floats, Ints, decay, kernel, slices

_VALUES_PER_TABLE = 2**17


@kernel
def weigh_candidates(
    table: Floats,
    log_prior: Floats,
    row: Ints,
    offset: Floats,
    scale: Floats,
    x: Floats,
    noise: Floats,
    cost: Floats,
    mean: Floats,
    var: Floats,
) -> None:
    """Posterior mean and variance of `offset[i] + scale[i] * table[row[i]]` for each window i.

    A candidate with a log prior of -inf is left out, and must be finite. With none left the
    result is NaN. `cost` is scratch space, with an entry per candidate.
    """
    for i in range(x.size):
        r, precision = row[i], 0.5 / noise[i]
        for k in range(cost.size):
            miss = offset[i] - x[i] + scale[i] * table[r, k]
            cost[k] = miss * miss * precision - log_prior[r, k]
        best, lowest = 0, np.inf
        for k in range(cost.size):
            if cost[k] < lowest:
                best, lowest = k, cost[k]
        for k in range(cost.size):
            cost[k] = decay(cost[k] - lowest)
        # Moments about the best candidate, so that nothing cancels.
        mass = first = second = 0.0
        for k in range(cost.size):
            step = table[r, k] - table[r, best] if cost[k] > 0 else 0.0
            mass += cost[k]
            first += cost[k] * step
            second += cost[k] * step * step
        shift = first / mass
        mean[i] = offset[i] + scale[i] * (table[r, best] + shift)
        var[i] = scale[i] * scale[i] * max(second / mass - shift * shift, 0.0)


def scan(
    candidates: Callable[[slice], tuple[Floats, Floats]], size: int, x: Floats, noise: Floats
) -> tuple[Floats, Floats]:
    """Weigh the `size` predictions and log priors that `candidates` gives for a run of windows.

    Predictions that are not finite get no weight.
    """
    mean, var, cost = np.empty_like(x), np.empty_like(x), np.empty(size)
    for run in slices(x.size, _VALUES_PER_TABLE // size):
        table, log_prior = candidates(run)
        usable = np.isfinite(table) & ~np.isnan(log_prior)
        table, log_prior = np.where(usable, table, 0.0), np.where(usable, log_prior, -np.inf)
        rows, zeros, ones = np.arange(len(table)), np.zeros(len(table)), np.ones(len(table))
        weigh_candidates(
            table, log_prior, rows, zeros, ones, x[run], noise[run], cost, mean[run], var[run]
        )
    return mean, var
