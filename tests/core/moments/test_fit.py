import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from pkf._core.moments._fit import Readings, fit_sources
from pkf._core.moments._strata import Strata


@given(st.integers(0, 10_000), st.booleans())
def test_the_fit_and_its_covariance_equal_weighted_least_squares(seed, nested):
    rng, source = np.random.default_rng(seed), np.arange(32) // 4
    batch = np.arange(32) % 4 + 4 * nested * (source >= 4)
    quality, size = rng.lognormal(0, 0.7, (2, 32))
    covariates = rng.normal(size=(32, seed % 3))
    strata = Strata(source, batch, covariates, quality, size, np.ones(32))
    values, ratio = rng.normal(size=(3, 32)), rng.lognormal(size=3)
    values[1, rng.integers(32)] = np.nan
    solution = fit_sources(Readings.of_replicates(values, strata), strata, ratio)
    loadings, _ = solution.nuisance.loadings(np.arange(3), np.arange(8))

    offsets = np.eye(batch.max() + 1)[batch].reshape(32, -1, 4)
    offsets = (offsets[..., :3] - offsets[..., 3:]).reshape(32, -1)
    design = np.hstack([np.eye(8)[source], offsets, covariates])
    for gene, y in enumerate(values):
        has = ~np.isnan(y)
        root = np.sqrt(quality * (ratio[gene] + 1) / (ratio[gene] + 1 / size))[has]
        x = design[has] * root[:, None]
        fit, squares, *_ = np.linalg.lstsq(x, y[has] * root)
        (_, mean, var), weight, df = solution.fit
        np.testing.assert_allclose(mean[gene], fit[:8], atol=1e-9)
        np.testing.assert_allclose(
            [df[gene].sum(), df[gene] @ var[gene]], [-np.diff(x.shape)[0], squares[0]]
        )
        np.testing.assert_allclose(
            np.diag(1 / weight[gene]) + loadings[gene] @ loadings[gene].T,
            np.linalg.inv(x.T @ x)[:8, :8],
            atol=1e-9,
        )
