"""Lay a block of series out as one flat run of three-point windows, and back."""

from collections.abc import Callable
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np

from pkf._core.compiled import Bools, Floats, Ints, kernel

MIN_POINTS = 3


class Windows(NamedTuple):
    """Where a model is asked to predict: many windows, from many genes of one condition.

    A window predicts one point from two anchors, a before b. They are its neighbours for an inner
    point, the next two for a series' first point, and the previous two for its last. Points that
    a gene lacks are passed over.

    Examples
    --------
    >>> windows = pkf.models.Windows(np.array([0.0, 2.0, 8.0]), [0, 1], [1, 0], [2, 2])
    >>> windows.fraction.round(2)
    array([-0.33,  0.25])
    """

    times: Floats
    """The condition's times, increasing."""
    point: Ints
    """For each window, the index in `times` of the point to predict."""
    a: Ints
    """For each window, the index in `times` of the earlier anchor."""
    b: Ints
    """For each window, the index in `times` of the later anchor."""

    @property
    def elapsed(self) -> Floats:
        """Time from anchor a to the point; negative for a first point."""
        return self.times.take(self.point) - self.times.take(self.a)

    @property
    def span(self) -> Floats:
        """Time from anchor a to anchor b."""
        return self.times.take(self.b) - self.times.take(self.a)

    @property
    def fraction(self) -> Floats:
        """`elapsed / span`: how far along a straight line from a to b the point lies."""
        return self.elapsed / self.span


Predictor = Callable[[Floats, Floats, Floats, Floats], tuple[Floats, Floats]]


@runtime_checkable
class Model(Protocol):
    """What the filter needs of an internal model.

    Examples
    --------
    >>> class StraightLine:
    ...     def predictor(self, windows):
    ...         fraction = windows.fraction
    ...
    ...         def predict(x_a, x_b, x, noise):
    ...             return x_a + (x_b - x_a) * fraction, np.zeros_like(x)
    ...
    ...         return predict
    >>> adata = pkf.datasets.population()
    >>> pkf.tl.filter(adata, "time", model=StraightLine())
    """

    def predictor(self, windows: Windows) -> Predictor:
        """Do the work that depends on times alone, and return the function for each iteration.

        That function gets four arrays with an entry per window: the current path at anchor a, at
        anchor b and at the point, and the data's variance at the point. It returns the mean and
        the variance of the model's prediction, and must leave its arguments as they are. Several
        threads may call `predictor` at once, each for windows of its own.
        """
        ...


class Layout(NamedTuple):
    """A block's windows, series after series."""

    windows: Windows
    edges: Ints
    """Series i has the windows from `edges[i]` up to `edges[i + 1]`."""

    @property
    def series(self) -> Ints:
        """The row of the block that each window belongs to."""
        return np.repeat(np.arange(self.edges.size - 1), np.diff(self.edges))


def lay_out(present: Bools, times: Floats) -> Layout:
    """Make a window for each present point of a (series, time) block.

    A series must have no present points or at least three.
    """
    count = np.count_nonzero(present)
    point, a, b = np.empty((3, count + 1), np.uint32)
    edges = np.empty(len(present) + 1, np.int64)
    _find_points(np.ascontiguousarray(present), point, edges)
    point, a, b = point[:count], a[:count], b[:count]
    gather_anchors(point, edges, a, b)
    return Layout(Windows(times, point, a, b), edges)


@kernel
def _find_points(present: Bools, point: Ints, edges: Ints) -> None:
    count = edges[0] = 0
    for series in range(present.shape[0]):
        for time in range(present.shape[1]):
            # An absent point is overwritten by the next, which spares an unpredictable branch.
            point[np.uint64(count)] = time
            count += present[series, time]
        edges[series + 1] = count


@kernel
def gather_anchors(values: np.ndarray, edges: Ints, at_a: np.ndarray, at_b: np.ndarray) -> None:
    """Copy the value at each window's anchors: its neighbours, but for a series' two ends."""
    for i in range(values.size - 1):
        at_a[i + 1] = values[i]
        at_b[i] = values[i + 1]
    for series in range(edges.size - 1):
        first, last = edges[series], edges[series + 1] - 1
        if last > first:
            at_a[first], at_b[first] = values[first + 1], values[first + 2]
            at_a[last], at_b[last] = values[last - 2], values[last - 1]
