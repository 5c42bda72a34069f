"""The paper's benchmark."""

import numpy as np
import pandas as pd
from anndata import AnnData

from pkf._messages import check_count


def population(n_replicates: int = 100, *, seed: int = 0) -> AnnData:
    """Simulate the paper's population, whose rates change twice and whose noise changes once.

    The population starts at 100 and is sampled at 0, 0.5, ..., 20. Its birth rate is 0.05, and
    0.15 from time 5. Its death rate is 0.05, and 0.5 from time 15. The noise has a standard
    deviation of 1, and 5 from time 10.

    Parameters
    ----------
    n_replicates
        Measurements at each time.
    seed
        Seeds the noise.

    Returns
    -------
    One feature, `population`. `obs` has `time` and `replicate`, and the truth: `truth`,
    `birth_rate`, `death_rate` and `noise_sd`.

    Examples
    --------
    >>> pkf.datasets.population().shape
    (4100, 1)
    """
    check_count("n_replicates", n_replicates)
    time = np.repeat(np.arange(41) / 2, n_replicates)
    obs = pd.DataFrame(
        {
            "time": time,
            "replicate": np.tile(np.arange(n_replicates) + 1, 41),
            "truth": 100 * np.exp(0.1 * np.maximum(time - 5, 0) - 0.45 * np.maximum(time - 15, 0)),
            "birth_rate": np.where(time < 5, 0.05, 0.15),
            "death_rate": np.where(time < 15, 0.05, 0.5),
            "noise_sd": np.where(time < 10, 1.0, 5.0),
        },
        index=np.arange(time.size).astype(str),
    )
    values = np.random.default_rng(seed).normal(obs["truth"], obs["noise_sd"])
    return AnnData(
        values[:, None],
        obs=obs,
        var=pd.DataFrame(index=["population"]),
        uns={"description": "Simulated by pkf.datasets.population: not real measurements."},
    )
