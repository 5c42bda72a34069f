"""How fast do genes decay, or populations grow?"""

from collections.abc import Callable
from numbers import Real
from typing import Any, Literal

import numpy as np
from anndata import AnnData

from pkf import _store
from pkf._core.compiled import Floats, Ints
from pkf._core.curves import (
    MOST_DECAY_TIMES,
    MOST_GROWTH_TIMES,
    MOST_LOST_TO_LOGS,
    Amounts,
    Fitted,
    Scale,
    fit_decay,
    fit_growth,
    interval,
    rate_ratio,
)
from pkf._core.inference import Estimates, adjust_pvalues, coarse_times
from pkf._core.kinetics import MIN_POINTS
from pkf._design import Comparison
from pkf._docs import documented
from pkf._evidence import Evidence, each_series, warn_of_unmatched
from pkf._messages import Message, Option, Step, check_choice, noting_warnings, warn
from pkf._store import REASONS, Result

_Fields = dict[str, np.ndarray]
# Chosen. Noise takes few amounts below zero, and few fractions above this; other data have many.
_MOST_FRACTION, _STRAY_SHARE = 1.5, 0.3


@documented
@noting_warnings
def kinetics(
    adata: AnnData,
    experiment: Literal["decay", "labelling", "growth"],
    reference: Any = None,
    *,
    log_base: float | None = None,
    key: str = "pkf",
    n_jobs: int | None = None,
    copy: bool = False,
) -> AnnData | None:
    """Fit each whole course, for its half-life or its growth rate. See :doc:`/kinetics`.

    This is for experiments that were designed to measure a rate. The timing of an ordinary response
    says little about a half-life.

    Parameters
    ----------
    $adata
    experiment
        `"decay"`: amounts after a shut-off or in a chase, which fall exponentially, perhaps after a
        delay and to a floor. `"labelling"`: the fraction that is new, which is 0 at time 0 and
        rises towards 1. `"growth"`: the size of a population, with the blank subtracted.
    reference
        A condition, or `{factor: level}`. Each rate is then also compared with the reference's.
    log_base
        If you took logs yourself, their base. Those of :func:`pkf.pp.normalize` and of scanpy's
        `log1p` are undone without it.
    $key
    $n_jobs
    $copy

    Returns
    -------
    `None`, or with `copy` the new object. With the default `key`, it sets:

    `varm["pkf_kinetics_rate"]`, and `_rate_lower`, `_rate_upper` and `_reason`
        Genes by conditions: the rate per unit of time, its 95% interval, and the code of its
        status.
    `varm["pkf_kinetics_lag"]`, and `_lag_lower` and `_lag_upper`
        For growth, the lag.
    `varm["pkf_kinetics_capacity"]`, and `_capacity_lower` and `_capacity_upper`
        For growth, the capacity.
    `varm["pkf_kinetics_curve"]`
        Genes by points: the fitted curve, on the scale of the data.
    `uns["pkf"]["kinetics"]`
        The arguments.

    A `reference` adds a second set, whose names end in `_vs_` and a tag. It has `_ratio`,
    `_ratio_lower`, `_ratio_upper`, `_reference_rate`, `_stat`, `_pval` and `_pval_adj`.

    See Also
    --------
    pkf.get.kinetics : The rates and half-lives as a table.
    pkf.pl.kinetics : The fitted curves.

    References
    ----------
    $Zwietering1990
    $Baranyi1994

    Examples
    --------
    >>> time = np.repeat([0, 1, 2, 4, 8], 3)
    >>> noise = np.random.default_rng(0).normal(1, 0.03, time.size)
    >>> adata = AnnData((0.5 ** (time / 3) * noise)[:, None], {"time": time})
    >>> pkf.tl.filter(adata, "time")
    >>> pkf.tl.kinetics(adata, "decay")
    >>> pkf.get.kinetics(adata)["half_life"].round().item()
    3.0
    """
    result = Result(adata, key)
    check_choice("experiment", experiment, ("decay", "labelling", "growth"))
    comparison, scale = result.comparison(reference), _scale(result, log_base)
    _check_values(result, experiment, scale)
    as_factors = not scale.base and experiment != "labelling" and _has_logs(result)
    evidence = Evidence(result, n_jobs, logged=as_factors)
    scales = (Scale(np.e) if as_factors else scale), scale
    evidence.warn_if_approximate("intervals")
    warn_of_unmatched(comparison)
    courses = [
        _fit(evidence, series.contrast.condition, experiment, *scales, done)
        for series, done in each_series(evidence, result.comparison(), "Fitting")
    ]
    bounds = [course.pop("bounds") for course in courses]
    settings = {"experiment": experiment, "log_base": scale.base, "log_offset": scale.offset}
    pairs = _compared(courses, bounds, comparison) if comparison.tag else []
    return _store.write_both(adata, key, "kinetics", settings, courses, pairs, copy, comparison)


def _scale(result: Result, log_base: Any) -> Scale:
    if result.is_log2 and log_base in (None, 2):
        return Scale(2.0, 1.0)
    if log_base is None:
        base = result.adata.uns.get("log1p", {}).get("base") or np.e
        return Scale(float(base), 1.0) if result.scale == "log" else Scale()
    if result.is_log2 or not (isinstance(log_base, Real) and 1 < float(log_base) < np.inf):
        cure = "pkf knows these logs: leave it out" if result.is_log2 else "Pass 2, 10 or 2.718"
        raise ValueError(Message(Option("log_base", log_base), f" cannot be right. {cure}."))
    return Scale(float(log_base), float(result.scale == "log"))


def _has_logs(result: Result) -> bool:
    """Whether there are batches, and replicates whose logs they can be fitted to."""
    values, strata = result.optional("replicate_values"), _store.stored_strata(result)
    if values is None or strata is None or not strata.n_batches:
        return False
    return bool(np.mean(strata.totals(1.0 * (values <= 0)) > 0) < MOST_LOST_TO_LOGS)


def _check_values(result: Result, experiment: str, scale: Scale) -> None:
    """Refuse values that the experiment cannot have given, and warn of lost absolute rates."""
    mean = result.array("data_mean")
    mean, times = mean[~np.isnan(mean)], result.points["time"]
    if not scale.base and np.sum(mean < 0) > _STRAY_SHARE * mean.size:
        raise ValueError(
            Message(
                "Amounts cannot be negative, and many of these values are. If they are logs, pass "
                "their base, such as ",
                Option("log_base", 2),
                ".",
            )
        )
    if experiment == "labelling":
        if np.sum(mean > scale.of(np.array(_MOST_FRACTION))) > _STRAY_SHARE * mean.size:
            raise ValueError(
                "Labelling takes the fraction that is new, from 0 to 1, and many of these values "
                "are larger. Divide percentages by 100, or the new amount by the total, and filter "
                "again."
            )
        if times.max() <= 0:
            raise ValueError("Times must count from the start of labelling, and none is after 0.")
    elif (result.note("size_factors") or {}).get("method") == "all genes":
        warn(
            Message(
                "These values were normalised to keep the typical gene level, which hides what all "
                "genes lose or gain together. So the rates are not absolute, and slow genes seem "
                "stable. Name spike-ins or genes that do not decay in ",
                Option("control_genes"),
                Step(" of pkf.pp.normalize", ""),
                ".",
            )
        )


def _fit(
    evidence: Evidence,
    condition: int,
    experiment: str,
    scale: Scale,
    stored_scale: Scale,
    done: Callable[[int], object],
) -> _Fields:
    """One condition's stored fields, and the "bounds" of its rates."""
    times, reason = evidence.result.courses[condition].times, evidence.reasons[:, condition].copy()
    most = MOST_GROWTH_TIMES if experiment == "growth" else MOST_DECAY_TIMES
    rows, data, coarse = _amounts(evidence, condition, scale, most, experiment)
    # Decay starts at time 0 if the course spans it, and else at its first time.
    start = 0 if experiment == "labelling" or times[0] < 0 < times[-1] else times[0]
    kept = np.count_nonzero(data.present, axis=1) >= MIN_POINTS
    kept &= (data.present & (coarse > start)).any(axis=1)
    reason[rows[~kept]] = REASONS.index("too_few_points")
    rows, data, is_growth = rows[kept], data.take(kept), experiment == "growth"
    if not rows.size:
        fitted = Fitted.of_none(coarse.size, ("lag", "capacity") * is_growth)
    elif is_growth:
        fitted = fit_growth(data, coarse, evidence.n_jobs, done)
    else:
        elapsed = np.maximum(coarse - start, 0)
        fitted = fit_decay(data, elapsed, experiment == "labelling", evidence.n_jobs, done)
    rate = interval(fitted.bounds)
    slow, fast = rate[:, 0] == 0, np.isinf(rate[:, 2])
    cases = {"misfit": fitted.misfit, "undetermined": slow & fast, "too_fast": fast}
    cases["no_growth" if is_growth else "too_stable"] = slow
    reason[rows] = np.select(list(cases.values()), list(map(REASONS.index, cases)), 0)
    resampled = np.array([np.interp(times, coarse, each) for each in np.eye(coarse.size)])
    found = {"bounds": fitted.bounds, "curve": stored_scale.of(fitted.curve @ resampled)}
    for name, values in {"rate": rate, **fitted.others}.items():
        found |= _with_bounds(name, values)
    return {name: _store.of_all(x, rows, reason.size) for name, x in found.items()} | {
        "reason": reason
    }


def _amounts(
    evidence: Evidence, condition: int, scale: Scale, most_times: int, experiment: str
) -> tuple[Ints, Amounts, Floats]:
    """The genes that can be fitted, their amounts but for undetected ones, and the times."""
    points, noise = evidence.noise_of([condition])
    times, undetected = (
        evidence.result.courses[condition].times,
        evidence.result.undetected[:, points],
    )
    noise = noise.for_weights()

    def block(rows: Ints, data: Estimates) -> tuple[Ints, Amounts]:
        data = data.without(undetected[rows]).with_between_df()
        if experiment == "decay" or (experiment == "growth" and not scale.base):
            # The level is free, so it does not matter how sure a common offset is.
            data = data.centred()
        scatter = noise.shape[rows] * data.level[:, None]
        data = scale.unlogged(data, scatter).coarsened(times, most_times)[0]
        return rows, Amounts.of(
            data, ~noise.unreplicated[rows], bool(scale.base and not scale.offset)
        )

    parts = evidence.map_genes(block, points, noise, evidence.reasons[:, condition] == 0)
    coarse = coarse_times(times, most_times)
    rows = np.concatenate([np.zeros(0, int), *(rows for rows, _ in parts)])
    return rows, Amounts.joined([data for _, data in parts], coarse.size), coarse


def _with_bounds(name: str, ends: Floats) -> _Fields:
    return dict(zip((f"{name}_lower", name, f"{name}_upper"), ends.T, strict=True))


def _compared(
    courses: list[_Fields], bounds: list[Floats], comparison: Comparison
) -> list[_Fields]:
    """Each contrast's ratio. Its status is the first of its two courses' that is not ok."""
    found = []
    for contrast in comparison.contrasts:
        i, base = contrast.weights
        own, other = courses[i], courses[base]
        rows = np.flatnonzero(~np.isnan(bounds[i][:, 0]) & ~np.isnan(bounds[base][:, 0]))
        ratio, z, pval = (
            _store.of_all(x, rows, len(bounds[i]))
            for x in rate_ratio(bounds[i][rows], bounds[base][rows])
        )
        is_own = (own["reason"] > 0) & (np.isnan(bounds[i][:, 0]) | ~np.isnan(bounds[base][:, 0]))
        found.append(
            {name: own[name] for name in _store.with_bounds("rate")}
            | {"reference_rate": other["rate"], **_with_bounds("ratio", ratio)}
            | {"stat": z, "pval": pval, "pval_adj": adjust_pvalues(pval)}
            | {"reason": np.where(is_own, own["reason"], other["reason"])}
        )
    return found
