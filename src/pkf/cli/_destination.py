"""Where a run's h5ad, tables and figures go."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from pkf.cli._console import say
from pkf.cli._containers import write_h5ad
from pkf.cli._names import PLOT_FORMATS, PLOTS, TABLES
from pkf.cli._outputs import Writer, check_targets, write_all, write_tsv
from pkf.cli._results import Report


class Destination(NamedTuple):
    """The output options of `pkf run`."""

    output: Path
    tables: Path | None
    plots: Path | None
    plot_format: str
    force: bool

    def _table_paths(self) -> dict[str, Path]:
        return {name: self.tables / f"{name}.tsv" for name in TABLES} if self.tables else {}

    def _plot_paths(self, suffix: str = "") -> dict[str, Path]:
        suffix = suffix or self.plot_format
        return {name: self.plots / f"{name}.{suffix}" for name in PLOTS} if self.plots else {}

    def check(self, inputs: list[Path]) -> None:
        """Raise unless every output can be written without harm."""
        if self.output.suffix.lower() != ".h5ad":
            raise ValueError(
                f"The output is an h5ad, so end its name in .h5ad: {str(self.output)!r}."
            )
        extras = [*self._table_paths().values(), *self._plot_paths().values()]
        check_targets([self.output, *extras], self.force)
        for path in extras:
            if path.exists() and any(map(path.samefile, inputs)):
                raise ValueError(
                    f"{str(path)!r} is an input and would be replaced. Choose another folder."
                )
            if self.output.resolve() in path.resolve().parents:
                raise ValueError(f"{str(self.output)!r} cannot be both the output and a folder.")

    def write(self, report: Report, root: Any, close_input: Callable[[], object]) -> None:
        """Write everything, and remove an earlier run's tables and figures that this one lacks."""
        writers: dict[Path, Writer] = {}
        tables, plots = self._table_paths(), self._plot_paths()
        for name in filter(report.has, tables):
            writers[tables[name]] = partial(_write_table, report, name)
        for name in filter(report.has, plots):
            writers[plots[name]] = report.plotter(name, self.plot_format)
        # Last, so that a workflow manager that waits for the h5ad finds the rest in place.
        writers[self.output] = partial(write_h5ad, report.adata, root)
        write_all(writers, close_input)
        figures = (path for suffix in PLOT_FORMATS for path in self._plot_paths(suffix).values())
        for stale in {*tables.values(), *figures} - set(writers):
            if self.force and stale.is_file():
                stale.unlink()
        say("Wrote:\n" + "\n".join(f"  {path}" for path in writers))


def _write_table(report: Report, name: str, path: Path) -> None:
    write_tsv(report.table(name), path)
