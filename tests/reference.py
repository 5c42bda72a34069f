"""A plain NumPy and SciPy reading of the equations: the compiled filter's check."""

import numpy as np
from scipy import special

NODES, WEIGHTS = np.polynomial.legendre.leggauss(64)


def truncated_moments(centre, var, one, other):
    """By the textbook formulas, and by quadrature where those cancel."""
    sd = np.sqrt(var)
    low, high = np.minimum(one, other), np.maximum(one, other)
    sign = np.where((low - centre) + (high - centre) < 0, -1.0, 1.0)
    near = np.where(sign > 0, low, high)
    alpha = np.maximum(sign * (near - centre) / sd, -20)
    beta = sign * (np.where(sign > 0, high, low) - centre) / sd
    with np.errstate(all="ignore"):
        ratio = np.exp((alpha - beta) * (alpha + beta) / 2)
        mills = special.erfcx(alpha / np.sqrt(2)) - ratio * special.erfcx(beta / np.sqrt(2))
        shift = (1 - ratio) / (np.sqrt(np.pi / 2) * mills)
        spread = 1 + (alpha - beta * ratio) / (np.sqrt(np.pi / 2) * mills) - shift**2
    mean = centre + sign * sd * shift

    width = (high - low) / sd
    hard = (alpha > 8) | (width < 0.05)
    start = alpha[hard][:, None]
    step = np.minimum(width[hard][:, None], 45 / np.maximum(start, 1)) * (NODES + 1) / 2
    density = WEIGHTS * np.exp(-start * step - step**2 / 2)
    density /= density.sum(axis=1, keepdims=True)
    offset = (density * step).sum(axis=1)
    mean[hard] = near[hard] + (sign * sd)[hard] * offset
    spread[hard] = (density * (step - offset[:, None]) ** 2).sum(axis=1)
    return mean, var * spread


def anchors(n_times):
    point = np.arange(n_times)
    return np.r_[1, point[:-2], n_times - 3], np.r_[2, point[2:], n_times - 2]


def constant_regulation(F, C, times):
    a, b = anchors(times.size)
    slow, fast = (times - times[a]) / (times[b] - times[a]), np.ones(times.size)
    k = 3 / (times[1] - times[0])
    fast[0] = np.expm1(-k * (times[0] - times[1])) / np.expm1(-k * (times[2] - times[1]))
    change = F[:, b] - F[:, a]
    return truncated_moments(F, C, F[:, a] + change * slow, F[:, a] + change * fast)


def birth_death(F, C, times):
    a, b = anchors(times.size)
    fraction = (times - times[a]) / (times[b] - times[a])
    with np.errstate(all="ignore"):
        curved = F[:, a] * (F[:, b] / F[:, a]) ** fraction
    straight = F[:, a] + (F[:, b] - F[:, a]) * fraction
    return np.where((F[:, a] > 0) & (F[:, b] > 0), curved, straight), np.zeros_like(F)


def pathspace_filter(
    Z,
    C,
    times,
    model=constant_regulation,
    *,
    q_init="residual",
    n_iter=10,
    loss=None,
    two_stage=False,
):
    """Z and C are (series, times), with nothing missing."""
    F, A, Q = Z, C, C
    for i in range(n_iter):
        M, V_M = model(F, C, times)
        L = (M - Z) ** 2 if loss is None else loss(M, V_M, Z)
        if i == 0 and q_init == "residual":
            Q = np.maximum(C, L)
        B = V_M + Q
        if two_stage:
            w1 = B / (B + C)
            P, V_P = w1 * Z + (1 - w1) * M, w1**2 * C + (1 - w1) ** 2 * B
            w2 = A / (A + V_P)
            F, A, Q = w2 * P + (1 - w2) * F, w2**2 * V_P + (1 - w2) ** 2 * A, Q + w1 * (L - Q)
        else:
            total = A * B + B * C + C * A
            w, v, u = A * B / total, A * C / total, B * C / total
            F, A, Q = w * Z + v * M + u * F, u * A, Q + (w + v) * (L - Q)
    return F, A, Q
