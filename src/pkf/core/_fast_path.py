"""The default filter in one compiled call, with no Python between iterations.

It runs the same steps as `_filter.iterate`, on tiles of series small enough to stay in cache.
"""

import numpy as np

from pkf.core._arrays import aligned_zeros
from pkf.core._jit import kernel
from pkf.core._kinetics import fraction_limits, predict_relaxation
from pkf.core._moments import Course
from pkf.core._types import Floats, Ints
from pkf.core._update import Path, update
from pkf.core._windows import MIN_POINTS, gather_anchors

_WINDOWS_PER_TILE = 512


def filter_relaxations(
    data_mean: Floats,
    data_var: Floats,
    genes: slice,
    course: Course,
    rate_range: tuple[float, float],
    n_iter: int,
    residual_start: bool,
    two_stage: bool,
    result: Path,
) -> None:
    """Fill these genes' part of `result`, under the exact constant-regulation model."""
    per_tile = max(_WINDOWS_PER_TILE // course.times.size, 1)
    # Rows that start on cache lines, but not 4 kB apart, are the quickest to stream.
    size = (per_tile * course.times.size // 16 + 1) * 16 + 8
    work = aligned_zeros(12, size)
    index, edges = np.empty((3, size), np.uint32), np.empty(per_tile + 1, np.int64)
    place = genes.start, genes.stop, course.points.start, course.times
    options = *rate_range, int(n_iter), residual_start, two_stage
    arguments = (data_mean, data_var, *place, *options, work, index, edges, *result)
    _filter_tiles(*arguments)


@kernel
def _filter_tiles(
    data_mean: Floats,
    data_var: Floats,
    start: int,
    stop: int,
    first_point: int,
    times: Floats,
    slowest: float,
    fastest: float,
    n_iter: int,
    residual_start: bool,
    two_stage: bool,
    work: Floats,
    index: Ints,
    edges: Ints,
    mean: Floats,
    var: Floats,
    uncertainty: Floats,
) -> None:
    for tile in range(start, stop, edges.size - 1):
        n_series, n = min(edges.size - 1, stop - tile), 0
        edges[0] = 0
        for series in range(n_series):
            for time in range(times.size):
                gene, column, slot = (
                    np.uint64(tile + series),
                    np.uint64(first_point + time),
                    np.uint64(n),
                )
                z, c = data_mean[gene, column], data_var[gene, column]
                work[0, slot], work[1, slot], index[0, slot] = z, c, time
                n += (c > 0) & (z == z)
                # What a point comes out as if it is not filtered.
                idle = 0.0 if c == 0 else np.nan
                mean[gene, column], var[gene, column], uncertainty[gene, column] = (
                    z + idle,
                    idle,
                    idle,
                )
            n = n if n - edges[series] >= MIN_POINTS else edges[series]
            edges[series + 1] = n

        Z, C, F, A, Q = work[0, :n], work[1, :n], work[2, :n], work[3, :n], work[4, :n]
        F_a, F_b, M, V_M, L = work[5, :n], work[6, :n], work[7, :n], work[8, :n], work[9, :n]
        point, a, b, own_edges = index[0, :n], index[1, :n], index[2, :n], edges[: n_series + 1]
        gather_anchors(point, own_edges, a, b)
        fraction_limits(times, point, a, b, slowest, fastest, work[10:])
        for i in range(n):
            F[i], A[i], Q[i] = Z[i], C[i], C[i]
        for iteration in range(n_iter):
            gather_anchors(F, own_edges, F_a, F_b)
            predict_relaxation(work[10], work[11], F_a, F_b, F, C, M, V_M)
            for i in range(n):
                L[i] = (M[i] - Z[i]) ** 2
            if iteration == 0 and residual_start:
                for i in range(n):
                    Q[i] = max(C[i], L[i])
            update(Z, C, M, V_M, L, F, A, Q, two_stage)

        for series in range(n_series):
            for window in range(edges[series], edges[series + 1]):
                gene, slot = np.uint64(tile + series), np.uint64(window)
                column = np.uint64(first_point + point[slot])
                mean[gene, column], var[gene, column], uncertainty[gene, column] = (
                    F[slot],
                    A[slot],
                    Q[slot],
                )
