"""The main tool."""

from collections.abc import Callable, Sequence
from typing import Any, Literal

import numpy as np
from anndata import AnnData
from numpy.typing import ArrayLike

from pkf import __version__, _store
from pkf._core.compiled import Bools, Floats, Ints, thread_count
from pkf._core.kinetics import MIN_POINTS, Model
from pkf._core.moments import Courses
from pkf._design import Keys, build_design, check_anndata, courses_of, gene_mask
from pkf._docs import documented
from pkf._filtering import Options, run
from pkf._measure import Handling, choose_matrix, known_scale, measure, normalised_by
from pkf._messages import check_choice, check_flag, logger, noting_warnings, warn
from pkf._store import make_layers, wants_layers
from pkf.models import BirthDeath


@documented
@noting_warnings
def filter(
    adata: AnnData,
    time_key: str,
    condition_key: str | Sequence[str] | None = None,
    *,
    model: Literal["constant_regulation", "birth_death"] | Model = "constant_regulation",
    variance: Literal["moderated", "sample"] = "moderated",
    q_init: Literal["residual", "variance"] = "residual",
    loss: Literal["squared", "expected"] | Callable[..., Any] = "squared",
    architecture: Literal["single_stage", "two_stage"] = "single_stage",
    n_iter: int = 10,
    tol: float | None = None,
    layer: str | None = None,
    mask_var: str | ArrayLike | None = None,
    sample_key: str | None = None,
    min_cells: int | None = None,
    batch_key: str | Sequence[str] | None = None,
    baseline: Any = None,
    covariates: str | Sequence[str] | None = None,
    quality_weights: bool = False,
    weight_key: str | None = None,
    missing: Literal["random", "low"] = "random",
    key_added: str = "pkf",
    to_layers: bool | Literal["auto"] = "auto",
    n_jobs: int | None = None,
    copy: bool = False,
) -> AnnData | None:
    r"""Run the Pathspace Kalman Filter on every gene, in every condition.

    Each iteration mixes the replicates' mean :math:`Z`, the model's prediction :math:`M` and the
    previous path :math:`F` by their precisions, and moves the process uncertainty :math:`Q`
    towards :math:`(M - Z)^2`. So :math:`Q` is high where a gene stops following the model.
    `variance="sample", q_init="variance"` is the paper exactly. See :doc:`/method`.

    Parameters
    ----------
    adata
        Observations by genes, normalised for depth. NaN is a missing value. The matrix may be
        dense, sparse, backed or a dask array.
    time_key
        The column of `obs` with times: numbers, labels such as `ZT4`, `30min` or `day 3`,
        timedeltas or datetimes.
    condition_key
        The column of `obs` with conditions, each of which needs three times for a path, or two for
        :func:`responses`. With a list of columns every combination is a condition, and those with
        too few times are skipped.
    model
        The kinetics that count as unchanged regulation; see :mod:`pkf.models`.
    variance
        A point's noise: the replicates' variance, `"moderated"` by empirical Bayes or as it is.
    q_init
        Where Q starts: at the data's `"variance"`, or at the model's squared `"residual"` where
        that is larger.
    loss
        What Q moves towards: :math:`(M - Z)^2`, the `"expected"` loss :math:`(M - Z)^2 + V(M)`,
        or a function `loss(model_mean, data_mean)` of arrays. A function also gets `model_var`
        if it has a parameter of that name.
    architecture
        `"two_stage"` is the variant of the paper's appendix, with another gain for Q.
    n_iter
        The number of iterations; with `tol`, the most.
    tol
        Stop a series once an iteration moves no mean by more than `tol` standard deviations of
        the data, and no Q by more than `tol * (Q + V(Z))`.
    $layer
    mask_var
        The genes to filter, as booleans or the name of a boolean column of `var`.
    sample_key
        The column of `obs` with biological samples. Cells are averaged within each, and the
        samples at a point are its replicates, weighted by their cells. A label may recur at other
        times. It serves for technical replicates too, also those that were run again in another
        batch.
    min_cells
        Leave out samples with fewer cells. By default 10, or half the median sample's cells if
        that is fewer. If the median is under 10, as with technical replicates, all are kept.
    batch_key
        The column of `obs` with batches, subjects followed over time, or animals that each give a
        sample to several conditions. Each gets an additive offset per gene. With a list, such as
        `["subject", "visit"]`, the groupings may be nested or crossed, and each has its own
        variance.
    baseline
        A condition whose observations, such as an untreated time 0, start every other condition.
        With a list of columns, a label in one of them: it starts the conditions that agree with it
        in the others.
    covariates
        Columns of `obs` to adjust for, such as RNA integrity or sex. A numeric one gets a slope
        for each gene, and any other an offset for each of its values.
    quality_weights
        Learn a weight for each replicate from all genes, so that a poor sample counts for less.
    weight_key
        The column of `obs` with a weight for each observation, such as a lineage probability.
    missing
        What NaN means: missing at `"random"`, or too `"low"` to detect, as in proteomics.
    key_added
        The name to store the result under. Other functions take it as `key`.
    to_layers
        Whether each observation also gets its point's values in `layers`. `"auto"` does so unless
        the layers would dwarf the input.
    $n_jobs
    $copy

    Returns
    -------
    `None`, or with `copy` the new object. With the default `key`, it sets:

    `varm["pkf_mean"]`, `varm["pkf_var"]`, `varm["pkf_Q"]`
        Genes by points: the filtered path, its variance, and the process uncertainty.
    `varm["pkf_data_mean"]`, `varm["pkf_data_var"]`, `varm["pkf_n"]`
        The replicates' mean, variance and number. :doc:`/format` lists the fit's other arrays.
    `layers["pkf_mean"]`, `layers["pkf_var"]`, `layers["pkf_Q"]`
        The first three again, for each observation, unless `to_layers` skips them.
    `var["pkf_status"]`
        `ok`, or why a gene has no result.
    `uns["pkf"]`
        The arguments, and in `"points"` the condition and time of each column.

    It replaces any earlier result under the same key, and all that was derived from that.

    See Also
    --------
    pkf.get.trajectories : The result as a table.
    pkf.pl.trajectory : Draw it.
    pkf.tl.responses : Which genes respond.

    References
    ----------
    $Agrahar2024
    $Smyth2004
    $Ritchie2006

    Examples
    --------
    >>> adata = pkf.datasets.circadian(500)
    >>> pkf.tl.filter(adata, "time", "condition")
    >>> adata.varm["pkf_Q"].shape
    (500, 28)
    """
    check_anndata(adata)
    options = Options(model, variance, q_init, loss, architecture, n_iter, tol)
    settings = options.settings()
    thread_count(n_jobs)
    check_choice("missing", missing, ["random", "low"])
    check_flag("quality_weights", quality_weights)
    _store.check_key(adata, key_added)
    matrix = choose_matrix(adata, layer)
    mask = gene_mask(adata, mask_var)
    keys = Keys(
        time_key, condition_key, sample_key, batch_key, baseline, min_cells, covariates, weight_key
    )
    design = build_design(adata, keys._replace(groupby=normalised_by(adata)))
    with_layers = wants_layers(to_layers, matrix)
    for message in design.warnings:
        warn(message)

    is_population = isinstance(settings.model, BirthDeath)
    handling = Handling(variance == "moderated", quality_weights, missing, is_population)
    measured = measure(adata, matrix, design, mask, handling, n_jobs)
    courses, conditions = courses_of(design.points), design.points["condition"].unique()
    path, data_var, warnings = run(measured.fit, courses, conditions, settings, variance, n_jobs)
    for message in measured.warnings + warnings:
        warn(message)

    arrays = {**path._asdict(), "data_var": data_var}
    params = {
        **_storable(design.keys),
        **options.to_store(),
        "quality_weights": bool(quality_weights),
        "missing": missing,
        "layer": layer,
        "mask_var": mask_var if isinstance(mask_var, str) else None,
        "version": __version__,
    }
    layers = make_layers(path._asdict(), design, matrix, n_jobs) if with_layers else {}
    counts = "log2" if layer == f"{key_added}_normalized" else measured.counts
    scale = known_scale(adata, layer, counts, measured.fit.moments.mean)
    status = _status(data_var, courses, mask)
    adata = _store.detach(adata) if copy else adata
    _store.write_filter(adata, key_added, design, measured, params, scale, arrays, status, layers)
    return adata if copy else None


def _storable(keys: Keys) -> dict[str, Any]:
    values = keys._asdict()
    for name in ("condition_key", "batch_key", "covariates"):
        if not isinstance(values[name], str | None):
            values[name] = list(values[name]) or None
    if not isinstance(keys.baseline, str | int | float | np.number | np.bool_ | None):
        values["baseline"] = str(keys.baseline)
    return values


def _status(data_var: Floats, courses: Courses, mask: Bools) -> Ints:
    """Too few points in any condition is flagged; being constant, only if it is so in all."""
    starts = [course.points.start for course in courses]
    noise, is_long = data_var[:, starts], np.array([x.times.size >= MIN_POINTS for x in courses])
    if np.isnan(noise).any():
        noise = np.fmax.reduceat(data_var, starts, axis=1)
    noise = noise[:, is_long | ~is_long.any()]
    too_few = np.isnan(noise).any(axis=1) & mask
    if too_few.any() and is_long.any():
        logger.info(
            f"{too_few.sum():,} genes have fewer than three points in a condition, and no result "
            "there. Their status in var is 'too_few_points'."
        )
    cases = {"masked": ~mask, "too_few_points": too_few, "constant": (noise == 0).all(axis=1)}
    return np.select(list(cases.values()), [_store.STATUSES.index(name) for name in cases], 0)
