"""Test and describe all the series that share their times."""

from collections.abc import Callable, Sequence

import numpy as np

from pkf._core.compiled import Floats, Ints, run_blocks, serial_blas
from pkf._core.inference import Estimates, in_parts
from pkf._core.responses._constants import LOST, MOST_TIMES, MOST_TO_LEARN_FROM, SIGNIFICANT
from pkf._core.responses._cosine import long_rhythms
from pkf._core.responses._flatness import flatness_test, null_tables
from pkf._core.responses._half_time import half_times
from pkf._core.responses._kernels import Mixture, Sampling, covariances
from pkf._core.responses._outliers import without_outlier
from pkf._core.responses._shapes import SHAPES, name_shapes
from pkf._core.responses._size import largest_departure, learn_weights, own_prior

# Smaller parts would leave the threads waiting on each other for the GIL.
_VALUES_PER_PART = 2**19


@serial_blas
def describe_responses(
    blocks: Sequence[tuple[Ints, Estimates]],
    times: Floats,
    start: float,
    offset: bool,
    replicated: bool,
    reach: Floats,
    n_jobs: int | None,
    on_progress: Callable[[int], object],
) -> list[tuple[Ints, dict[str, np.ndarray]]]:
    """Test every series, learn the prior of sizes from them, and then size and name each.

    `blocks` pair genes' rows with their estimates, and the result pairs them with their columns.
    With `offset`, a constant is no response. A course is taken to be at rest at `start`. `reach` is
    that of `reach_of_outliers`, for all the genes.
    """
    every_time, n_times = times, times.size
    parts, times = in_parts(blocks, times, MOST_TIMES, _VALUES_PER_PART)
    if not parts:
        return []
    counts = np.concatenate([np.count_nonzero(data.weight, axis=1) for _, data in parts])
    df = float(np.median(np.concatenate([data.level_df for _, data in parts])))
    design = Sampling(
        tuple(((times - times[0]) / (np.ptp(times) or 1)).round(9)), offset, replicated
    )
    tables = null_tables(design, counts, df, n_jobs)
    tested = run_blocks(lambda part: flatness_test(part[1], offset, tables), parts, n_jobs)

    order = np.argsort(np.concatenate([each.stat for each in tested]), kind="stable")
    sample = np.concatenate([each.likelihood for each in tested])[
        order[:: -(-order.size // MOST_TO_LEARN_FROM)]
    ]
    mixture, kernels = Mixture(design, times.size), covariances(design, times.size)[0]
    weights = learn_weights(sample, mixture.weights).astype(np.float32)

    def describe(place: int) -> tuple[Ints, dict[str, np.ndarray]]:
        """One part's rows and columns, under the learned prior."""
        (rows, data), (stat, pval, squares, likelihood) = parts[place], tested[place]
        posterior = likelihood * weights / (likelihood @ weights)[:, None]
        moves, kinds = own_prior(data, squares, posterior, mixture.scales, offset)
        found = largest_departure(data, moves, kinds, kernels, offset)
        shape, rhythm = name_shapes(data, found, times)
        half, earliest, latest = half_times(data, found, times, start, offset)
        outlier = np.zeros(rows.size, bool)
        # Where times were averaged, no single value counts for much.
        doubted = np.flatnonzero((pval < SIGNIFICANT) & reach[rows].any(axis=1))
        if doubted.size and times.size == n_times:
            mended = without_outlier(data.take(doubted), reach[rows[doubted]], offset)
            outlier[doubted] = flatness_test(mended, offset, tables).pval > LOST
        on_progress(rows.size)
        return rows, {
            "shape": shape,
            "change": found.change,
            "lower": found.lower,
            "upper": found.upper,
            "peak_time": times[found.peak],
            "half_time": half,
            "half_time_lower": earliest,
            "half_time_upper": latest,
            **rhythm._asdict(),
            "outlier": outlier,
            "stat": stat,
            "pval": pval,
        }

    described = run_blocks(describe, range(len(parts)), n_jobs)
    if times.size < n_times:
        described = [_with_long_rhythms(described, blocks, every_time, offset)]
    return described


def _with_long_rhythms(
    described: list[tuple[Ints, dict[str, np.ndarray]]],
    blocks: Sequence[tuple[Ints, Estimates]],
    times: Floats,
    offset: bool,
) -> tuple[Ints, dict[str, np.ndarray]]:
    """Describe the rhythmic courses again, from all their times."""
    genes = np.concatenate([rows for rows, _ in described])
    columns = {name: np.concatenate([x[name] for _, x in described]) for name in described[0][1]}
    for rows, data in (block for block in blocks if block[0].size):
        fits, own = long_rhythms(data, times, offset)
        at = np.searchsorted(genes, rows)
        own |= {"pval": np.minimum(own["pval"], columns["pval"][at])}
        columns["shape"][at[fits]] = SHAPES.index("rhythmic")
        for name, values in own.items():
            columns[name][at[fits]] = values[fits]
    return genes, columns
