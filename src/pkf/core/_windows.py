"""Lay a block of series out as one flat run of three-point windows, and back."""

from collections.abc import Callable
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np

from pkf.core._jit import kernel
from pkf.core._types import Bools, Floats, Ints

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
    """A block's windows, with each one's place in the block and in the flat run."""

    windows: Windows
    series: Ints
    """The row of the block that the window belongs to."""
    flat_a: Ints
    """Where in the run anchor a is."""
    flat_b: Ints


def lay_out(present: Bools, times: Floats) -> Layout:
    """Make a window for each present point of a (series, time) block, series after series.

    A series must have no present points or at least three.
    """
    index = np.empty((6, np.count_nonzero(present)), np.uint32)
    _fill_layout(np.ascontiguousarray(present), index)
    series, point, a, b, flat_a, flat_b = index
    return Layout(Windows(times, point, a, b), series, flat_a, flat_b)


@kernel
def _fill_layout(present: Bools, index: Ints) -> None:
    end = 0
    for series in range(present.shape[0]):
        start = end
        for point in range(present.shape[1]):
            if present[series, point]:
                index[0, end] = series
                index[1, end] = point
                end += 1
        for i in range(start, end):
            a = i + 1 if i == start else i - 2 if i == end - 1 else i - 1
            b = i + 2 if i == start else i - 1 if i == end - 1 else i + 1
            index[2, i] = index[1, a]
            index[3, i] = index[1, b]
            index[4, i] = a
            index[5, i] = b


@kernel
def gather_anchors(path: Floats, flat_a: Ints, flat_b: Ints, x_a: Floats, x_b: Floats) -> None:
    """Copy the path's value at each window's anchors into `x_a` and `x_b`."""
    for i in range(path.size):
        x_a[i] = path[flat_a[i]]
        x_b[i] = path[flat_b[i]]
