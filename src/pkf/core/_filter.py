"""The Pathspace Kalman Filter. Single letters are the paper's; docs/method.md has them all."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from pkf.core._jit import inlined, kernel
from pkf.core._moments import Course, Courses
from pkf.core._threads import run_blocks, slices
from pkf.core._types import Bools, Floats
from pkf.core._windows import MIN_POINTS, Layout, Model, gather_anchors, lay_out

# Enough windows to hide the cost of a call from Python, and few enough to stay in cache.
WINDOWS_PER_BLOCK = 2**14

Loss = Callable[[Floats, Floats, Floats], Floats]


class Settings(NamedTuple):
    """Everything that decides a run, apart from the data."""

    model: Model
    loss: Loss
    residual_start: bool
    two_stage: bool
    n_iter: int
    tol: float | None


class Path(NamedTuple):
    """The filter's state."""

    mean: Floats
    var: Floats
    Q: Floats


class Iteration(NamedTuple):
    """A flat run of windows just after an update. The next iteration overwrites `path`."""

    path: Path
    model_mean: Floats
    model_var: Floats
    updated: Bools | bool
    """False where `tol` had already stopped the series."""


@inlined
def weights(A: float, B: float, C: float) -> tuple[float, float, float]:
    """The weights of data, model and previous path: (AB, AC, BC) / (AB + BC + CA)."""
    # In units of C, so that no scale of data can overflow the products.
    per_C = 1 / C
    # Where the model fits exactly, A and B halve in every iteration and would end as 0 / 0.
    a, b = max(A * per_C, 1e-140), max(B * per_C, 1e-140)
    share = 1 / (a * b + b + a)
    return a * b * share, a * share, b * share


@kernel
def update(
    Z: Floats,
    C: Floats,
    M: Floats,
    V_M: Floats,
    L: Floats,
    F: Floats,
    A: Floats,
    Q: Floats,
    two_stage: bool,
) -> None:
    """One iteration of the paper's update equations, in place on F, A and Q."""
    for i in range(Z.size):
        B = V_M[i] + Q[i]
        w, v, u = weights(A[i], B, C[i])
        F[i] = w * Z[i] + v * M[i] + u * F[i]
        A[i] = u * A[i]
        if two_stage:
            Q[i] = (C[i] / (B + C[i])) * Q[i] + (B / (B + C[i])) * L[i]
        else:
            Q[i] = u * Q[i] + (w + v) * L[i]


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
        gather_anchors(F, layout.flat_a, layout.flat_b, F_a, F_b)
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
    on_progress: Callable[[int], object] | None = None,
) -> Path:
    """Filter every series of a (genes, points) table.

    A series whose `data_var` is 0 keeps its mean, and one whose `data_var` is NaN comes out NaN.
    `on_progress` is told how many windows each iteration of each block has covered.
    """
    result = Path(*(np.empty_like(data_mean) for _ in Path._fields))

    def filter_block(block: tuple[slice, Course]) -> None:
        genes, course = block
        Z, C = data_mean[genes, course.points], data_var[genes, course.points]
        outputs = [array[genes, course.points] for array in result]
        present = filterable(Z, C)
        complete = present.all()
        if not complete:
            idle = np.where(C == 0, 0.0, np.nan)
            outputs[0][:], outputs[1][:], outputs[2][:] = Z + idle, idle, idle
        if not present.any():
            return
        flat = (Z.flatten(), C.flatten()) if complete else (Z[present], C[present])
        steps = iterate(*flat, lay_out(present, course.times), settings)
        path = next(steps).path
        for _ in steps:
            if on_progress:
                on_progress(path.mean.size)
        for output, values in zip(outputs, path, strict=True):
            if complete:
                output[:] = values.reshape(output.shape)
            else:
                output[present] = values

    size = getattr(settings.model, "_windows_per_block", WINDOWS_PER_BLOCK)
    blocks = [
        (genes, course)
        for course in courses
        for genes in slices(len(data_mean), size // course.times.size)
    ]
    run_blocks(filter_block, blocks, n_jobs)
    return result
