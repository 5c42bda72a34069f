"""The axis of time."""

from functools import cached_property
from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FixedLocator, FuncFormatter, NullLocator

from pkf._core.compiled import Floats
from pkf._design import unit_of
from pkf._messages import check_choice
from pkf._store import Result
from pkf.pl import _style

TimeScale = Literal["auto", "linear", "log", "rank"]

# Times are very uneven if the shorter half of their gaps fills less than this share of the axis.
_CRAMPED = 0.2
_MOST_TICKS = 7
_MOST_BARS = 60


def time_label(result: Result) -> str:
    """Such as "time (h)"."""
    name, unit = result.params["time_key"], result.time_unit
    return _style.wrap(name, 36, 2) + ("" if not unit or unit_of(name) == unit else f" ({unit})")


class TimeAxis:
    """Lays out the sampled times. What is drawn stays in true time."""

    def __init__(self, result: Result, scale: str) -> None:
        check_choice("time_scale", scale, ["auto", "linear", "log", "rank"])
        self.times, self.label = np.unique(result.points["time"]), time_label(result)
        gaps = np.sort(np.diff(max((course.times for course in result.courses), key=len)))
        cramped = gaps[: (gaps.size + 1) // 2].sum() < _CRAMPED * gaps.sum()
        self.scale = scale if scale != "auto" else "rank" if cramped else "linear"

    def position(self, time: Any) -> Floats:
        """Where times lie along the axis."""
        if self.scale == "rank":
            return _through(time, self.times, np.arange(self.times.size))
        return (
            np.asarray(time)
            if self.scale == "linear"
            else np.arcsinh(np.asarray(time) / self._small)
        )

    def time(self, position: Any) -> Floats:
        """Undo `position`."""
        if self.scale == "rank":
            return _through(position, np.arange(self.times.size), self.times)
        return np.asarray(position) if self.scale == "linear" else np.sinh(position) * self._small

    @property
    def _small(self) -> float:
        """Under this, a log axis is linear, so that it can hold 0."""
        return float(np.abs(self.times[self.times != 0]).min() / 2)

    def spread(self, count: int) -> Floats:
        """Times that are evenly spaced along the axis."""
        first, last = self.position(self.times[[0, -1]])
        return np.clip(self.time(np.linspace(first, last, count)), *self.times[[0, -1]])

    def edges(self, times: Floats) -> Floats:
        """The borders of cells about these times."""
        at = self.position(times)
        middles = (at[1:] + at[:-1]) / 2
        return self.time(np.r_[2 * at[0] - middles[0], middles, 2 * at[-1] - middles[-1]])

    @property
    def bars(self) -> Floats:
        """The times to count at."""
        return self.times if self.times.size <= _MOST_BARS else self.spread(_MOST_BARS)

    @cached_property
    def ticks(self) -> list[float]:
        """Sampled times that lie far enough apart to be labelled."""
        places, chosen = self.position(self.times), [0]
        least = np.ptp(places) / _MOST_TICKS * 0.99
        while (place := int(np.searchsorted(places, places[chosen[-1]] + least))) < places.size:
            chosen.append(place)
        return self.times[chosen].tolist()

    def apply(self, ax: Axes, margin: float | None = 0.04) -> None:
        """Scale the axis, and with a `margin` show all the times."""
        ends = self.position(self.times[[0, -1]])
        if self.scale != "linear":
            ax.set_xscale("function", functions=(self.position, self.time))
            ax.xaxis.set_major_locator(FixedLocator(self.ticks))
            ax.xaxis.set_major_formatter(FuncFormatter(lambda time, _: f"{time:.4g}"))
            ax.xaxis.set_minor_locator(
                FixedLocator(self.times.tolist()) if self.times.size < 40 else NullLocator()
            )
        if margin is not None:
            ax.set_xlim(*self.time(ends + margin * np.ptp(ends) * np.array([-1, 1])))


def _through(values: Any, known: np.ndarray, images: np.ndarray) -> Floats:
    """Piecewise linear, and straight on beyond the ends."""
    values = np.asarray(values, float)
    left = np.clip(np.searchsorted(known, values) - 1, 0, known.size - 2)
    return images[left] + (values - known[left]) * (np.diff(images) / np.diff(known))[left]
