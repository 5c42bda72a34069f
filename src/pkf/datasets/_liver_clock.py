"""A real clock-on, clock-off study."""

import os

import numpy as np
import pandas as pd
from anndata import AnnData

from pkf._design import TIME_UNIT
from pkf._docs import documented
from pkf.datasets._fetch import fetch

_FOLDER = (
    "https://raw.githubusercontent.com/elysialuo/Circadian-Transcriptomics-Project/"
    "d936fe6d610fb04c6ae1e3e00f2206a5de4130bb/data/Aviram_raw_data/"
)
_SHA256 = {
    "Aviram_WT_raw.csv": "decd3b97a5b793efa9c870962d6d2fa8969ea1dca59a51c55df271eb90cb969a",
    "Aviram_PerKO_raw.csv": "dfbf7f575cc2815bdfcecb86cbdaf27c50f53768902e3017fe7acba7d6b83200",
}
_SAMPLE_NAME = r"Liver_(?P<condition>[^_]+)_DD_CT(?P<time>\d+)_(?P<replicate>\w+)"
_CREDIT = (
    "Mouse liver RNA-seq of Aviram et al. (2021), GEO GSE171975, from the copy in the GitHub "
    "repository elysialuo/Circadian-Transcriptomics-Project. Please cite the original study."
)


@documented
def liver_clock(cache_dir: str | os.PathLike[str] | None = None) -> AnnData:
    """Fetch mouse liver RNA-seq with a working clock (WT) and without one (PerDKO).

    The data are those of Aviram et al. (2021), GEO GSE171975: please cite them. The two tables
    (3.6 MB) come from a copy in the GitHub repository elysialuo/Circadian-Transcriptomics-Project,
    at a fixed commit, and are checked against their SHA-256.

    Parameters
    ----------
    $cache_dir

    Returns
    -------
    Raw counts of the genes in both tables, every four hours from 0 to 44, with `time`, `condition`
    and `replicate` in `obs`.

    Examples
    --------
    >>> pkf.datasets.liver_clock().shape  # doctest: +SKIP
    (94, 11526)
    """
    paths = (
        fetch(_FOLDER + name, sha256, f"liver_clock/original/{name}", cache_dir)
        for name, sha256 in _SHA256.items()
    )
    tables = [pd.read_csv(path, index_col=0, keep_default_na=False) for path in paths]
    counts = pd.concat(tables, axis=1, join="inner")
    obs = counts.columns.to_series().str.extract(_SAMPLE_NAME)
    obs["time"] = obs["time"].astype(float)
    obs["condition"] = pd.Categorical(obs["condition"], ["WT", "PerDKO"])
    obs["replicate"] = obs["replicate"].astype("category")
    obs = obs[["time", "condition", "replicate"]].sort_values(["condition", "time", "replicate"])
    values = np.ascontiguousarray(counts[obs.index].to_numpy(np.float64).T)
    var = pd.DataFrame(index=counts.index.rename(None))
    uns = {"description": _CREDIT, TIME_UNIT: {"unit": "h", "times": obs["time"].unique()}}
    return AnnData(values, obs=obs, var=var, uns=uns)
