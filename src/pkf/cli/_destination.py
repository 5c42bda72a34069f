"""Where a run's h5ad, tables, figures and report go."""

from collections.abc import Callable
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

from pkf._core.compiled import thread_count
from pkf._report import Summary, check_report_name, page
from pkf.cli._ahead import working_ahead
from pkf.cli._console import WARNINGS, say
from pkf.cli._containers import write_h5ad
from pkf.cli._names import PLOT_FORMATS, PLOTS, TABLE_FORMATS, TABLES
from pkf.cli._outputs import Writer, check_targets, write_all
from pkf.cli._results import picture
from pkf.cli._tables import TABLE_WRITERS

_NEED_THE_INPUT = ("trajectory", "samples")


class Destination(NamedTuple):
    """The output options of `pkf run`."""

    output: Path | None
    tables: Path | None
    plots: Path | None
    report: Path | None
    force: bool
    table_format: str = "tsv"
    plot_format: str = "png"
    n_jobs: int | None = None

    def _table_paths(self, suffix: str = "") -> dict[str, Path]:
        suffix = suffix or self.table_format
        return {name: self.tables / f"{name}.{suffix}" for name in TABLES} if self.tables else {}

    def _plot_paths(self, suffix: str = "") -> dict[str, Path]:
        suffix = suffix or self.plot_format
        return {name: self.plots / f"{name}.{suffix}" for name in PLOTS} if self.plots else {}

    def check(self, inputs: list[Path]) -> None:
        """Raise unless every output can be written without harm."""
        if self.output and self.output.suffix.lower() != ".h5ad":
            raise ValueError(
                f"The output is an h5ad, so end its name in .h5ad: {str(self.output)!r}."
            )
        extras = [*self._table_paths().values(), *self._plot_paths().values()]
        if self.report:
            check_report_name(self.report)
            extras.append(self.report)
        check_targets(filter(None, [self.output, *extras]), self.force)
        for path in extras:
            if path.exists() and any(map(path.samefile, inputs)):
                raise ValueError(
                    f"{str(path)!r} is an input and would be replaced. Choose another folder."
                )
            if self.output and self.output.resolve() in path.resolve().parents:
                raise ValueError(f"{str(self.output)!r} cannot be both the output and a folder.")

    def write(
        self, summary: Summary, title: str, root: Any, close_input: Callable[[], object]
    ) -> None:
        """Write everything, and remove an earlier run's tables and figures that this one lacks."""
        tables, plots = (
            {name: path for name, path in paths.items() if summary.has(name)}
            for paths in (self._table_paths(), self._plot_paths())
        )
        ahead = [
            name for name in plots if name not in _NEED_THE_INPUT and thread_count(self.n_jobs) > 1
        ]
        if plots:
            import_module("pkf.pl")
        with working_ahead(partial(picture, summary, suffix=self.plot_format), ahead) as drawn:
            writers: dict[Path, Writer] = {
                path: partial(self._write_table, summary, name) for name, path in tables.items()
            }
            if self.report:
                writers[self.report] = partial(self._write_report, summary, title)
            for name in sorted(plots, key=ahead.__contains__):
                writers[plots[name]] = partial(_write_picture, drawn, name)
            # Last, so that a workflow manager that waits for the h5ad finds the rest in place.
            if self.output:
                writers[self.output] = partial(write_h5ad, summary.adata, root)
            write_all(writers, close_input)
        possible = [*map(self._table_paths, TABLE_FORMATS), *map(self._plot_paths, PLOT_FORMATS)]
        for stale in {path for paths in possible for path in paths.values()} - set(writers):
            if self.force and stale.is_file():
                stale.unlink()
        if self.report:
            say(f"Report: open {self.report} in a browser.")
        say("Wrote:\n" + "\n".join(f"  {path}" for path in writers))

    def _write_report(self, summary: Summary, title: str, path: Path) -> None:
        path.write_bytes(page(summary, title, self.n_jobs, WARNINGS))

    def _write_table(self, summary: Summary, name: str, path: Path) -> None:
        TABLE_WRITERS[self.table_format](summary.table(name), path, self.n_jobs)


def _write_picture(drawn: Callable[[str], bytes], name: str, path: Path) -> None:
    path.write_bytes(drawn(name))
