"""Do two conditions follow the same course, up to a constant offset?"""

import numpy as np

from pkf._core.compiled import Floats, Ints, row_sums
from pkf._core.inference._estimates import Estimates, f_test, orthonormal


def differences(data: Estimates, one: Ints, other: Ints) -> Estimates:
    """The points `one` less the points `other`, which must be independent of them."""
    both = (data.weight[:, one] > 0) & (data.weight[:, other] > 0)
    w_one, w_other = data.weight[:, one], data.weight[:, other]
    loadings = None
    if data.loadings is not None:
        loadings = (data.loadings[:, one] - data.loadings[:, other]) * both[..., None]
    return data._replace(
        mean=(data.mean[:, one] - data.mean[:, other]) * both,
        weight=w_one * w_other / np.where(both, w_one + w_other, 1),
        spread=(data.spread[:, one] + data.spread[:, other]) * both,
        loadings=loadings,
        point_df=np.minimum(data.point_df[:, one], data.point_df[:, other]),
        reliance=(data.reliance[:, one] + data.reliance[:, other]) / 2,
    )


def offset_test(gaps: Estimates, pinned: np.ndarray) -> tuple[Floats, Floats]:
    """F and p against a constant difference; against none, for genes with a `pinned` offset."""
    basis = orthonormal([np.ones_like(gaps.mean) * ~pinned[:, None]], gaps.weight)
    residual = gaps.mean * np.sqrt(gaps.weight)
    residual -= basis[..., 0] * row_sums(residual, basis[..., 0])[:, None]
    df = np.count_nonzero(gaps.weight, axis=1) - ~pinned
    return f_test(gaps, row_sums(residual, residual), basis, df)
