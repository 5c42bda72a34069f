"""A stored result, with its tables and its findings in words."""

import inspect
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from anndata import AnnData

from pkf import get
from pkf._design import Comparison, Contrast, select_genes
from pkf._messages import listing
from pkf._store import Result

_NEEDS = {
    "comparison": "compare",
    "compare": "compare",
    "smoothed": "smooth",
    "switches": "switches",
    "onsets": "switches",
    "rhythms": "rhythms",
    "kinetics": "kinetics",
    "responses": "responses",
    "contrasts": "responses",
}
_VERSUS = "_vs_reference"
_MANY_CONDITIONS = 8
# Chosen. A gap varies in time if that has a p-value under this.
_VARIES = 0.01


class View(NamedTuple):
    """One contrast of a comparison: a condition's own course, or its gap to a reference."""

    comparison: Comparison
    column: int
    """Its place among the comparison's contrasts, and so in the stored arrays."""

    @property
    def contrast(self) -> Contrast:
        """What it shows."""
        return self.comparison.contrasts[self.column]


@dataclass(frozen=True)
class Summary:
    """How to present a result. Without `against`, the reference is that of a test that has run."""

    adata: AnnData
    key: str = "pkf"
    gene_symbols: str | None = None
    fdr: float = 0.05
    against: Any = None
    interaction: bool = False
    _tables: dict[str, pd.DataFrame] = field(default_factory=dict)

    @property
    def result(self) -> Result:
        """As it is now."""
        return Result(self.adata, self.key)

    @property
    def comparisons(self) -> list[Comparison]:
        """The plain courses, and then the comparison with a reference if there is one."""
        result = self.result
        other = (
            result.usual_comparison
            if self.against is None and not self.interaction
            else result.comparison(self.against, self.interaction)
        )
        return [result.comparison(), *filter(None, [other])]

    @property
    def reference(self) -> Any:
        """What the conditions were compared with, or None."""
        return self.comparisons[-1].reference

    @property
    def level(self) -> str:
        """Such as "5%"."""
        return f"{100 * self.fdr:g}%"

    def views(self) -> list[View]:
        """Each condition, and then each comparison."""
        return [View(each, i) for each in self.comparisons for i in range(len(each.contrasts))]

    def has(self, name: str) -> bool:
        """Whether the tool behind a table or plot has run."""
        result, plain = self.result, name.removesuffix(_VERSUS)
        if name == "samples":
            return result.note("samples") is not None
        if plain == name:
            return name not in _NEEDS or result.has(_NEEDS[name])
        return any(result.has(_NEEDS[plain], each) for each in self.comparisons[1:])

    def call(self, module: Any, name: str, **given: Any) -> Any:
        """Call a getter or a plot with those of the run's options that it takes."""
        function = getattr(module, name.removesuffix(_VERSUS))
        options = {"key": self.key, "gene_symbols": self.gene_symbols, "fdr": self.fdr, **given}
        if name.endswith(_VERSUS):
            if self.reference is None:
                raise ValueError(f"{name} needs a result with two or more conditions.")
            options |= self.comparisons[-1].arguments
        takes = inspect.signature(function).parameters
        return function(self.adata, **{name: x for name, x in options.items() if name in takes})

    def table(self, name: str) -> pd.DataFrame:
        """A getter's, with "_vs_reference" after its name for that against the reference."""
        return self.call(get, name)

    def part(self, name: str, view: View) -> pd.DataFrame:
        """One view's rows of a getter's table."""
        name += _VERSUS * bool(view.comparison.tag)
        if name not in self._tables:
            table = self.table(name)
            place = self.result.conditions.get_indexer(table["condition"])
            self._tables[name] = table.set_axis(place).sort_index(kind="stable")
        return self._tables[name].loc[view.contrast.condition : view.contrast.condition]

    def stored(self, tool: str, view: View) -> pd.DataFrame:
        """What a tool stored of one view, for each gene. It is lighter than a getter's table."""
        rows = self.result.tool(tool, view.comparison).rows()
        return pd.DataFrame({name: array[:, view.column] for name, array in rows.items()})

    def is_constant_gap(self, view: View) -> np.ndarray:
        """The genes that differ from the reference by a gap that was not shown to vary in time."""
        stored = self.result.tool("responses", view.comparison)
        if (varies := stored.get("gap_pval")) is None:
            return np.zeros(self.adata.n_vars, bool)
        return (stored["pval_adj"][:, view.column] <= self.fdr) & (varies[:, view.column] > _VARIES)

    def views_of(self, tool: str) -> list[View]:
        """Those that an optional tool has run for."""
        return [view for view in self.views() if self.result.has(tool, view.comparison)]

    def changes(self, comparison: Comparison) -> pd.DataFrame:
        """The listed switches and the other onsets of all genes."""
        if (name := f"changes {comparison.tag}") not in self._tables:
            rows = np.arange(self.adata.n_vars)
            self._tables[name] = get.changes(self.result, comparison, self.fdr, rows)
        return self._tables[name]

    def top_genes(self, count: int) -> list[str]:
        """The names of the most significant ones."""
        rows = get.top_genes(self.result, count)
        return list(select_genes(self.adata, None, self.gene_symbols).names[rows])

    def design(self) -> list[tuple[list[int], np.ndarray, str]]:
        """The places of conditions, with their times and range of replicates.

        If there are many, those with the same times share a row.
        """
        result, rows = self.result, dict[Any, list[int]]()
        for place, (_, times) in enumerate(result.courses):
            is_many = len(result.courses) > _MANY_CONDITIONS
            rows.setdefault(tuple(times) if is_many else place, []).append(place)
        found = []
        for places in rows.values():
            n = pd.concat(result.points["n"].iloc[result.courses[i].points] for i in places)
            span = f"{n.min()}" + f" to {n.max()}" * bool(n.max() > n.min())
            found.append((places, result.courses[places[0]].times, span))
        return found

    def name_of(self, places: list[int]) -> str:
        """Of one condition, or of those that share a row of the design."""
        names = self.result.conditions[places]
        return (
            str(names[0]) if len(names) == 1 else f"{len(names)} conditions ({listing(names, 2)})"
        )

    def statuses(self) -> str:
        """How many genes have each."""
        status = self.result.column("status").value_counts()
        return ", ".join(f"{count:,} {name}" for name, count in status.items() if count)
