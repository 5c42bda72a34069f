"""What a command shows of a result: a summary, tables and figures."""

import inspect
import io
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from pkf import get
from pkf._design import select_genes
from pkf._messages import listing
from pkf._store import Result, versus
from pkf.cli._console import say

_NEEDS = {
    "comparison": "compare",
    "compare": "compare",
    "smoothed": "smooth",
    "samples": "samples",
    "switches": "switches",
    "responses": "responses",
    "contrasts": "responses",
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
        return None if result.usual_reference is None else result.conditions[result.usual_reference]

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
        """The names of the most significant ones."""
        rows = get.top_genes(Result(self.adata, self.key), count)
        return list(select_genes(self.adata, None, self.gene_symbols).names[rows])

    def picture(
        self, name: str, suffix: str, genes: list[str] | None = None, conditions: Any = None
    ) -> bytes:
        """One of `PLOTS`, as a file's content."""
        import matplotlib as mpl

        mpl.use("agg")
        from matplotlib import pyplot as plt

        from pkf import pl

        shown = genes or (self.top_genes(4) if name == "trajectory" else None)
        figure = self._call(pl, name, genes=shown, conditions=conditions).figure
        plt.close(figure)
        # Left with an engine, savefig would draw everything twice.
        figure.set_dpi(200)
        figure.get_layout_engine().execute(figure)
        figure.set_layout_engine(None)
        figure.savefig(content := io.BytesIO(), format=suffix, dpi=200)
        return content.getvalue()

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
        for sentence in self.findings()[:_MOST_CONDITIONS_LISTED]:
            say(f"  {sentence}")
        say(f"Top genes: {listing(self.top_genes(8), 8)}")

    def findings(self) -> list[str]:
        """A sentence for each condition, and for each comparison."""
        result, sentences = Result(self.adata, self.key), []
        for suffix in ("", _VERSUS):
            tables = {
                name: self.table(name + suffix)
                for name in ("responses", "switches")
                if self.has(name + suffix)
            }
            for name in result.conditions if tables else ():
                if not suffix or name != self.reference:
                    own = {
                        tool: table[table["condition"] == name] for tool, table in tables.items()
                    }
                    subject = f"{name} against {self.reference}" if suffix else name
                    sentences.append(f"{subject}: {self._finding(own, bool(suffix))}")
        return sentences

    def _finding(self, tables: dict[str, pd.DataFrame], compared: bool) -> str:
        parts = []
        if (table := tables.get("responses")) is not None:
            if not table["pval"].notna().any():
                return "no gene could be tested."
            shapes = table["shape"][table["pval_adj"] <= self.fdr].value_counts()
            kinds = ", ".join(f"{count:,} {shape}" for shape, count in shapes.items())
            verb = "differ" if compared else "respond"
            parts.append(f"{shapes.sum():,} genes {verb}" + f" ({kinds})" * bool(kinds))
        if (table := tables.get("switches")) is not None:
            ups = np.count_nonzero(table["direction"] == "up")
            parts.append(
                f"{ups:,} switches up and {len(table) - ups:,} down, in "
                f"{table['gene'].nunique():,} genes"
            )
        return "; ".join(parts) + "."
