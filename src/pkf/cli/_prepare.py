"""The steps before the filter: sum cells into samples, and normalise."""

from typing import Any

from anndata import AnnData

from pkf import pp
from pkf._design import as_key_list, column
from pkf._measure import NORMALIZED, choose_matrix, is_in_memory, read_piece
from pkf._messages import Message, Option, counted, listing, logger
from pkf.io import column_for

_MOST_VALUES_TO_NORMALIZE = 250_000_000


def summed(cells: AnnData, options: dict[str, Any], others: list[str | None]) -> AnnData:
    """The samples, for which the filter's `options` are changed. `others` are columns to keep."""
    if options["sample_key"] is None:
        raise ValueError(
            Message(
                Option("pseudobulk"),
                " sums each sample's cells, so it needs ",
                Option("sample_key"),
                ".",
            )
        )
    of_cells = {
        name: options[name]
        for name in ("sample_key", "time_key", "condition_key", "layer", "min_cells")
    }
    samples = pp.pseudobulk(cells, **of_cells, n_jobs=options["n_jobs"])
    needed = [
        *as_key_list(options["batch_key"], "", optional=True),
        *options["covariates"],
        options["weight_key"],
        *others,
    ]
    if lost := [name for name in needed if name in cells.obs and name not in samples.obs]:
        raise ValueError(
            Message(
                f"The cells of a sample differ in {listing(lost)}, which their sum cannot keep. "
                "Leave that out; or if it names kinds of cell, add it to ",
                Option("condition_key"),
                ".",
            )
        )
    logger.info(
        f"Summed {counted(samples.obs['n_cells'].sum(), 'cell')} into {samples.n_obs:,} samples."
    )
    options |= dict.fromkeys(["sample_key", "layer", "min_cells"])
    return samples


def normalized(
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
            "For cells, add --pseudobulk, or normalise them beforehand with scanpy."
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
