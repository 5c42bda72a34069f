"""`pkf run`."""

from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import numpy as np
from anndata import AnnData

from pkf import pp, tl
from pkf._core.inference import MAX_REACH
from pkf._core.kinetics import MIN_POINTS
from pkf._design import column, select_genes
from pkf._filtering import Options
from pkf._measure import NORMALIZED, choose_matrix, is_in_memory, read_piece
from pkf._messages import (
    Message,
    Option,
    check_count,
    check_fdr,
    check_min_change,
    listing,
    logger,
    warn,
)
from pkf._report import Summary
from pkf._store import Result
from pkf.cli._ahead import compiling_ahead
from pkf.cli._containers import is_container, open_container
from pkf.cli._destination import Destination
from pkf.cli._reading import read_table, take_table_options
from pkf.cli._results import say_design, say_findings
from pkf.io import column_for, has_role

_MOST_VALUES_TO_NORMALIZE = 250_000_000


def run_command(
    *,
    source: tuple[Path, ...],
    normalize: bool,
    smooth: bool,
    reference: str | None,
    min_change: float,
    allow_offset: bool,
    reach: int,
    fdr: float,
    gene_symbols: str | None,
    **options: Any,
) -> None:
    """Read, analyse and write. `options` are those of the outputs, the reader and the filter."""
    reading = take_table_options(options)
    options["inputs"] = [*source, reading.get("samples", source[0])]
    destination = Destination._make(options.pop(name) for name in Destination._fields)
    options["n_jobs"] = destination.n_jobs
    destination.check()
    Options(*(options[name] for name in Options._fields)).settings()
    check_count("reach", reach, high=MAX_REACH)
    check_fdr(fdr)
    check_min_change(min_change)

    scaling = {
        name: options.pop(name) for name in ("size_factors", "control_genes", "normalize_by")
    }
    options["covariates"] = [name for text in options["covariates"] for name in text.split(",")]

    with compiling_ahead(destination.n_jobs) as wait, ExitStack() as stack:
        if len(source) > 1 or not is_container(source[0]):
            adata, root = _read_table(source, reading, options), None
        elif reading:
            raise ValueError(
                Message(
                    Option(next(iter(reading))),
                    " is for tables, and INPUT is not one. Leave it out.",
                )
            )
        else:
            adata, root = stack.enter_context(open_container(source[0]))
        select_genes(adata, None, gene_symbols)
        if normalize or any(scaling.values()):
            options["layer"] = _normalize(adata, options["layer"], options["key_added"], **scaling)
        batches = options["batch_key"]
        options["batch_key"] = list(batches) if len(batches) > 1 else next(iter(batches), None)
        _note_other_layer(adata, options["layer"], options["key_added"])
        options["condition_key"] = _condition_key(adata, options)
        options["to_layers"] = {"true": True, "false": False}.get(options["to_layers"], "auto")
        tl.filter(adata, **options)
        summary = Summary(adata, options["key_added"], gene_symbols, fdr)
        analyse(
            summary, wait, reference, reach, smooth, destination.n_jobs, min_change, allow_offset
        )
        destination.write(
            summary,
            f"Time courses of {source[0].resolve().parent.name if source[1:] else source[0].name}",
            root,
            stack.close,
        )


def analyse(
    summary: Summary,
    wait_for_scan: Callable[[], None],
    reference: str | None,
    reach: int,
    smooth: bool,
    n_jobs: int | None,
    min_change: float = 0.0,
    allow_offset: bool = False,
) -> None:
    """Run the tests on a filtered object, and print the design and the findings."""
    say_design(summary)
    shared: dict[str, Any] = {"key": summary.key, "n_jobs": n_jobs}
    if reference is not None or len(Result(summary.adata, summary.key).conditions) > 1:
        tl.compare(summary.adata, reference, **shared)
    references = dict.fromkeys([None, summary.reference])
    for against in references:
        offset = allow_offset and against == summary.reference
        tl.responses(summary.adata, against, min_change=min_change, allow_offset=offset, **shared)
    tl.rank_genes(summary.adata, **shared)
    tl.change_points(summary.adata, reach=reach, **shared)
    if smooth:
        tl.smooth(summary.adata, **shared)
    wait_for_scan()
    for against in references:
        tl.switches(summary.adata, against, **shared)
    say_findings(summary)


def _read_table(
    source: tuple[Path, ...], reading: dict[str, Any], options: dict[str, Any]
) -> AnnData:
    """Read the table, and point the options at the columns of obs that its headings became."""
    time_key, options["time_key"] = options["time_key"], "time"
    adata = read_table(source, time_key, reading)
    for name in ("condition_key", "covariates", "batch_key"):
        options[name] = [column_for(key, adata.obs) for key in options[name]]
    for name in ("sample_key", "weight_key"):
        options[name] = options[name] and column_for(options[name], adata.obs)
    return adata


def _normalize(
    adata: AnnData,
    layer: str | None,
    key: str,
    size_factors: str | None,
    control_genes: tuple[str, ...],
    normalize_by: str | None,
) -> str:
    """Into a layer of its own, so that the counts survive when the output replaces the input."""
    matrix = choose_matrix(adata, layer)
    if adata.n_obs * adata.n_vars > _MOST_VALUES_TO_NORMALIZE:
        raise ValueError(
            f"--normalize is for bulk counts, up to {_MOST_VALUES_TO_NORMALIZE:,} values. "
            "Normalise cells beforehand with scanpy, or sum them with pkf.pp.pseudobulk."
        )
    logged: dict[str, Any] = {"log1p": {}} if "log1p" in adata.uns and layer is None else {}
    counts = AnnData(
        matrix if is_in_memory(matrix) else read_piece(matrix, slice(None)), uns=logged
    )
    counts.obs, counts.var = adata.obs.drop(columns="size_factor", errors="ignore"), adata.var
    given: Any = size_factors and column_for(size_factors, adata.obs)
    if given is not None:
        given = 1 if given == "1" else column(adata, "obs", given, "size_factors").to_numpy()
    elif "size_factor" in adata.obs and not control_genes:
        logger.info(
            Message(
                "To normalise by the column 'size_factor', pass ",
                Option("size_factors", "size_factor"),
                ".",
            )
        )
    controls = [name for text in control_genes for name in text.split(",")]
    pp.normalize(
        counts,
        size_factors=given,
        control_genes=controls if len(controls) > 1 else next(iter(controls), None),
        groupby=normalize_by and column_for(normalize_by, adata.obs),
    )
    adata.uns[NORMALIZED] = counts.uns[NORMALIZED]
    adata.layers[name := f"{key}_normalized"] = counts.X
    adata.obs[f"{key}_size_factor"] = counts.obs["size_factor"].to_numpy()
    return name


def _note_other_layer(adata: AnnData, layer: str | None, key: str) -> None:
    with suppress(KeyError):
        if layer is None and (earlier := Result(adata, key).params.get("layer")):
            warn(
                Message(
                    f"The stored result used the layer {earlier!r}, and this run uses X. For the "
                    "same values, pass ",
                    Option("layer", earlier),
                    ".",
                )
            )


def _condition_key(adata: AnnData, options: dict[str, Any]) -> str | list[str] | None:
    """The given columns, or `condition`. Without either, point out columns that look like one."""
    given = list(options["condition_key"])
    if given:
        return given if len(given) > 1 else given[0]
    if "condition" in adata.obs:
        return "condition"
    obs, time_key = adata.obs, options["time_key"]
    used = (
        time_key,
        options["sample_key"],
        *np.ravel(options["batch_key"]),
        *options["covariates"],
    )
    likely = [
        name
        for name in (obs if time_key in obs else ())
        if name not in used
        and not has_role(name, "replicate")
        and 1 < obs[name].nunique() <= min(20, adata.n_obs / MIN_POINTS)
        and np.min(obs.groupby(name, observed=True)[time_key].nunique()) >= MIN_POINTS
    ]
    if likely:
        warn(
            Message(
                "All observations at a time count as replicates of one condition. "
                f"If {listing(likely)} should divide them, pass ",
                Option("condition_key"),
                ".",
            )
        )
    return None
