"""The default filter in one compiled call, with no Python between iterations.

It runs the same steps as `_iteration.iterate`, on tiles of series small enough to stay in cache.
"""

from typing import NamedTuple

import numpy as np

from pkf._core.compiled import Floats, Ints, aligned_zeros, kernel
from pkf._core.filter._update import Path, update
from pkf._core.kinetics import MIN_POINTS, fraction_limits, gather_anchors, predict_relaxation
from pkf._core.moments import Course

_WINDOWS_PER_TILE = 512


class Steps(NamedTuple):
    """The settings that the compiled filter takes."""

    slowest: float
    fastest: float
    n_iter: int
    residual_start: bool
    two_stage: bool


class _Tile(NamedTuple):
    """Scratch space for a tile's windows, in the letters of docs/method.md."""

    Z: Floats
    C: Floats
    F: Floats
    A: Floats
    Q: Floats
    F_a: Floats
    F_b: Floats
    M: Floats
    V_M: Floats
    L: Floats
    phi: Floats
    """(2, windows): at the slowest and at the fastest rate."""
    point: Ints
    a: Ints
    b: Ints
    edges: Ints
    """Where each series' windows start."""


def filter_relaxations(
    data_mean: Floats, data_var: Floats, genes: slice, course: Course, steps: Steps, result: Path
) -> None:
    """Fill these genes' part of `result`, under the exact constant-regulation model."""
    per_tile = max(_WINDOWS_PER_TILE // course.times.size, 1)
    # Rows that start on cache lines, but not 4 kB apart, are the quickest to stream.
    size = (per_tile * course.times.size // 16 + 1) * 16 + 8
    values, places = aligned_zeros(12, size), np.empty((3, size), np.uint32)
    tile = _Tile._make([*values[:-2], values[-2:], *places, np.empty(per_tile + 1, np.int64)])
    rows = Path._make(array[genes] for array in result)
    first_point, times = course.points.start, course.times
    _filter_tiles(data_mean[genes], data_var[genes], first_point, times, steps, tile, rows)


@kernel
def _filter_tiles(
    data_mean: Floats,
    data_var: Floats,
    first_point: int,
    times: Floats,
    steps: Steps,
    tile: _Tile,
    result: Path,
) -> None:
    """For each tile of series: gather its windows, run every iteration, and write them back."""
    mean, var, uncertainty = result
    edges, all_Z, all_C, all_points = tile.edges, tile.Z, tile.C, tile.point
    for first_gene in range(0, len(data_mean), edges.size - 1):
        n_series, n = min(edges.size - 1, len(data_mean) - first_gene), 0
        edges[0] = 0
        for series in range(n_series):
            gene = np.uint64(first_gene + series)
            for time in range(times.size):
                column, slot = np.uint64(first_point + time), np.uint64(n)
                z, c = data_mean[gene, column], data_var[gene, column]
                all_Z[slot], all_C[slot], all_points[slot] = z, c, time
                n += (c > 0) & (z == z)
                # What a point comes out as if it is not filtered.
                idle = 0.0 if c == 0 else np.nan
                mean[gene, column] = z + idle
                var[gene, column] = uncertainty[gene, column] = idle
            n = n if n - edges[series] >= MIN_POINTS else edges[series]
            edges[series + 1] = n

        Z, C, F, A, Q = all_Z[:n], all_C[:n], tile.F[:n], tile.A[:n], tile.Q[:n]
        F_a, F_b, M, V_M, L = tile.F_a[:n], tile.F_b[:n], tile.M[:n], tile.V_M[:n], tile.L[:n]
        point, a, b, own_edges = all_points[:n], tile.a[:n], tile.b[:n], edges[: n_series + 1]
        gather_anchors(point, own_edges, a, b)
        fraction_limits(times, point, a, b, steps.slowest, steps.fastest, tile.phi)
        for i in range(n):
            F[i], A[i], Q[i] = Z[i], C[i], C[i]
        for iteration in range(steps.n_iter):
            gather_anchors(F, own_edges, F_a, F_b)
            predict_relaxation(tile.phi[0], tile.phi[1], F_a, F_b, F, C, M, V_M)
            for i in range(n):
                L[i] = (M[i] - Z[i]) ** 2
            if iteration == 0 and steps.residual_start:
                for i in range(n):
                    Q[i] = max(C[i], L[i])
            update(Z, C, M, V_M, L, F, A, Q, steps.two_stage)

        for series in range(n_series):
            for window in range(edges[series], edges[series + 1]):
                gene, slot = np.uint64(first_gene + series), np.uint64(window)
                column = np.uint64(first_point + point[slot])
                mean[gene, column], var[gene, column] = F[slot], A[slot]
                uncertainty[gene, column] = Q[slot]
