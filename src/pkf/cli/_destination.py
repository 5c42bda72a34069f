"""Where a run's h5ad, tables, figures and report go."""

from collections.abc import Callable, Sequence
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

from pkf._core.compiled import thread_count
from pkf._messages import listing
from pkf._report import Summary, check_report_name, page
from pkf.cli._ahead import working_ahead
from pkf.cli._console import WARNINGS, say
from pkf.cli._containers import write_h5ad
from pkf.cli._names import PLOT_FORMATS, PLOTS, TABLE_FORMATS, TABLES
from pkf.cli._outputs import Writer, check_targets, free_name, is_input, is_signed, sign, write_all
from pkf.cli._results import picture
from pkf.cli._tables import TABLE_WRITERS

_NEED_THE_INPUT = ("trajectory", "samples")
# Users give these names to their own sheets too. Only pkf's table has this column.
_OWN_COLUMN = {"samples": b"stands_out", "contrasts": b"pval_adj"}


class Destination(NamedTuple):
    """The files that a run reads, and the output options of `pkf run`."""

    inputs: list[Path]
    output: Path | None
    tables: Path | None
    plots: Path | None
    report: Path | None
    force: bool
    table_format: str = "tsv"
    plot_format: str = "png"
    n_jobs: int | None = None

    def _paths(self, folder: Path | None, names: Sequence[str], suffix: str) -> dict[str, Path]:
        if folder is None:
            return {}
        return {
            name: free_name(folder / f"{name}.{suffix}", partial(self._is_users, name))
            for name in names
        }

    def _is_users(self, name: str, path: Path) -> bool:
        if is_input(path, self.inputs):
            return True
        if name not in _OWN_COLUMN or path.suffix != ".tsv" or not path.is_file():
            return False
        with path.open("rb") as stream:
            return _OWN_COLUMN[name] not in stream.readline(10_000)

    def _tables_and_plots(self) -> tuple[dict[str, Path], dict[str, Path]]:
        return (
            self._paths(self.tables, TABLES, self.table_format),
            self._paths(self.plots, PLOTS, self.plot_format),
        )

    def check(self) -> None:
        """Raise unless every output can be written without harm."""
        if self.output and self.output.suffix.lower() != ".h5ad":
            raise ValueError(
                f"The output is an h5ad, so end its name in .h5ad: {str(self.output)!r}."
            )
        extras = [path for paths in self._tables_and_plots() for path in paths.values()]
        if self.report:
            check_report_name(self.report)
            if self.report.exists() and any(map(self.report.samefile, self.inputs)):
                raise ValueError(f"{str(self.report)!r} is an input. Give the report another name.")
            extras.append(self.report)
        check_targets(filter(None, [self.output, *extras]), self.force)
        if self.output and any(self.output.resolve() in x.resolve().parents for x in extras):
            raise ValueError(f"{str(self.output)!r} cannot be both the output and a folder.")

    def write(
        self, summary: Summary, title: str, root: Any, close_input: Callable[[], object]
    ) -> None:
        """Write everything, and remove an earlier run's tables and figures that this one lacks."""
        tables, plots = (
            {name: path for name, path in paths.items() if summary.has(name)}
            for paths in self._tables_and_plots()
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
        for name, path in [*tables.items(), *plots.items()]:
            if path.stem != name:
                say(f"{path.with_stem(name)} is a file of yours, so {name!r} went to {path}.")
        if self.force:
            self._remove_stale(set(writers))
        if self.report:
            say(f"Report: open {self.report} in a browser.")
        say("Wrote:\n" + "\n".join(f"  {path}" for path in writers))

    def _remove_stale(self, written: set[Path]) -> None:
        possible = [
            *(self._paths(self.tables, TABLES, suffix) for suffix in TABLE_FORMATS),
            *(self._paths(self.plots, PLOTS, suffix) for suffix in PLOT_FORMATS),
        ]
        found = {path for paths in possible for path in paths.values() if path.is_file()}
        stale = found - written
        for path in filter(is_signed, stale):
            path.unlink()
        if kept := sorted(filter(Path.exists, stale)):
            say(f"Not from this run, and left alone since they may be yours: {listing(kept)}.")

    def _write_report(self, summary: Summary, title: str, path: Path) -> None:
        path.write_bytes(page(summary, title, self.n_jobs, WARNINGS))

    def _write_table(self, summary: Summary, name: str, path: Path) -> None:
        TABLE_WRITERS[self.table_format](summary.table(name), path, self.n_jobs)
        sign(path)


def _write_picture(drawn: Callable[[str], bytes], name: str, path: Path) -> None:
    path.write_bytes(drawn(name))
    sign(path)
