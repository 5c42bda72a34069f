"""What a command shows of a result: a summary, tables and figures."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from pkf import get
from pkf._messages import listing
from pkf._store import Result, versus
from pkf.cli._console import say

_NEEDS = {
    "comparison": "compare",
    "compare": "compare",
    "smoothed": "smooth",
    "samples": "samples",
    "switches": "switches",
}
_VERSUS = "_vs_reference"
_MOST_CONDITIONS_LISTED = 30


@dataclass(frozen=True)
class Report:
    """A stored result, and how to present it."""

    adata: AnnData
    key: str = "pkf"
    gene_symbols: str | None = None
    fdr: float = 0.05
    _tables: dict[str, pd.DataFrame] = field(default_factory=dict)

    @property
    def reference(self) -> Any:
        """The condition that the others were compared with, or None."""
        result = Result(self.adata, self.key)
        if not result.has("compare"):
            return None
        return result.conditions[result.settings("compare")["reference_index"]]

    def has(self, name: str) -> bool:
        """Whether the tool behind a table or plot has run."""
        result, plain = Result(self.adata, self.key), name.removesuffix(_VERSUS)
        if plain == name:
            return name not in _NEEDS or result.has(_NEEDS[name])
        base = result.reference(self.reference)
        return base is not None and result.has(versus(_NEEDS[plain], base))

    def _call(self, module: Any, name: str, **given: Any) -> Any:
        """Call a getter or a plot with those of the run's options that it takes."""
        function = getattr(module, name.removesuffix(_VERSUS))
        options = {"key": self.key, "gene_symbols": self.gene_symbols, "fdr": self.fdr, **given}
        if name.endswith(_VERSUS):
            if self.reference is None:
                raise ValueError(f"{name} needs a result with two or more conditions.")
            options["reference"] = self.reference
        takes = inspect.signature(function).parameters
        return function(self.adata, **{name: x for name, x in options.items() if name in takes})

    def table(self, name: str) -> pd.DataFrame:
        """One of `TABLES`."""
        if name not in self._tables:
            self._tables[name] = self._call(get, name)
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

            shown = genes or self.top_genes(4 if name == "trajectory" else 50)
            figure = self._call(pl, name, genes=shown, conditions=conditions).figure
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
            line += f", {np.count_nonzero(self.table('switches')['condition'] == name):,} switches"
            if differing is not None and name != (reference := differing["reference"].iloc[0]):
                tested = differing["pval"][differing["condition"] == name].notna().any()
                count = f"{self._called(differing, name).size:,} genes differ from"
                line += f", {count if tested else 'not compared with'} {reference}"
            say(line)
        say(f"Top genes: {listing(self.top_genes(8), 8)}")

    def _called(self, table: pd.DataFrame, condition: object) -> pd.Series:
        return table["gene"][(table["condition"] == condition) & (table["pval_adj"] <= self.fdr)]
