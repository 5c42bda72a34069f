import numpy as np
import pytest

from pkf._core.smoother import _kalman, _shapes

TIMES = np.array([0, 0.5, 2, 3, 7, 8, 12.0])
UNIT = TIMES / 12
JUMPS = np.array([3.0, 0, 40, 0, 0, 9, 0])


def covariance(kind, speed, damping):
    """Each shape's covariance, written out in full."""
    if kind == _shapes.RELAXATION and speed > 0:
        curve = np.exp(-speed * UNIT)
        by_rate = _shapes.RATE_DOUBT * speed * UNIT * curve
        # A Matern path, given that its level and slope start at 0.
        lag, free = (
            speed * np.abs(UNIT[:, None] - UNIT),
            [(1 + speed * UNIT) * curve, speed * UNIT * curve],
        )
        drift = (1 + lag) * np.exp(-lag) - np.transpose(free) @ free
        exact = np.outer(curve, curve) + np.outer(by_rate, by_rate)
        return 5 * (exact / curve.var() + _shapes.RATE_REMAINDER * drift)
    if kind in (_shapes.RELAXATION, _shapes.SWITCHING):
        since = np.maximum(UNIT[:, None] - UNIT, 0)
        response = -np.expm1(-speed * since) / speed if speed else since
        if kind == _shapes.SWITCHING:
            return response * JUMPS @ response.T
        return 5 * np.outer(response[:, 0], response[:, 0]) / response[:, 0].var()
    clock = UNIT if kind == _shapes.WAVE else np.linspace(0, 1, 7)
    lag, beat = speed * np.abs(clock[:, None] - clock), np.sqrt(1 - damping**2)
    wave = 1 + lag if damping == 1 else np.cos(beat * lag) + damping / beat * np.sin(beat * lag)
    matrix = np.exp(-damping * lag) * wave
    return 5 * matrix / (1 - matrix.mean())


@pytest.mark.parametrize("shape", _shapes.choose_shapes(TIMES, relaxes=True).tolist(), ids=str)
def test_recursions_equal_dense_algebra(shape):
    rng = np.random.default_rng(0)
    y, w, df = rng.normal(2, 3, (1, 7)), rng.uniform(0.5, 2, (1, 7)), np.array([6.0])
    w[0, 3] = 0
    seen, K = w[0] > 0, covariance(*shape)
    inverse = np.linalg.inv(K[np.ix_(seen, seen)] + np.diag(1 / w[0, seen]))
    information = inverse.sum()
    residual = y[0, seen] - (constant := inverse.sum(axis=0) @ y[0, seen] / information)
    misfit, gain = residual @ inverse @ residual, K[:, seen] @ inverse
    spread = np.diag(K - gain @ K[seen]) + (1 - gain.sum(axis=1)) ** 2 / information

    steps = _shapes.step_tables(np.array([shape]), TIMES, TIMES)
    switching = shape[0] == _shapes.SWITCHING
    mean, var, first = np.zeros((1, 7)), np.zeros((1, 7)), np.zeros(1, np.int64)
    part = _kalman.Components(first, first, np.array([5.0]), first, np.ones(1))
    data, work = _kalman.Observations(y, w, df), _kalman.workspace(7)
    _kalman.add_components(data, steps, part, JUMPS[None] * switching, work, np.zeros(1), mean, var)
    np.testing.assert_allclose(mean[0], constant + gain @ residual, rtol=1e-8)
    np.testing.assert_allclose(var[0], spread * (6 + misfit) / (6 + 6 - 3), rtol=1e-8)
    if not switching:
        evidence = np.empty((1, 1, 1))
        _kalman.evidence(data, steps, np.array([[5.0]]), work, evidence)
        log_det = np.linalg.slogdet(inverse / w[0, seen])[1]
        expected = (log_det - np.log(information) - (6 + 5) * np.log1p(misfit / 6)) / 2
        assert evidence.item() == pytest.approx(expected)
