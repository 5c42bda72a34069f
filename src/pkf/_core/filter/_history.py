"""Replay the filter on a few series, keeping every iteration."""

from typing import Any

import numpy as np

from pkf._core.compiled import Floats
from pkf._core.filter._iteration import Settings, filterable, iterate
from pkf._core.filter._update import weights
from pkf._core.kinetics import lay_out
from pkf._core.moments import Courses

FIELDS = ("mean", "var", "Q", "model_mean", "model_var", "w_data", "w_model", "w_filter")


def replay(data_mean: Floats, data_var: Floats, courses: Courses, settings: Settings) -> Floats:
    """(fields, genes, points, iterations), from the start at 0; NaN where nothing was computed."""
    history = np.full((len(FIELDS), *data_mean.shape, settings.n_iter + 1), np.nan)
    weights_of_arrays: Any = getattr(weights, "py_func", weights)
    for points, times in courses:
        present = filterable(data_mean[:, points], data_var[:, points])
        if not present.any():
            continue
        Z, C = data_mean[:, points][present], data_var[:, points][present]
        course = history[:, :, points]
        for i, step in enumerate(iterate(Z, C, lay_out(present, times), settings)):
            course[:3, ..., i][:, present] = step.path
            if i > 0:
                _, A, Q = course[:3, ..., i - 1][:, present]
                shares = weights_of_arrays(A, step.model_var + Q, C)
                course[3:, ..., i][:, present] = step.model_mean, step.model_var, *shares
                course[..., i][:, present] *= np.where(step.updated, 1, np.nan)
    return history
