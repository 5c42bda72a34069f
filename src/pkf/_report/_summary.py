"""A stored result, with its tables and its findings in words."""

import inspect
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from anndata import AnnData

from pkf import get
from pkf._design import Comparison, Contrast, select_genes
from pkf._messages import counted
from pkf._store import Result

_NEEDS = {
    "comparison": "compare",
    "compare": "compare",
    "smoothed": "smooth",
    "switches": "switches",
    "onsets": "switches",
    "responses": "responses",
    "contrasts": "responses",
}
_VERSUS = "_vs_reference"
_MOST_SWITCHES_NAMED = 4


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
    _tables: dict[str, pd.DataFrame] = field(default_factory=dict)

    @property
    def result(self) -> Result:
        """As it is now."""
        return Result(self.adata, self.key)

    @property
    def comparisons(self) -> list[Comparison]:
        """The plain courses, and then the comparison with a reference if there is one."""
        result = self.result
        other = result.usual_comparison if self.against is None else result.comparison(self.against)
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
            options["reference"] = self.reference
        takes = inspect.signature(function).parameters
        return function(self.adata, **{name: x for name, x in options.items() if name in takes})

    def table(self, name: str) -> pd.DataFrame:
        """A getter's, with "_vs_reference" after its name for that against the reference."""
        return self.call(get, name)

    def part(self, name: str, view: View) -> pd.DataFrame:
        """One view's responses or switches."""
        name += _VERSUS * bool(view.comparison.tag)
        if name not in self._tables:
            table = self.table(name)
            place = self.result.conditions.get_indexer(table["condition"])
            self._tables[name] = table.set_axis(place).sort_index(kind="stable")
        return self._tables[name].loc[view.contrast.condition : view.contrast.condition]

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

    def design(self) -> list[tuple[str, np.ndarray, str]]:
        """Each condition's name, times and range of replicates."""
        result, rows = self.result, []
        for name, (points, times) in zip(result.conditions, result.courses, strict=True):
            n = result.points["n"].iloc[points]
            rows.append(
                (str(name), times, f"{n.min()}" + f" to {n.max()}" * bool(n.max() > n.min()))
            )
        return rows

    def statuses(self) -> str:
        """How many genes have each."""
        status = self.result.column("status").value_counts()
        return ", ".join(f"{count:,} {name}" for name, count in status.items() if count)

    def findings(self) -> dict[str, list[tuple[str, str]]]:
        """For each question, every view's title and answer."""
        views, result = self.views(), self.result
        return {
            "Which genes respond, and how far": [
                (view.contrast.name, self._responding(view, result)) for view in views
            ],
            "When they start": [
                (view.contrast.name, self._starting(view, result)) for view in views
            ],
            "When their regulation switches": [
                (view.contrast.name, self._switching(view, result)) for view in views
            ],
        }

    def _responding(self, view: View, result: Result) -> str:
        table = self.part("responses", view)
        if not table["pval"].notna().any():
            return "no gene could be tested."
        called, verb = (
            table[table["pval_adj"] <= self.fdr],
            "differ" if view.comparison.tag else "respond",
        )
        if called.empty:
            return f"no gene {verb}s."
        kinds = ", ".join(f"{n:,} {shape}" for shape, n in called["shape"].value_counts().items())
        size = f"{called['change'].abs().median():.3g}{' log2' * result.is_log2}"
        genes = counted(len(called), f"gene {verb}s", f"genes {verb}")
        return f"{genes} ({kinds}), by {'a median of ' * (len(called) > 1)}{size}."

    def _starting(self, view: View, result: Result) -> str:
        """A sentence that names a few genes' onsets, or gives the quartiles of many."""
        if result.tool("switches", view.comparison).get("onset_time") is None:
            return "this result is older than the onsets. Run pkf.tl.switches again for them."
        table, unit = self.part("onsets", view), f" {result.time_unit}".rstrip()
        if table.empty:
            return "no gene responds."
        if len(table) <= _MOST_SWITCHES_NAMED:
            each = (
                f"{x.gene} {x.direction} between {x.onset_lower:.3g} and {x.onset_upper:.3g}{unit}"
                for x in table.itertuples()
            )
            return "; ".join(each) + "."
        ups, times = (table["direction"] == "up").sum(), table["onset"].quantile([0.25, 0.5, 0.75])
        by = "a quarter by {:.3g}{unit}, half by {:.3g}{unit} and three quarters by {:.3g}{unit}"
        return (
            f"{ups:,} genes start up and {len(table) - ups:,} down; {by.format(*times, unit=unit)}."
        )

    def _switching(self, view: View, result: Result) -> str:
        """A sentence that names a few switches, or counts many."""
        table = self.part("switches", view)
        if table.empty:
            return "no switch can be placed in time."
        unit = f" {result.time_unit}".rstrip()
        if len(table) <= _MOST_SWITCHES_NAMED:
            each = (
                f"{x.gene} {x.direction} {'by' if x.at_start else 'at'} {x.time:.3g}{unit}"
                for x in table.itertuples()
            )
            return "; ".join(each) + "."
        ups, later = int((table["direction"] == "up").sum()), table["time"][~table["at_start"]]
        text = (
            f"{counted(ups, 'switch', 'switches')} up and {len(table) - ups:,} down, in "
            f"{counted(table['gene'].nunique(), 'gene')}"
        )
        if later.size < len(table):
            text += f"; {len(table) - later.size:,} at or before the first time"
        if later.size:
            times = result.courses[view.contrast.condition].times
            counts = np.bincount(np.searchsorted((times[1:] + times[:-1]) / 2, later))
            busiest = f"{times[counts.argmax()]:.4g}{unit}"
            text += f"; {counts.max():,} near the busiest time, {busiest}"
        return text + "."
