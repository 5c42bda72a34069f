"""When does regulation change?"""

from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from pkf import _store
from pkf._core.noise import Noise
from pkf._core.onsets import Onsets, find_onsets
from pkf._core.switches import Switches, find_switches, most_switches, reconcile
from pkf._docs import documented
from pkf._evidence import Evidence, each_series
from pkf._filtering import BUILT_IN, built_in_model
from pkf._messages import noting_warnings
from pkf.models import ConstantRegulation


@documented
@noting_warnings
def switches(
    adata: AnnData,
    reference: Any = None,
    *,
    interaction: bool = False,
    key: str = "pkf",
    n_jobs: int | None = None,
    copy: bool = False,
) -> AnnData | None:
    """Find every time at which a gene's rate of expression switches up or down.

    The paper's model is fitted to each whole course, with a rate of expression that is constant
    between switches. The posterior sums over their number, times and sizes, and over the rate of
    decay, under a prior that is learned from all genes. Under `"birth_death"`, a switch is a change
    of the growth rate. Every gene also gets an onset: when it first leaves its level, given that it
    does. See :doc:`/switches`.

    Parameters
    ----------
    $adata
    reference
        A condition; or with several factors, `{"genotype": "WT"}`, which compares each condition
        with the one that has that level and is otherwise the same. Find when each parts from its
        reference, or returns to it.
    interaction
        With a `reference` of two factors, take the difference of differences: does the effect of
        one depend on the other?
    $key
    $n_jobs
    $copy

    Returns
    -------
    `None`, or with `copy` the new object. With the default `key`, it sets:

    `varm["pkf_switch_time"]`, and `_lower`, `_upper`, `_size` and `_condition`
        A row for each gene, with its switches and then padding: when, how large, and in which
        condition.
    `varm["pkf_switch_probability"]`, and `_fdr`
        How sure each is.
    `varm["pkf_switch_onset_time"]`, and `_onset_lower`, `_onset_upper` and `_onset_direction`
        Genes by conditions: the onset with its 95% interval, and 1 for up or -1 for down.

    With a `reference`, each name ends in `_vs_` and a tag, so that comparisons are kept side by
    side.

    See Also
    --------
    pkf.get.onsets : When each responding gene starts.
    pkf.get.switches : The switches as a table.
    pkf.pl.switches : Their timeline.
    pkf.tl.responses : Which genes respond at all.

    References
    ----------
    $Agrahar2024
    $George1997
    $Newton2004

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
    comparison, model = result.comparison(reference, interaction), result.params["model"]
    growth = model == "birth_death"
    kinetics: Any = (
        built_in_model(result.params, "switches") if model in BUILT_IN else ConstantRegulation()
    )
    evidence = Evidence(result, n_jobs, logged=growth)
    evidence.warn_if_approximate("probabilities")
    # Steady growth is no switch, but growing apart from a reference is.
    how = None if growth else kinetics._range, not growth or reference is not None
    found, onsets, width = {}, [], 0
    for series, done in each_series(
        evidence, comparison, "Finding switches", adjust=Noise.from_outside
    ):
        width += most_switches(series.times.size)
        blocks, times = series.blocks(), series.times
        own = find_onsets(blocks, times, reference is not None, adata.n_vars, n_jobs)
        found[series.contrast.condition] = find_switches(blocks, times, own, *how, n_jobs, done)
        reconcile(own, found[series.contrast.condition])
        onsets.append(own[:-1])
    fields = _by_gene(found, adata.n_vars, width)
    by_field = zip(Onsets._fields[:-1], np.stack(onsets, axis=2), strict=True)
    fields |= {f"onset_{name}": values for name, values in by_field}
    return _store.write_tool(adata, key, "switches", {}, fields, copy, comparison)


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
        fields[name] = table.astype(np.int32) if name == "condition" else table
    return fields
