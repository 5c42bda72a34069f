"""`pkf run`."""

import logging
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import numpy as np
from anndata import AnnData

from pkf import tl
from pkf._core.inference import MAX_REACH
from pkf._core.kinetics import MIN_POINTS
from pkf._design import CLOCK_HINT, is_daily_clock, select_genes
from pkf._filtering import Options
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
from pkf.cli._outputs import is_input
from pkf.cli._prepare import normalized, summed
from pkf.cli._reading import reader_options, take_table_options
from pkf.cli._reference import read_reference
from pkf.cli._results import say_design, say_findings
from pkf.io import column_for, has_role, read_table


def run_command(
    *,
    source: tuple[Path, ...],
    normalize: bool,
    smooth: bool,
    pseudobulk: bool,
    reference: tuple[str, ...],
    interaction: bool,
    min_change: float,
    allow_offset: bool,
    period: float | None,
    kinetics: Any,
    log_base: float | None,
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
    if pseudobulk and destination.output and is_input(destination.output, list(source)):
        raise ValueError(
            Message(
                Option("pseudobulk"),
                " writes samples, which would replace the input's cells. "
                "Give the output another name.",
            )
        )
    Options(*(options[name] for name in Options._fields)).settings()
    check_count("reach", reach, high=MAX_REACH)
    check_fdr(fdr)
    check_min_change(min_change)
    if log_base is not None and not kinetics:
        raise ValueError(Message(Option("log_base"), " needs ", Option("kinetics"), "."))

    scaling = {
        name: options.pop(name) for name in ("size_factors", "control_genes", "normalize_by")
    }
    options["covariates"] = [name for text in options["covariates"] for name in text.split(",")]

    with compiling_ahead(destination.n_jobs) as wait, ExitStack() as stack:
        if period is not None:
            logger.addFilter(_is_no_clock_hint)
            stack.callback(logger.removeFilter, _is_no_clock_hint)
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
        options["batch_key"] = _one_or_many(options["batch_key"])
        options["condition_key"] = _condition_key(adata, options)
        if options["baseline"] in set(adata.obs.get("time_label", ())):
            options["baseline"] = None
        if pseudobulk:
            adata, root = (
                summed(adata, options, [scaling["normalize_by"], scaling["size_factors"]]),
                None,
            )
        if normalize or any(scaling.values()):
            options["layer"] = normalized(adata, options["layer"], options["key_added"], **scaling)
        _note_other_layer(adata, options["layer"], options["key_added"])
        options["to_layers"] = {"true": True, "false": False}.get(options["to_layers"], "auto")
        options["to_layers"] = bool(destination.output) and options["to_layers"]
        tl.filter(adata, **options)
        if is_daily_clock(adata.obs[options["time_key"]].unique(), options["time_key"]):
            logger.info(CLOCK_HINT)
        against = read_reference(reference, Result(adata, options["key_added"]))
        summary = Summary(adata, options["key_added"], gene_symbols, fdr, against, interaction)
        pairs = None if interaction else summary.reference
        shared: dict[str, Any] = {"key": summary.key, "n_jobs": destination.n_jobs}
        if period is not None:
            tl.rhythms(adata, period, pairs, **shared)
        if kinetics:
            tl.kinetics(adata, kinetics, pairs, log_base=log_base, **shared)
        analyse(summary, wait, reach, smooth, destination, min_change, allow_offset)
        destination.write(
            summary,
            f"Time courses of {source[0].resolve().parent.name if source[1:] else source[0].name}",
            root,
            stack.close,
        )


def analyse(
    summary: Summary,
    wait_for_scan: Callable[[], None],
    reach: int,
    smooth: bool,
    destination: Destination,
    min_change: float = 0.0,
    allow_offset: bool = False,
) -> None:
    """Run the tests on a filtered object, and print the design and the findings."""
    say_design(summary)
    shared: dict[str, Any] = {"key": summary.key, "n_jobs": destination.n_jobs}
    comparisons = summary.comparisons
    for each in comparisons:
        offset = allow_offset and each is comparisons[-1]
        tl.responses(
            summary.adata, **each.arguments, min_change=min_change, allow_offset=offset, **shared
        )
    # The report does not show the checks of the model.
    if destination.output or destination.tables or destination.plots:
        if comparisons[1:] and not summary.interaction:
            tl.compare(summary.adata, summary.reference, **shared)
        tl.rank_genes(summary.adata, **shared)
        tl.change_points(summary.adata, reach=reach, **shared)
    if smooth:
        tl.smooth(summary.adata, **shared)
    wait_for_scan()
    for each in comparisons:
        tl.switches(summary.adata, **each.arguments, **shared)
    say_findings(summary)


def _one_or_many(names: Sequence[str]) -> str | list[str] | None:
    return list(names) if len(names) > 1 else next(iter(names), None)


def _read_table(
    source: tuple[Path, ...], reading: dict[str, Any], options: dict[str, Any]
) -> AnnData:
    """Read the table, and point the options at the columns of obs that its headings became."""
    time_key, options["time_key"] = options["time_key"], "time"
    adata = read_table(source, **reader_options(time_key, reading))
    for name in ("condition_key", "covariates", "batch_key"):
        options[name] = [column_for(key, adata.obs) for key in options[name]]
    for name in ("sample_key", "weight_key"):
        options[name] = options[name] and column_for(options[name], adata.obs)
    return adata


def _is_no_clock_hint(record: logging.LogRecord) -> bool:
    return record.msg is not CLOCK_HINT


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
    if options["condition_key"]:
        return _one_or_many(options["condition_key"])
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
