"""What a command shows of a result: a summary, tables and figures."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from pkf import get
from pkf._messages import listing
from pkf._store import Result
from pkf.cli._console import say

_NEEDS = {"comparison": "compare", "compare": "compare", "smoothed": "smooth", "samples": "samples"}
_MOST_CONDITIONS_LISTED = 30


@dataclass(frozen=True)
class Report:
    """A stored result, and how to present it."""

    adata: AnnData
    key: str = "pkf"
    gene_symbols: str | None = None
    fdr: float = 0.05
    _tables: dict[str, pd.DataFrame] = field(default_factory=dict)

    def has(self, name: str) -> bool:
        """Whether the tool behind a table or plot has run."""
        return name not in _NEEDS or Result(self.adata, self.key).has(_NEEDS[name])

    def table(self, name: str) -> pd.DataFrame:
        """One of `TABLES`."""
        options: dict[str, Any] = (
            {} if name in ("q_percentiles", "samples") else {"gene_symbols": self.gene_symbols}
        )
        if name == "change_points":
            options["fdr"] = self.fdr
        if name not in self._tables:
            self._tables[name] = getattr(get, name)(self.adata, key=self.key, **options)
        return self._tables[name]

    def top_genes(self, count: int) -> list[str]:
        """By p-value where there is one, and else by score."""
        if Result(self.adata, self.key).has("rank_genes"):
            ranked = self.table("ranked_genes").sort_values(
                ["pval", "stat"], ascending=[True, False]
            )
            return list(ranked["gene"].unique()[:count])
        best = get.scores(self.adata, gene_symbols=self.gene_symbols, key=self.key).max(axis=1)
        return list(best.sort_values(ascending=False).index.unique()[:count])

    def plotter(
        self, name: str, suffix: str, genes: list[str] | None = None, conditions: Any = None
    ) -> Callable[[Path], None]:
        """A function that draws one of `PLOTS` into a file."""

        def write(path: Path) -> None:
            import matplotlib as mpl

            mpl.use("agg")
            from matplotlib import pyplot as plt

            from pkf import pl

            options: dict[str, Any] = {"key": self.key, "conditions": conditions}
            if name in ("trajectory", "heatmap"):
                options["genes"] = genes or self.top_genes(4 if name == "trajectory" else 50)
            if name in ("trajectory", "heatmap", "compare"):
                options["gene_symbols"] = self.gene_symbols
            if name in ("change_points", "compare"):
                options["fdr"] = self.fdr
            figure = getattr(pl, name)(self.adata, **options).figure
            figure.savefig(path, format=suffix, dpi=200)
            plt.close(figure)

        return write

    def say_design(self) -> None:
        """Print the conditions, with their times and replicates."""
        result = Result(self.adata, self.key)
        say(f"Design: {self.adata.n_vars:,} genes, {self.adata.n_obs:,} observations")
        for name, (points, times) in list(zip(result.conditions, result.courses, strict=True))[
            :_MOST_CONDITIONS_LISTED
        ]:
            n = result.points["n"].iloc[points]
            replicates = f"{n.min()}" if n.min() == n.max() else f"{n.min()} to {n.max()}"
            span = f"{times[0]:g} to {times[-1]:g} {result.time_unit}".strip()
            say(f"  {name}: {times.size} times from {span}; replicates: {replicates}")
        if (rest := len(result.courses) - _MOST_CONDITIONS_LISTED) > 0:
            say(f"  and {rest} more conditions")

    def say_findings(self) -> None:
        """Print how many genes each test called, and the first of them."""
        result = Result(self.adata, self.key)
        status = result.column("status").value_counts()
        say("Genes: " + ", ".join(f"{count:,} {name}" for name, count in status.items() if count))
        say(f"At a false discovery rate of {100 * self.fdr:g}%:")
        ranked, changes = self.table("ranked_genes"), self.table("change_points")
        differing = self.table("comparison") if self.has("comparison") else None
        for name in result.conditions[:_MOST_CONDITIONS_LISTED]:
            line = f"  {name}: {self._called(ranked, name).size:,} genes change regulation"
            line += f", {np.count_nonzero(changes['condition'] == name):,} change points"
            if differing is not None and name != (reference := differing["reference"].iloc[0]):
                tested = differing["pval"][differing["condition"] == name].notna().any()
                count = f"{self._called(differing, name).size:,} genes differ from"
                line += f", {count if tested else 'not compared with'} {reference}"
            say(line)
        say(f"Top genes: {listing(self.top_genes(8), 8)}")

    def _called(self, table: pd.DataFrame, condition: object) -> pd.Series:
        return table["gene"][(table["condition"] == condition) & (table["pval_adj"] <= self.fdr)]
