"""When does regulation change?"""

from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from pkf import _store
from pkf._core.switches import Switches, find_switches, most_switches
from pkf._docs import documented
from pkf._filtering import BUILT_IN, built_in_model
from pkf._messages import noting_warnings, progress_bar
from pkf.models import ConstantRegulation
from pkf.tl._courses import whole_courses
from pkf.tl._evidence import Evidence


@documented
@noting_warnings
def switches(
    adata: AnnData,
    reference: Any = None,
    *,
    key: str = "pkf",
    n_jobs: int | None = None,
    copy: bool = False,
) -> AnnData | None:
    """Find every time at which a gene's rate of expression switches up or down.

    The paper's model is fitted to each whole course, with a rate of expression that is constant
    between switches. The posterior sums over their number, times and sizes, and over the rate of
    decay, under a prior that is learned from all genes. Under `"birth_death"`, a switch is a change
    of the growth rate. See :doc:`/switches`.

    Parameters
    ----------
    $adata
    reference
        A condition. Find when each other condition parts from it, or returns to it.
    $key
    $n_jobs
    $copy

    Returns
    -------
    Nothing, or the copy. Read the result with :func:`pkf.get.switches`. Results with different
    references, and with none, are kept side by side.

    Examples
    --------
    >>> adata = pkf.datasets.population()
    >>> pkf.tl.filter(adata, "time", model="birth_death")
    >>> pkf.tl.switches(adata)
    >>> pkf.get.switches(adata)[["time", "direction", "size"]].round(1)
       time direction  size
    0   5.0        up   0.1
    1  15.0      down  -0.4
    """
    result = _store.Result(adata, key)
    base, model = result.reference(reference), result.params["model"]
    growth = model == "birth_death"
    kinetics: Any = (
        built_in_model(result.params, "switches") if model in BUILT_IN else ConstantRegulation()
    )
    evidence = Evidence(result, n_jobs)
    evidence.warn_if_approximate("probabilities")
    found, n_series = {}, adata.n_vars * (len(result.courses) - (base is not None))
    width = 0
    with progress_bar(n_series, "Finding switches", "series") as bar:
        for series in whole_courses(evidence, base, logged=growth):
            width += most_switches(series.times.size)
            bar.update(np.count_nonzero(series.reasons))
            # Steady growth is no switch, but growing apart from a reference is.
            how = None if growth else kinetics._range, not growth or base is not None
            found[series.condition] = find_switches(
                series.blocks, series.times, *how, n_jobs, bar.update
            )
    fields = _by_gene(found, adata.n_vars, width)
    return _store.write_tool(adata, key, "switches", {}, fields, copy, base)


def _by_gene(found: dict[int, Switches], n_genes: int, width: int) -> dict[str, np.ndarray]:
    """(genes, width): each gene's, by condition and time, and then padding.

    The width depends on the design alone, because `anndata.concat` cuts arrays to the narrowest.
    """
    columns = Switches._make(map(np.concatenate, zip(*found.values(), strict=True)))._asdict()
    columns["condition"] = np.repeat(list(found), [each.gene.size for each in found.values()])
    gene = columns.pop("gene")
    slot = pd.Series(gene).groupby(gene).cumcount().to_numpy()
    fields = {}
    for name, values in columns.items():
        table = np.full((n_genes, width), -1 if name == "condition" else np.nan)
        table[gene, slot] = values
        fields[f"switch_{name}"] = table.astype(np.int32) if name == "condition" else table
    return fields
