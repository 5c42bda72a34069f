"""Real growth curves."""

import os
from pathlib import Path

import pandas as pd
from anndata import AnnData

from pkf._docs import documented
from pkf.datasets._fetch import fetch

_ADDRESS = (
    "https://raw.githubusercontent.com/tpetzoldt/growthrates/"
    "ec0c4f22ee88f817bd19fd3fb5f6027536075f5f/data/antibiotic.txt"
)
_CREDIT = "Measured by Claudia Seiler; `antibiotic` in Thomas Petzoldt's R package growthrates."


@documented
def antibiotic(cache_dir: str | os.PathLike[str] | None = None) -> AnnData:
    """Fetch the growth of a bacterium at twelve doses of tetracycline, read every half hour.

    The data are Claudia Seiler's, and come with Thomas Petzoldt's R package growthrates: please
    cite it. The file (0.1 MB) comes from its GitHub repository at a fixed commit.

    Parameters
    ----------
    $cache_dir

    Returns
    -------
    One feature, the optical density `OD`. `obs` has `hours`, `dose` and `well`, of which each dose
    has four.

    Examples
    --------
    >>> pkf.datasets.antibiotic().shape  # doctest: +SKIP
    (2928, 1)
    """
    folder = Path(os.environ.get("PKF_DATA", "")) / "bacterial_growth"
    if cache_dir is None and "PKF_DATA" in os.environ and folder.is_dir():
        table = pd.read_csv(folder / "samples.tsv", sep="\t", index_col=0)
        values = pd.read_csv(folder / "matrix.tsv.gz", sep="\t", index_col=0).iloc[0]
        table = table.assign(value=values, repl=table["replicate"]).reset_index(drop=True)
    else:
        table = pd.read_csv(fetch(_ADDRESS, None, "", cache_dir), sep="\t")
    well = pd.Categorical(table["repl"] + table["conc"].map("_{:g}".format))
    obs = pd.DataFrame({"hours": table["time"], "dose": table["conc"], "well": well})
    var = pd.DataFrame(index=["OD"])
    return AnnData(
        table[["value"]].to_numpy(), obs.rename(index=str), var, {"description": _CREDIT}
    )
