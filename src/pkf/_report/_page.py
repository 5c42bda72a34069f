"""One HTML file with all that a reader needs."""

import os
import uuid
from collections.abc import Sequence
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from anndata import AnnData

from pkf import tl
from pkf._design import select_genes
from pkf._docs import documented
from pkf._messages import check_fdr, logger, noted_warnings, noting_warnings, progress_bar
from pkf._report._findings import findings
from pkf._report._summary import Summary
from pkf._store import Result, sharing

_ASSETS = Path(__file__).with_name("assets")
# Mail servers commonly refuse more than 25 MB.
_MOST_BYTES = 24_000_000


@documented
def report(
    adata: AnnData,
    path: str | os.PathLike[str],
    *,
    reference: Any = None,
    interaction: bool = False,
    fdr: float = 0.05,
    title: str | None = None,
    gene_symbols: str | None = None,
    key: str = "pkf",
    n_jobs: int | None = None,
) -> Path:
    """Write one HTML file that opens with no network, for someone who does not run pkf.

    It has the design, the warnings, the findings, a table of genes with their curves, and the
    methods. It shows the results of :func:`pkf.tl.responses`, :func:`pkf.tl.switches` and
    :func:`pkf.tl.smooth`, and runs whichever is missing, without changing `adata`. See
    :doc:`/report`.

    Parameters
    ----------
    $adata
    path
        The file to write, or to replace, ending in `.html`.
    reference
        The condition to compare the others with, or `{factor: level}`; by default that of a test
        that has run, if any.
    $interaction
    $fdr
    title
        The page's heading.
    $gene_symbols
    $key
    $n_jobs

    Returns
    -------
    The path.

    Examples
    --------
    >>> adata = pkf.datasets.circadian(200)
    >>> pkf.pp.normalize(adata)
    >>> pkf.tl.filter(adata, "time", "condition")
    >>> pkf.report(adata, "report.html", reference="clock_off").name
    'report.html'
    """
    check_report_name(path := Path(path))
    check_fdr(fdr)
    select_genes(Result(adata, key).adata, None, gene_symbols)
    final = path.resolve()
    temporary = final.with_name(f".pkf-{uuid.uuid4().hex[:12]}.part")
    content = page(Summary(adata, key, gene_symbols, fdr, reference, interaction), title, n_jobs)
    try:
        final.parent.mkdir(parents=True, exist_ok=True)
        try:
            temporary.write_bytes(content)
            temporary.replace(final)
        finally:
            temporary.unlink(missing_ok=True)
    except OSError as error:
        raise OSError(
            f"Could not write {str(path)!r}: {error.strerror}. Choose a file in a folder that is "
            "writable and has room."
        ) from error
    return path


def check_report_name(path: Path) -> None:
    """A browser needs the suffix, and it keeps a slip from replacing data."""
    if path.suffix.lower() not in (".html", ".htm"):
        raise ValueError(f"The report is a web page, so end its name in .html: {str(path)!r}.")


def _completed(summary: Summary, n_jobs: int | None) -> Summary:
    summary = replace(
        summary,
        adata=sharing(summary.adata),
        against=summary.reference,
        interaction=summary.comparisons[-1].interaction,
    )
    shared: dict[str, Any] = {"key": summary.key, "n_jobs": n_jobs}
    for comparison in summary.comparisons:
        for name in ("responses", "switches"):
            if not summary.result.has(name, comparison):
                getattr(tl, name)(summary.adata, **comparison.arguments, **shared)
    if not summary.result.has("smooth"):
        tl.smooth(summary.adata, **shared)
    return summary


@noting_warnings
def page(
    summary: Summary, title: str | None, n_jobs: int | None, warnings: Sequence[str] | None = None
) -> bytes:
    """It lists its own warnings after the given ones, or else after those of the result."""
    import jinja2

    from pkf._report import _genes, _methods, _overview

    if not summary.adata.n_vars:
        raise ValueError("There are no genes to report on. Pass an object with at least one.")
    summary = _completed(summary, n_jobs)
    result = summary.result
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_ASSETS), autoescape=True, undefined=jinja2.StrictUndefined
    )
    with progress_bar(None, "Making the report"):
        samples, changes = _overview.samples(result)
        context = {
            "title": title or "Time-course report",
            "summary": summary,
            "result": result,
            "notes": _methods.design_notes(result),
            "quality": _overview.quality(samples),
            "findings": findings(summary),
            "options": _methods.options(summary),
            "versions": _methods.versions(result),
            "methods": (methods := _methods.paragraph(summary)),
            "references": _methods.references(methods),
            "overview": _overview.overview(summary, samples),
            "style": (_ASSETS / "report.css").read_text("utf-8"),
            "scripts": [
                path.read_text("utf-8") for path in (_plotly(), *sorted(_ASSETS.glob("*.js")))
            ],
        }
        earlier = result.warnings if warnings is None else warnings
        changes = result.subset_warnings or changes
        context["warnings"] = list(dict.fromkeys([*earlier, *changes, *noted_warnings()]))
        for change in changes:
            logger.warning(change)

        def render(genes: dict[str, Any] | None) -> bytes:
            text = environment.get_template("report.html").render(context, genes=genes)
            return text.encode(errors="replace")

        return render(_genes.gene_data(summary, _MOST_BYTES - len(render(None))))


def _plotly() -> Path:
    """Its script, without importing the package."""
    spec = find_spec("plotly")
    if spec is None or spec.origin is None:
        raise ImportError("The report needs plotly. Run: pip install plotly")
    return Path(spec.origin).parent / "package_data" / "plotly.min.js"
