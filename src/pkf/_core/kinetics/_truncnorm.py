"""Moments of a truncated normal, free of branches and libm calls so that loops vectorise."""

import math

import numpy as np

from pkf._core.compiled import decay, inlined, polynomial

# A least-squares rational fit of J2(x) / J1(x) on [0, inf), good to 3e-15; see _tail_integrals.
_TAIL_NUMERATOR = (
    1.9999999999999958,
    56.56183183096603,
    812.1115712231575,
    7593.837627325474,
    50452.38583404078,
    246036.89360517496,
    881443.744125392,
    2249811.243003658,
    3758418.9085221183,
    3214604.7940049237,
)
_TAIL_DENOMINATOR = (
    1.0,
    28.280915915476687,
    409.05578561465006,
    3881.761560834274,
    26432.360329571242,
    134069.82899752303,
    511635.90728176833,
    1451448.8417395896,
    2941251.778284547,
    3877141.570556073,
    2564883.534219409,
)
_ROOT_TWO_PI = math.sqrt(2 * math.pi)
# In standard deviations: the widest interval that still matters, and the furthest bound whose
# polynomials cannot overflow.
_WIDEST = 80.0
_FURTHEST = 1e12
# Below this, the tail integrals cancel and the series takes over. Both are good to 1e-10 here.
_NARROW = 0.2


@inlined
def _tail_integrals(x: float) -> tuple[float, float, float, float]:
    """The numerators of J0, J1 and J2, and their common denominator.

    Jk is the integral of u**k exp(-x u - u**2 / 2) over u > 0.
    J0 is the Mills ratio. Running its continued fraction down from J2 / J1 only ever adds, so
    nothing cancels however large x is.
    """
    j2 = polynomial(x, _TAIL_NUMERATOR)
    j1 = polynomial(x, _TAIL_DENOMINATOR)
    j0 = x * j1 + j2
    return j0, j1, j2, x * j0 + j1


@inlined
def _narrow_moments(p: float, q: float) -> tuple[float, float]:
    """Mean and variance of the density exp(-p y - q y**2 / 2) on [-1, 1], for small p and q."""
    s = p * p
    c0 = 1 / 3 + q * (-2 / 45 + q * (2 / 945 + q * (2 / 14175)))
    c1 = -1 / 45 + q * (8 / 945 - q * (2 / 1575))
    c2 = 2 / 945 - q * (2 / 1575)
    c3 = -1 / 4725
    return -p * (c0 + s * (c1 + s * (c2 + s * c3))), c0 + s * (3 * c1 + s * (5 * c2 + s * 7 * c3))


@inlined
def truncated_moments(centre: float, var: float, one: float, other: float) -> tuple[float, float]:
    """Mean and variance of N(centre, var) between two bounds, given in either order."""
    low, high = min(one, other), max(one, other)
    # Reflect, so that the standardised interval [alpha, beta] leans to the right of zero.
    upwards = (low - centre) + (high - centre) >= 0
    near = low if upwards else high
    sd = np.sqrt(var)
    step = sd if upwards else -sd
    per_step = step * (1 / var)
    alpha = min(max((near - centre) * per_step, -_WIDEST / 2), _FURTHEST)
    width = min((high - low) * abs(per_step), _WIDEST)
    beta = alpha + width
    inside = alpha < 0

    a0, a1, a2, a_scale = _tail_integrals(abs(alpha))
    b0, b1, b2, b_scale = _tail_integrals(beta)
    # Densities at the bounds, and moments, are relative to the interval's highest point: the
    # centre if it lies inside, and else the near bound. Both denominators are multiplied through.
    at_alpha = b_scale * decay(0.5 * alpha * alpha)
    at_beta = a_scale * decay(0.5 * (beta * beta if inside else width * (alpha + beta)))
    if inside:
        mass = _ROOT_TWO_PI * a_scale * b_scale - at_alpha * a0 - at_beta * b0
        first = at_alpha * a_scale - at_beta * b_scale
        second = mass + alpha * (at_alpha * a_scale) - beta * (at_beta * b_scale)
    else:
        mass = b_scale * a0 - at_beta * b0
        first = b_scale * a1 - at_beta * (b1 + width * b0)
        second = b_scale * a2 - at_beta * (b2 + width * (2 * b1 + width * b0))
    per_mass = 1 / mass
    shift = first * per_mass
    spread = second * per_mass - shift * shift

    half = 0.5 * width
    middle = alpha + half
    narrow_shift, narrow_spread = _narrow_moments(middle * half, half * half)
    narrow = width * (1 + middle) < _NARROW
    shift = half * (1 + narrow_shift) if narrow else shift
    spread = half * half * narrow_spread if narrow else spread
    origin = centre if inside & (not narrow) else near
    return origin + step * shift, var * spread
