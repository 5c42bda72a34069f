"""A real single-cell time course."""

import os
import warnings

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

from pkf._docs import documented
from pkf._messages import import_extra
from pkf.datasets._fetch import fetch

_ADDRESS = (
    "https://raw.githubusercontent.com/Hellmann-Lab/CroCoNet/"
    "c0bbc8a98747f33d2dfdd4251129c277df2ea502/data/sce.rda"
)
_SHA256 = "e8cdb0db173b8bafd7e0deb081f0234754c264daafad99c81b10443ba6c9a967"
_CREDIT = (
    "Neural differentiation of primate iPS cells: the example data of the Hellmann lab's R package "
    "CroCoNet (GPL-3). Please cite it."
)


@documented
def primate(cache_dir: str | os.PathLike[str] | None = None) -> AnnData:
    """Fetch single cells of three primates, as their stem cells turn into neural ones.

    The data are the example of the Hellmann lab's R package CroCoNet (GPL-3): please cite it. The
    file (0.3 MB) comes from its GitHub repository at a fixed commit, and is checked against its
    SHA-256. Reading it needs the extra `[datasets]`.

    Parameters
    ----------
    $cache_dir

    Returns
    -------
    UMI counts of 300 genes in 900 cells. `obs` has `day`, `species`, the cell `line`, `cell_type`,
    `pseudotime`, and `n_UMIs` of all genes.

    Examples
    --------
    >>> pkf.datasets.primate().shape  # doctest: +SKIP
    (900, 300)
    """
    rdata = import_extra("rdata", "datasets")
    path = fetch(_ADDRESS, _SHA256, "single_cell/primate_original.rda", cache_dir)
    # It warns of each class of Bioconductor's that it leaves as plain fields.
    with warnings.catch_warnings(action="ignore"):
        cells = rdata.read_rda(path)["sce"]
    counts, columns = cells.assays.data.listData["counts"], cells.colData.listData
    labels = {"species": "species", "line": "replicate", "cell_type": "cell_type"}
    obs = pd.DataFrame(
        {
            "day": np.asarray(columns["day"], float),
            **{
                name: pd.Categorical(columns[own]).remove_unused_categories()
                for name, own in labels.items()
            },
            **{name: columns[name] for name in ("pseudotime", "n_UMIs")},
        },
        index=counts["dim_1"].to_numpy().tolist(),
    )
    var = pd.DataFrame(index=counts["dim_0"].to_numpy().tolist())
    return AnnData(
        sparse.csr_matrix(counts.to_numpy().T), obs=obs, var=var, uns={"description": _CREDIT}
    )
