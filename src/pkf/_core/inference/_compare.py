"""Do two conditions follow the same course, up to a constant offset?

This is limma's moderated F test of condition by time (Smyth 2004), on the differences d of their
means: the weighted sum of (d - mean d)^2 over its expectation. `f_test` has the details.
"""

import numpy as np

from pkf._core.compiled import Floats, row_sums
from pkf._core.inference._estimates import Estimates
from pkf._core.inference._significance import f_test, orthonormal


def offset_test(gaps: Estimates, pinned: np.ndarray) -> tuple[Floats, Floats]:
    """F and p against a constant difference; against none, for genes with a `pinned` offset."""
    basis = orthonormal([np.ones_like(gaps.mean) * ~pinned[:, None]], gaps.weight)
    residual = gaps.mean * np.sqrt(gaps.weight)
    residual -= basis[..., 0] * row_sums(residual, basis[..., 0])[:, None]
    df = np.count_nonzero(gaps.weight, axis=1) - ~pinned
    return f_test(gaps, row_sums(residual, residual), basis, df)
