"""From a matrix and a design to the mean and variance of every (gene, point)."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from anndata import AnnData

from pkf._core.compiled import Bools, Floats, Ints
from pkf._core.moments import (
    Fit,
    Moments,
    Readings,
    Strata,
    fit_sources,
    gene_means,
    keep_constant,
    reduce_block,
)
from pkf._core.noise import MIN_VALUES, TIED_BELOW
from pkf._core.replicates import (
    Drift,
    Runs,
    between_ratio,
    count_precision,
    estimate_drift,
    fill_absences,
    is_expressed,
    relative_noise,
    resolution,
    stand_out,
)
from pkf._design import Design, combine, courses_of
from pkf._measure._matrix import reduce_matrix
from pkf._measure._replicates import read_groups, read_replicates, refuse_infinite
from pkf._measure._scale import (
    dropout_warnings,
    find_depths,
    looks_like_plate,
    missing_warnings,
    quality_warnings,
    scale_warnings,
)
from pkf._measure._unused import unused_column_warnings
from pkf._messages import listing, logger

_GENES_PROBED = 512
_GENES_WEIGHED = 8000
# Depths that differ less than this are taken as equal.
_UNEQUAL_DEPTH = 1.2


class Handling(NamedTuple):
    """The filter's options that bear on the replicates."""

    weigh_sizes: bool
    quality_weights: bool
    missing: str
    is_population: bool


@dataclass
class Measured:
    """The points' fit, what tools need to know of how it came about, and what the user does."""

    fit: Fit
    strata: Strata | None = None
    stratum_n: np.ndarray | None = None
    effects: Floats | None = None
    between_ratio: Floats | None = None
    replicates: Floats | None = None
    """Kept if tools fit them otherwise than the filter: weighed by their size, or as logs."""
    counts: str = ""
    """Either "log2" or "linear", if the sizes are the depths of normalised counts."""
    resolution: float = 0.0
    drift: Drift | None = None
    sample_noise: Floats | None = None
    detection_limit: float | None = None
    absent: Bools | None = None
    """The points whose value stands for one below that limit."""
    expressed: Bools | None = None
    """(genes, conditions), for counts that were normalised by group."""
    unlinked: str = ""
    """What to say of points that missing values cut off from their course."""
    warnings: list[str] = field(default_factory=list)


def measure(
    adata: AnnData, matrix: Any, design: Design, mask: Bools, how: Handling, n_jobs: int | None
) -> Measured:
    """Reduce the matrix. A gene outside `mask` comes out as if it had no values."""
    needed = how.quality_weights or bool(design.covariates)
    values, sampling_var, depth = read_replicates(matrix, design, needed, n_jobs)
    courses, strata, names = courses_of(design.points), design.replicates, adata.var_names
    if values is None:
        found, depth = _measure_cells(matrix, design, mask, names, n_jobs)
        probe = None
    else:
        found, probe = _measure_replicates(adata, values, sampling_var, design, mask, how, n_jobs)
    expected = strata.counts[design.point_source]
    if found.unlinked:
        # Below a detection limit, that is the usual lot of faint features.
        (logger.info if how.missing == "low" else found.warnings.append)(found.unlinked)
    if how.missing == "low" and (found.fit.moments.n[mask] == 0).any():
        lowest = np.fmin.reduce((found.fit.moments.mean if values is None else values)[mask])
        if not np.isnan(lowest).all():
            found.detection_limit = float(np.nanmedian(lowest))
            runs = (
                None
                if found.stratum_n is None
                else Runs(found.strata, found.stratum_n, design.point_source)
            )
            seen, found.fit = (
                found.fit,
                fill_absences(found.fit, expected, found.detection_limit, runs),
            )
            found.absent = found.fit.moments.n > seen.moments.n
    elif how.missing != "low" and design.obs_weight is None and not found.counts:
        found.warnings += missing_warnings(found.fit, expected)
    plate = how.is_population or looks_like_plate(names, found.fit.moments.mean, courses)
    about_scale = [] if found.counts else scale_warnings(probe, found.fit, depth, plate)
    found.warnings += about_scale
    if probe is not None and not (about_scale or plate):
        assert found.sample_noise is not None
        found.warnings += unused_column_warnings(
            adata,
            design,
            probe[_well_counted(probe, found.counts)],
            found.sample_noise,
            how.missing == "low",
        )
    # On a wrong scale, or in a plate, samples stand out for that reason.
    if (
        probe is not None
        and len(probe) >= MIN_VALUES
        and not (about_scale or plate or how.quality_weights)
    ):
        assert found.sample_noise is not None
        odd = stand_out(found.sample_noise, strata.source)
        found.warnings += quality_warnings(
            replicate_names(adata, design)[odd], found.sample_noise[odd]
        )
    return found


def _measure_cells(
    matrix: Any, design: Design, mask: Bools, names: pd.Index, n_jobs: int | None
) -> tuple[Measured, float]:
    """Observations that are too many to hold are reduced by source and batch."""
    source, replicates = design.obs_source, design.replicates
    if not replicates.has_nuisance and design.obs_weight is None:
        moments, depth = reduce_matrix(matrix, source, replicates.source.max() + 1, n_jobs)
        return Measured(_checked(Fit(moments), mask, names).of_groups(design.point_source)), depth
    stratum, (sources, *batches) = combine(replicates.source, *(replicates.groupings + 1))
    groups = np.append(stratum, -1)[design.obs_replicate]
    data, depth = read_groups(matrix, groups, sources.size, design.obs_weight, n_jobs)
    with np.errstate(all="ignore"):
        _checked(Fit(Moments(data.n, data.mean, np.asarray(data.squares))), mask, names)
    data = data._replace(squares=np.nan_to_num(data.squares))
    strata = Strata.plain(sources, sources).with_groupings([batch - 1 for batch in batches])
    return _solve(data, strata, None, design, names), depth


def _measure_replicates(
    adata: AnnData,
    values: Floats,
    sampling_var: Floats | None,
    design: Design,
    mask: Bools,
    how: Handling,
    n_jobs: int | None,
) -> tuple[Measured, Floats]:
    """Also return the values of some genes, from all over the matrix."""
    strata, names = design.replicates, adata.var_names
    moments = reduce_block(values.T, strata.source, strata.source.max() + 1, n_jobs)
    plain = _checked(Fit(moments), mask, names)
    genes = _spread_out(plain, _GENES_WEIGHED if how.quality_weights else _GENES_PROBED)
    probe = values[genes].astype(np.float64)

    def readings() -> Readings:
        usable = np.where(mask[:, None], values, np.nan).astype(np.float64, copy=False)
        return Readings.of_replicates(usable, strata)

    ratio, counts, warnings = None, "", []
    if sampling_var is not None and np.ptp(strata.size) > 0 and sampling_var.any():
        ratio = between_ratio(readings(), strata, np.where(mask, sampling_var, 0))
    elif design.replicate_rows.size == np.count_nonzero(design.obs_replicate >= 0):
        counts, depth = find_depths(adata, probe, design.replicate_rows)
        warnings = dropout_warnings(probe, counts, depth, strata)
        if counts and depth.max() > _UNEQUAL_DEPTH * depth.min():
            strata = strata._replace(size=depth / np.median(depth) if counts == "linear" else depth)
    noise = _sample_noise(probe, strata, None if ratio is None else ratio[genes], counts, how)
    if how.quality_weights:
        strata = strata._replace(quality=np.exp(np.log(noise).mean()) / noise)

    used_ratio = ratio if how.weigh_sizes else None
    equal = used_ratio is None and np.ptp(strata.quality) == 0 and np.all(strata.share == 1)
    if equal and not strata.has_nuisance:
        found = Measured(plain.of_groups(design.point_source))
    else:
        found = _solve(readings(), strata, used_ratio, design, names)
    found.strata, found.between_ratio, found.counts = strata, ratio, counts
    found.warnings += warnings
    if counts and strata.group is not None:
        first = design.point_source[[course.points.start for course in courses_of(design.points)]]
        group = strata.group[np.unique(strata.source, return_index=True)[1]][first]
        found.expressed = is_expressed(values, depth, strata, counts == "log2")[:, group]
    found.sample_noise, found.resolution = noise, resolution(probe)
    may_be_amounts = how.is_population or (counts != "log2" and np.mean(probe < 0) < 0.05)
    if (np.ptp(strata.size) > 0 and used_ratio is None) or (may_be_amounts and strata.n_batches):
        found.replicates = np.array(values, order="K")
    return found, probe


def _sample_noise(
    probe: Floats, strata: Strata, ratio: Floats | None, counts: str, how: Handling
) -> Floats:
    """Each replicate's relative variance, beyond what its cells or its depth explain."""
    if strata.group is not None:
        noise = np.empty(strata.source.size)
        for rows, _, own in strata.by_group():
            noise[rows] = _sample_noise(probe[:, rows], own, ratio, counts, how)
        return noise
    if counts and np.ptp(strata.size) > 0:
        probe = probe[_well_counted(probe, counts)] if how.quality_weights else probe
        ratio = count_precision(probe, strata, counts == "log2")
    return relative_noise(Readings.of_replicates(probe, strata), strata, ratio, how.quality_weights)


def _well_counted(probe: Floats, counts: str) -> Bools:
    """The genes in which counting does not hide other noise; or all, if those are too few."""
    high = gene_means(probe) > TIED_BELOW.get(counts, -np.inf)
    return high | (np.count_nonzero(high) < MIN_VALUES)


def _spread_out(fit: Fit, count: int) -> Ints:
    """Genes that vary, evenly through the order of their means; columns may come in any order."""
    level = fit.moments.mean[:, 0] if fit.moments.n[:, 0].all() else gene_means(fit.moments.mean)
    genes = np.flatnonzero(fit.moments.n.any(axis=1) & (fit.moments.mean != 0).any(axis=1))
    step = max(-(-genes.size // count), 1)
    return genes[np.argsort(level[genes], kind="stable")[::step]] if step > 1 else genes


def _checked(fit: Fit, mask: Bools, names: pd.Index) -> Fit:
    fit.erase(~mask)
    refuse_infinite(fit.moments, names)
    return fit


def _solve(
    data: Readings, strata: Strata, ratio: Floats | None, design: Design, names: pd.Index
) -> Measured:
    """The weighted fit with its batches, covariates and drift. Points that it cannot link go."""
    solution, courses = fit_sources(data, strata, ratio), courses_of(design.points)
    found = Measured(
        keep_constant(solution.fit, data, strata, design.point_source, courses), strata
    )
    if solution.nuisance is None:
        return found
    found.effects = solution.effects
    found.stratum_n = data.n if (data.n % 1).any() else data.n.astype(np.int32)
    if strata.n_batches:
        found.drift = estimate_drift(solution, strata, design.point_source, courses)
    unlinked = solution.nuisance.unlinked(found.fit.moments.n > 0, design.point_source, courses)
    if unlinked.any():
        found.fit.erase(unlinked)
        what = "a covariate or batch" if design.covariates else "batch"
        found.unlinked = (
            f"In {listing(names[unlinked.any(axis=1)])}, missing values leave {what} confounded "
            f"with time. The {unlinked.sum()} points that nothing links to the rest of their "
            "course are treated as missing."
        )
    return found


def replicate_names(adata: AnnData, design: Design) -> pd.Index:
    """The samples' labels, or else the observations' names."""
    return adata.obs_names[design.obs_replicate >= 0] if design.samples is None else design.samples
