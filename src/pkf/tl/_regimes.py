"""The paper's four cases."""

import numbers

import numpy as np
from anndata import AnnData

from pkf import _store
from pkf._core.filter import noise_ratio, q_ratio
from pkf._docs import documented


@documented
def regimes(
    adata: AnnData,
    *,
    q_threshold: float = 3.0,
    noise_threshold: float = 2.0,
    key: str = "pkf",
    copy: bool = False,
) -> AnnData | None:
    """Sort each gene's points into the paper's four cases.

    The model is accurate or inaccurate there, and the data are reliable or noisy. Both thresholds
    are ratios, so the cases do not merely follow expression level. They describe; for a test, use
    :func:`change_points`.

    Parameters
    ----------
    $adata
    q_threshold
        The model is inaccurate where Q is more than this many times V(Z).
    noise_threshold
        The data are noisy where V(Z) is more than this many times that of typical genes with the
        same mean. With fewer than 50 genes, the gene's own geometric mean over time stands in.
    $key
    $copy

    Returns
    -------
    `None`, or with `copy` the new object. With the default `key`, it sets:

    `varm["pkf_regime"]`, `varm["pkf_regime_noise_ratio"]`
        Genes by points: the case's code, and V(Z) over that of typical genes.
    `uns["pkf"]["regimes"]`
        The thresholds.

    See Also
    --------
    pkf.get.regimes : The result as a table.
    pkf.pl.regimes : Draw it.

    References
    ----------
    $Agrahar2024

    Examples
    --------
    >>> adata = pkf.datasets.population()
    >>> pkf.tl.filter(adata, "time", model="birth_death")
    >>> pkf.tl.regimes(adata)
    >>> pkf.get.regimes(adata).set_index("time").loc[[5, 15], "regime"].tolist()
    ['inaccurate, reliable', 'inaccurate, noisy']
    """
    thresholds = {"q_threshold": q_threshold, "noise_threshold": noise_threshold}
    for name, value in thresholds.items():
        if not (isinstance(value, numbers.Real) and value > 0):
            raise ValueError(f"{name} is a ratio, so it must be a positive number, not {value!r}.")
    result = _store.Result(adata, key)
    mean, var = result.array("data_mean"), result.array("data_var")
    noise = np.hstack(
        [noise_ratio(mean[:, points], var[:, points]) for points, _ in result.courses]
    )
    code = (q_ratio(result.array("Q"), var) > q_threshold) + 2 * (noise > noise_threshold)
    fields = {"regime": np.where(var > 0, code, -1).astype(np.int8), "regime_noise_ratio": noise}
    settings = {name: float(value) for name, value in thresholds.items()}
    return _store.write_tool(adata, key, "regimes", settings, fields, copy)
