import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pkf._design._times import parse_times


@pytest.mark.parametrize(
    ("labels", "values", "unit"),
    [
        ([2, 10, 0], [2, 10, 0], ""),
        (pd.array([2, None], "Int64"), [2, np.nan], ""),
        (["10", "2", " 0.5", "1e-1", "-1"], [10, 2, 0.5, 0.1, -1], ""),
        (pd.Categorical(["10h", "2h", "0h"]), [10, 2, 0], "h"),
        (pd.Categorical(["1h", "2h"], ["1h", "2h", "unused"]), [1, 2], "h"),
        (["ZT4", "CT08", "zt 12"], [4, 8, 12], "h"),
        (["day 3", "D7", "Day_10", "2 weeks"], [3, 7, 10, 14], "d"),
        (["E8.5", "E10.5"], [8.5, 10.5], "d"),
        (["0", "30min", "1h", "2 hours", "1h30min"], [0, 0.5, 1, 2, 1.5], "h"),
        (["15m", "30m", "2hr"], [15, 30, 120], "min"),
        (["T0", "t1", "TP_2"], [0, 1, 2], ""),
        (["day-1", "day0", "day1"], [-1, 0, 1], "d"),
        (["day-1", "day-2"], [1, 2], "d"),
        (["Day.1", "Day.10", "day.2.5"], [1, 10, 2.5], "d"),
        (["–2h", ".5h", "2h"], [-2, 0.5, 2], "h"),
        (["Day - 1", "Day 0", "Day 1"], [-1, 0, 1], "d"),
        ([0, 3 * 0.1, 0.3, float(np.float32(0.3))], [0, 0.3, 0.3, 0.3], ""),
        ([1.7e9, 1.7e9 + 1, 1.7e9 + 60], [1.7e9, 1.7e9 + 1, 1.7e9 + 60], ""),
        (["0,5", "1,5"], [0.5, 1.5], ""),
        (["0:30", "26:15:00"], [0.5, 26.25], "h"),
        (["1h", None, "", "NA"], [1, np.nan, np.nan, np.nan], "h"),
        (pd.to_timedelta(["30min", "1D", None]), [0.5, 24, np.nan], "h"),
        (pd.to_datetime(["2024-03-02", "2024-03-01", None]), [24, 0, np.nan], "h"),
        (["2024-03-01 06:00", "2024-03-01"], [6, 0], "h"),
        (["0 days 02:00:00", "1 days 00:00:00"], [2, 24], "h"),
    ],
)
def test_labels(labels, values, unit):
    times = parse_times(labels)
    np.testing.assert_array_equal(times.values, values)
    assert times.unit == unit


@pytest.mark.parametrize(
    ("labels", "named"),
    [
        (["pre", "1h", "early"], "'pre', 'early'"),
        (["E8.5", "P7"], "'E8.5', 'P7'"),
        (["5", "30min", "1h"], "'5'"),
        (["12pm", "1pm"], "'12pm'"),
        (["0", "day-1", "day-2"], "'day-1'"),
        (["0-2h", "4h"], "'0-2h'"),
        (["1,440", "2"], "'1,440'"),
        (["01/02/2024"], "'01/02/2024'"),
        ([True, False], "'True'"),
    ],
)
def test_unclear_labels_are_named_with_a_cure(labels, named):
    with pytest.raises(ValueError, match=rf"{named}.*\.map\("):
        parse_times(labels)


@given(st.lists(st.integers(0, 10_000), min_size=1, max_size=8))
def test_the_same_time_in_two_units_is_one_time(tenths):
    values = parse_times([f"{t / 10}h" for t in tenths] + [f"{6 * t}min" for t in tenths]).values
    np.testing.assert_array_equal(values[: len(tenths)], values[len(tenths) :])
