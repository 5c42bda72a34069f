from functools import partial

import numpy as np
from scipy import optimize, special

from pkf._core.mixture import fit_weights, with_pseudocounts


def test_em_reaches_the_posterior_mode():
    rng, usual = np.random.default_rng(0), np.array([0.4, 0.3, 0.2, 0.1])
    tables = [(slice(0, 3), rng.random((40, 3)) ** 4), (slice(2, 4), rng.random((25, 2)) ** 4)]

    def cost(logits):
        weights = special.softmax(logits)
        return -sum(np.log(x @ weights[run]).sum() for run, x in tables) - 5 * usual @ np.log(
            weights
        )

    found = fit_weights(tables, usual, partial(with_pseudocounts, usual=usual, n_series=5), 300)
    np.testing.assert_allclose(found, special.softmax(optimize.minimize(cost, np.zeros(4)).x), 1e-4)
