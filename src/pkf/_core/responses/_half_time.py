"""When a course has gone half of its way, with an interval that needs no model of the kinetics.

The interval holds the times at which x(t) - x(0) cannot be told from half of x(peak) - x(0), as in
Fieller's (1954) interval for a ratio. Between two samples the curve is unknown, and the more so the
more of the move lies there: a step may have happened anywhere in its gap.
"""

import numpy as np

from pkf._core.compiled import Floats, Ints
from pkf._core.inference import Estimates, t_quantile
from pkf._core.responses._constants import RIVAL_SDS, UNSEEN_POWER
from pkf._core.responses._size import Departure


def _last_below(values: Floats, before: Ints) -> Ints:
    """Each row's last place under a half, of those before the given one; or else 0."""
    places = np.arange(values.shape[1])
    return (((values < 0.5) & (places < before[:, None])) * places).max(axis=1)


def _crossing(values: Floats, last: Ints, times: Floats, lean: int = 0) -> Floats:
    """When each row passes a half in the gap after `last`: linearly, or leaning early or late."""
    rows = np.arange(last.size)
    before, after = values[rows, last], values[rows, last + 1]
    share = np.maximum(0.5 - before, 0) / np.maximum(after - before, np.maximum(0.5 - before, 1e-9))
    unseen = np.clip(after - before, 0, 1) ** UNSEEN_POWER * abs(lean)
    return times[last] + np.diff(times)[last] * (share + unseen * ((lean > 0) - share))


def half_times(
    data: Estimates, found: Departure, times: Floats, start: float, offset: bool
) -> tuple[Floats, Floats, Floats]:
    """The last time before the peak at which half is reached, and its 95% interval.

    The course is zero at `start`. Where another peak may be the highest, the interval holds its
    half time too.
    """
    rows, var = np.arange(found.peak.size), data.point_variances()[0]
    ends = var[rows, found.peak] + offset * var[rows, data.present.argmax(axis=1)]
    per_size = 1 / np.maximum(np.abs(found.furthest), 1e-150)[:, None]
    band = np.sqrt(var + ends[:, None] / 4) * per_size * t_quantile(data.level_df, 0.975)[:, None]
    band[:, 0] *= not offset
    relative, band = (np.pad(x, ((0, 0), (1, 0))) for x in (found.relative, np.fmin(band, 1)))
    times, size, places = np.append(start, times), np.abs(relative), np.arange(times.size + 1)
    half = _crossing(relative, _last_below(relative, found.peak + 1), times)

    peaks = (size >= np.maximum(1 - RIVAL_SDS * found.sd[:, None] * per_size, 0.5)) * places
    peaks[rows, found.peak + 1] = found.peak + 1
    earliest, latest = (peaks > 0).argmax(axis=1), peaks.max(axis=1)
    lower = _crossing(size + band, _last_below(size + band, earliest), times, -1)
    surely = (size - band >= 0.5) & (places > _last_below(size, latest)[:, None])
    surely[rows, latest] = True
    upper = _crossing(size - band, surely.argmax(axis=1) - 1, times, 1)
    return half, np.minimum(lower, half), np.maximum(upper, half)
