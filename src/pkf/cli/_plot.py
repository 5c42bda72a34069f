"""`pkf plot`."""

from contextlib import ExitStack
from pathlib import Path

from pkf._design import select_genes
from pkf._report import Summary
from pkf.cli._console import say
from pkf.cli._containers import is_container, open_container
from pkf.cli._outputs import check_targets, write_all
from pkf.cli._results import picture

_FORMATS = ("png", "pdf", "svg", "eps", "jpg", "jpeg", "tif", "tiff")


def plot_command(
    *,
    source: Path,
    output: Path,
    genes: tuple[str, ...],
    kind: str,
    conditions: tuple[str, ...],
    gene_symbols: str | None,
    key: str,
    force: bool,
) -> None:
    """Draw one figure from a stored result."""
    suffix = output.suffix.lower().lstrip(".")
    if suffix not in _FORMATS:
        raise ValueError(f"End the output's name in .png, .pdf or .svg: {str(output)!r}.")
    if genes and kind not in ("trajectory", "heatmap", "rhythms", "kinetics"):
        raise ValueError(f"--kind {kind} is about all genes, so leave --genes out.")
    if not is_container(source):
        raise ValueError(f"{str(source)!r} is not an h5ad or zarr store. Make one with pkf run.")
    if output.exists() and output.samefile(source):
        raise ValueError(f"{str(output)!r} is the input. Give the figure another name.")
    check_targets([output], force)
    with ExitStack() as stack:
        adata, _ = stack.enter_context(open_container(source))
        known = set(select_genes(adata, None, gene_symbols).names)
        # A comma parts names, unless it belongs to one.
        names = [name for text in genes for name in ([text] if text in known else text.split(","))]
        names = [name.strip() for name in names if name.strip()]
        content = picture(
            Summary(adata, key, gene_symbols), kind, suffix, names, list(conditions) or None
        )
        write_all({output: lambda path: path.write_bytes(content)}, stack.close)
    say(f"Wrote {output}")
