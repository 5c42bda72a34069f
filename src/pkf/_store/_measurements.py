"""The replicates' fit, as it is stored and as tools get it back."""

from typing import Any, NamedTuple

import numpy as np
from anndata import AnnData

from pkf._core.compiled import Floats
from pkf._core.moments import Fit, Moments, Nuisance, Readings, Strata, fit_sources, keep_constant
from pkf._core.replicates import Drift, allow_for_drift, estimate_drift, fit_counts
from pkf._design import Design, column
from pkf._measure import Measured, replicate_names
from pkf._store._result import Result


def describe(
    adata: AnnData, design: Design, measured: Measured
) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """What goes into uns, and into varm. What does not apply is left out."""
    (n, mean, var), weight, df = measured.fit
    strata, effects = measured.strata, measured.effects
    arrays = {
        "data_mean": mean,
        "n": n if measured.absent is None else n * ~measured.absent,
        "sample_var": var,
        "precision": weight,
        "between_ratio": None
        if measured.between_ratio is None
        else measured.between_ratio[:, None],
        "replicate_values": measured.replicates,
        "expressed": measured.expressed,
        "batch_df": df,
        "batch_n": measured.stratum_n,
    }
    entry: dict[str, Any] = {
        name: getattr(measured, name) or None for name in ("counts", "resolution")
    }
    entry["detection_limit"] = measured.detection_limit
    entry["drift"] = measured.drift and measured.drift._asdict()
    if strata is not None:
        entry["strata"] = {
            name: np.array(each)
            for name, each in strata._asdict().items()
            if each is not None and each.size
        }
        if effects is not None:
            offsets, slopes = np.hsplit(effects, [strata.n_batches])
            arrays |= {"batch_offset": offsets, "covariate_slope": slopes}
    if design.covariates:
        entry["covariates"] = np.array(design.covariates, dtype=object)
    if measured.sample_noise is not None:
        entry["samples"] = {
            "name": np.array([str(name) for name in replicate_names(adata, design)], dtype=object),
            "n_cells": _cells(adata, design),
            "noise": measured.sample_noise,
        }
    return (
        {name: value for name, value in entry.items() if value is not None},
        {name: array for name, array in arrays.items() if array is not None and array.size},
    )


def _cells(adata: AnnData, design: Design) -> np.ndarray:
    """Each replicate's observations; or the cells behind them, if `pp.pseudobulk` summed those."""
    each = (
        column(adata, "obs", "n_cells", "").to_numpy() if "n_cells" in adata.obs.columns else None
    )
    is_count = each is not None and each.dtype.kind in "iu"
    return np.bincount(design.obs_replicate + 1, each if is_count else None)[1:].astype(int)


class Measurements(NamedTuple):
    """The points' fit, with all that its covariance needs."""

    fit: Fit
    nuisance: Nuisance | None
    effects: Floats | None
    drift: Drift | None


def stored_strata(result: Result) -> Strata | None:
    """Format 1 has only the sources and the batches."""
    stored = result.note("strata")
    return stored and Strata.plain(stored["source"], stored["batch"])._replace(**stored)


def stored_effects(result: Result) -> Floats | None:
    """(genes, batches + covariates)."""
    parts = [result.optional(field) for field in ("batch_offset", "covariate_slope")]
    found = [part for part in parts if part is not None]
    return np.hstack(found) if found else None


def stored_ratio(result: Result) -> Floats | None:
    """Each gene's variance between samples, over that of a typical sample's cells."""
    ratio = result.optional("between_ratio")
    return None if ratio is None else ratio[:, 0]


def read_measurements(result: Result) -> Measurements:
    """The filter's fit; or, if that did not weigh replicates by their size, one that does."""
    n, weight = result.array("n"), result.optional("precision")
    counted = n if weight is None else np.maximum(n, weight > 0)
    moments = Moments(counted, result.array("data_mean"), result.array("sample_var"))
    fit = Fit(moments, weight, result.optional("batch_df"))
    strata, effects, ratio = stored_strata(result), stored_effects(result), stored_ratio(result)
    nuisance = None
    values = result.optional("replicate_values")
    if strata is not None and values is not None and np.ptp(strata.size) > 0:
        values = values.astype(np.float64, copy=False)
        if not n.any(axis=1).all():
            values = np.where(n.any(axis=1, keepdims=True), values, np.nan)
        counts = result.note("counts")
        again, nuisance, effects = (
            fit_counts(values, strata, counts == "log2")
            if counts
            else fit_sources(Readings.of_replicates(values, strata), strata, ratio)[:3]
        )
        again = keep_constant(
            again, Readings(~np.isnan(values), values), strata, result.source, result.courses
        )
        again.erase(n == 0)
        absent = counted > n
        again.moments.n[absent], again.moments.mean[absent] = 1, moments.mean[absent]
        again.precision[absent] = fit.precision[absent]
        fit = again
    elif strata is not None and strata.has_nuisance:
        nuisance = Nuisance(strata, result.array("batch_n"), ratio)
    drift = (stored := result.note("drift")) and Drift(**stored)
    return Measurements(
        allow_for_drift(fit, drift, result.courses) if drift else fit, nuisance, effects, drift
    )


def read_log_measurements(result: Result) -> Measurements | None:
    """The fit to the replicates' logs, in which a batch is a factor and not an offset.

    None if there are no batches, or the replicates were not kept. A point with any value that is
    not positive is missing.
    """
    strata, values = stored_strata(result), result.optional("replicate_values")
    if strata is None or values is None or not strata.n_batches:
        return None
    unusable = (strata.totals(1.0 * (values <= 0)) > 0)[:, strata.source]
    unusable |= ~result.array("n").any(axis=1, keepdims=True)
    logs = np.log(np.where(unusable, np.nan, values.astype(np.float64)))
    solution = fit_sources(Readings.of_replicates(logs, strata), strata, stored_ratio(result))
    fit = solution.fit.of_groups(result.source)
    drift = estimate_drift(solution, strata, result.source, result.courses)
    fit = allow_for_drift(fit, drift, result.courses) if drift else fit
    return Measurements(fit, solution.nuisance, solution.effects, drift)
