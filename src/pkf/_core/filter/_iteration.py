"""Iterate the Pathspace Kalman Filter over blocks of series, with any model."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from pkf._core.compiled import Bools, Floats, check_stopped, run_blocks, slices
from pkf._core.filter._fast_path import Steps, filter_relaxations
from pkf._core.filter._update import Path, update
from pkf._core.kinetics import MIN_POINTS, Layout, Model, gather_anchors, lay_out
from pkf._core.moments import Course, Courses

# Enough windows to hide the cost of a call from Python, and few enough to stay in cache.
WINDOWS_PER_BLOCK = 2**14

# Compiled code cannot be interrupted, so no call of it takes more steps than this.
_LONGEST_CALL = 2**24

Loss = Callable[[Floats, Floats, Floats], Floats]


class Settings(NamedTuple):
    """Everything that decides a run, apart from the data."""

    model: Model
    loss: Loss
    residual_start: bool
    two_stage: bool
    n_iter: int
    tol: float | None
    fast_rate_range: tuple[float, float] | None = None
    """The model's range of rates, if the other settings allow `_fast_path` too."""


class Iteration(NamedTuple):
    """A flat run of windows just after an update. The next iteration overwrites `path`."""

    path: Path
    model_mean: Floats
    model_var: Floats
    updated: Bools | bool
    """False where `tol` had already stopped the series."""


def squared_loss(model_mean: Floats, _model_var: Floats, data_mean: Floats) -> Floats:
    """(M - Z)**2."""
    residual = model_mean - data_mean
    return np.square(residual, out=residual)


def expected_loss(model_mean: Floats, model_var: Floats, data_mean: Floats) -> Floats:
    """(M - Z)**2 + V(M): the squared loss, averaged over the model's predictions."""
    return squared_loss(model_mean, model_var, data_mean) + model_var


def iterate(Z: Floats, C: Floats, layout: Layout, settings: Settings) -> Iterator[Iteration]:
    """Filter a flat run of windows, yielding the starting state and then each iteration's."""
    predict = settings.model.predictor(layout.windows)
    F, A, Q = path = Path(Z.copy(), C.copy(), C.copy())
    F_a, F_b = np.empty_like(Z), np.empty_like(Z)
    stopper = None if settings.tol is None else _Stopper(layout, C, settings.tol)
    for i in range(settings.n_iter):
        check_stopped()
        gather_anchors(F, layout.edges, F_a, F_b)
        M, V_M = predict(F_a, F_b, F, C)
        L = settings.loss(M, V_M, Z)
        if i == 0:
            if settings.residual_start:
                np.maximum(C, L, out=Q)
            yield Iteration(path, M, V_M, False)
        updated = stopper is None or stopper.remember(path)
        update(Z, C, M, V_M, L, F, A, Q, settings.two_stage)
        finished = stopper is not None and stopper.hold_settled(path)
        yield Iteration(path, M, V_M, updated)
        if finished:
            return


class _Stopper:
    """Stops each series by itself, so that a result never depends on its block's other series."""

    def __init__(self, layout: Layout, noise: Floats, tol: float) -> None:
        self.series = layout.series
        self.noise = noise
        self.tol = tol
        self.settled = np.zeros(noise.size, bool)

    def remember(self, path: Path) -> Bools:
        """Note the state before an update, and return which windows that update may move."""
        self.before = Path(*(array.copy() for array in path))
        return ~self.settled

    def hold_settled(self, path: Path) -> bool:
        """Undo the update where the series had stopped, and return whether all now have."""
        for array, before in zip(path, self.before, strict=True):
            np.copyto(array, before, where=self.settled)
        moved = np.abs(path.mean - self.before.mean) > self.tol * np.sqrt(self.noise)
        moved |= np.abs(path.Q - self.before.Q) > self.tol * (self.before.Q + self.noise)
        self.settled = (np.bincount(self.series, moved) == 0)[self.series]
        return bool(self.settled.all())


def filterable(data_mean: Floats, data_var: Floats) -> Bools:
    """The points of a (series, time) block that the equations apply to.

    Constant series, which have no noise, and those with too few points are left out.
    """
    present = data_var > 0
    present &= ~np.isnan(data_mean)
    if not present.all():
        present &= (np.count_nonzero(present, axis=1) >= MIN_POINTS)[:, None]
    return present


def run_filter(
    data_mean: Floats,
    data_var: Floats,
    courses: Courses,
    settings: Settings,
    n_jobs: int | None = None,
    on_progress: Callable[[int], object] = lambda _: None,
) -> Path:
    """Filter every series of a (genes, points) table.

    A series whose `data_var` is 0 keeps its mean, and one whose `data_var` is NaN comes out NaN.
    `on_progress` is told how many points each iteration has covered.
    """
    result = Path(*(np.empty_like(data_mean) for _ in Path._fields))

    def filter_block(block: tuple[slice, Course]) -> None:
        """Filter some genes in one condition, by the fast path where the settings allow it."""
        genes, course = block
        if (
            rates := settings.fast_rate_range
        ) is not None and settings.n_iter * course.times.size <= _LONGEST_CALL:
            fast = Steps(*rates, int(settings.n_iter), settings.residual_start, settings.two_stage)
            filter_relaxations(data_mean, data_var, genes, course, fast, result)
            on_progress(data_mean[genes, course.points].size * settings.n_iter)
            return
        Z, C = data_mean[genes, course.points], data_var[genes, course.points]
        present = filterable(Z, C)
        idle = np.where(C == 0, 0.0, np.nan)
        for array, values in zip(result, (Z + idle, idle, idle), strict=True):
            array[genes, course.points] = values
        if not present.any():
            return
        steps = iterate(Z[present], C[present], lay_out(present, course.times), settings)
        path = next(steps).path
        for _ in steps:
            on_progress(Z.size)
        for array, values in zip(result, path, strict=True):
            array[genes, course.points][present] = values

    size = getattr(settings.model, "_windows_per_block", WINDOWS_PER_BLOCK)
    size = min(size, _LONGEST_CALL // settings.n_iter) if settings.fast_rate_range else size
    blocks = [
        (genes, course)
        for course in courses
        for genes in slices(len(data_mean), size // course.times.size)
    ]
    run_blocks(filter_block, blocks, n_jobs)
    return result
