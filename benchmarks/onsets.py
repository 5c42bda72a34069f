"""The sections of accuracy.py about onsets and half times."""

import numpy as np
import pandas as pd

import pkf
from common import real_path, real_studies, show
from experiments import KINDS, SCHEDULES, timed_responses


def analysed(adata, *keys, **options):
    adata = pkf.tl.filter(adata, "time", *keys, copy=True, to_layers=False, **options)
    pkf.tl.responses(adata)
    pkf.tl.switches(adata)
    return adata


def timed(adata):
    """The responding genes, with their onsets and half times."""
    return pkf.get.onsets(adata).merge(pkf.get.responses(adata))


def onsets():
    rows = {"onset": [], "half_time": []}
    for schedule, times in SCHEDULES.items():
        cells = {name: [schedule] for name in rows}
        for kind in KINDS:
            adata = analysed(timed_responses(np.random.default_rng(2), kind, times, 5000))
            found = timed(adata).join(adata.var.dropna(), "gene", "inner", rsuffix="_true")
            for name, row in cells.items():
                ends = found[f"{name}_lower"], found[f"{name}_upper"]
                low, high = np.interp(ends, times, np.arange(times.size))
                held = found[f"{name}_true"].between(*ends).mean()
                row.append(f"{held:.0%}, {np.median(high - low):.1f}")
        for name, row in cells.items():
            rows[name].append(row)
    for name, table in rows.items():
        show([f"{name}: times", *KINDS], table)


def onsets_in_real_data():
    rows, results = [], {}
    for name, adata, options in real_studies():
        results[name] = whole = analysed(adata, "condition", **options)
        responses, keys = pkf.get.responses(whole), ["gene", "condition", "direction"]
        strong = responses.query("abs(change) > 2 and pval_adj < 1e-4")
        strong = strong.assign(direction=np.where(strong["change"] > 0, "up", "down"))
        listed = strong.merge(pkf.get.switches(whole)[keys].drop_duplicates())
        counts = f"{(responses['pval_adj'] <= 0.05).sum():,}", f"{len(strong):,}"
        rows.append((name, *counts, f"{len(listed) / len(strong):.0%}", *halves(adata, options)))
    header = ["responses", "fourfold ones", "with a switch that way", "in both halves"]
    show(["study", *header, "onsets overlap", "same direction", "half times overlap"], rows)
    header = ["responses in both", "same direction", "intervals overlap", "nascent is later"]
    rows = [
        (name, *against_nascent(name, results[name])) for name in ("myc_induction", "yeast_salt")
    ]
    show(["study", *header, "rank correlation"], rows)


def halves(adata, options):
    """Odd replicates against even ones, where every time has two."""
    if adata.obs.groupby(["condition", "time"], observed=True).size().min() < 2:
        return [""] * 4
    odd = adata.obs["replicate"].cat.codes % 2 == 1
    options = {name: value for name, value in options.items() if name != "batch_key"}
    one, other = (timed(analysed(adata[own], "condition", **options)) for own in (odd, ~odd))
    both = one.merge(other, on=["gene", "condition"])
    if both.empty:
        return 0, "", "", ""
    shares = (
        overlap(both, "onset"),
        both["direction_x"] == both["direction_y"],
        overlap(both, "half_time"),
    )
    return f"{len(both):,}", *(f"{each.mean():.0%}" for each in shares)


def overlap(both, name):
    return (both[f"{name}_lower_x"] <= both[f"{name}_upper_y"]) & (
        both[f"{name}_lower_y"] <= both[f"{name}_upper_x"]
    )


def against_nascent(name, total):
    """Newly made RNA shows the rate of expression, so it should start when the total does."""
    nascent = pkf.io.read_table(real_path(name) / "nascent.tsv.gz", real_path(name) / "samples.tsv")
    if name == "myc_induction":
        nascent = analysed(pkf.pp.normalize(nascent, copy=True), batch_key="replicate")
    else:
        nascent.X = np.log2(nascent.X)
        nascent = analysed(nascent)
    both = pd.merge(timed(total), timed(nascent), on="gene")
    same = both[both["direction_x"] == both["direction_y"]]
    shares = len(same) / len(both), overlap(same, "onset").mean()
    later = (same["onset_lower_y"] > same["onset_upper_x"]).mean()
    correlation = same["onset_x"].corr(same["onset_y"], "spearman")
    return f"{len(both):,}", *(f"{x:.0%}" for x in (*shares, later)), f"{correlation:.2f}"
