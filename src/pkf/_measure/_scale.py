"""What kind of numbers these are, and what the user should hear about them."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd
from anndata import AnnData

from pkf._core.compiled import Floats, Ints
from pkf._core.moments import Courses, Fit, Strata, gene_means, pooled_variance
from pkf._core.replicates import DROPOUT_SHARE, FEWEST_GENES, dropout_share, follows_intensity
from pkf._design import MOST_BULK_REPLICATES, column
from pkf._measure._depth import looks_like_counts
from pkf._messages import Message, Option, Step, listing

_UNEQUAL_DEPTH = 2.0
_FEWEST_FEATURES = 20
_MOST_WELLS = 1536
_LARGEST_USUAL_COUNT = 1e5
# No measurement has a log this large.
_LARGEST_LOG = 50
# Amounts that are relative to a start, or to a total, stay under this.
_LARGEST_RATIO = 5
_SMALLEST_PANEL = 4
# The wells of a plate move by at least this share of the spread between them.
_PLATE_MOVES = 0.25
NORMALIZED = "pkf_size_factors"
"""Where in uns `pp.normalize` says how it found them."""


def find_depths(adata: AnnData, values: Floats, rows: Ints) -> tuple[str, Floats]:
    """Size factors in obs that turn the values back into counts, and the scale that they are on."""
    for name in adata.obs.columns:
        if not str(name).endswith("size_factor"):
            continue
        factors = pd.to_numeric(column(adata, "obs", name, "size_factor"), errors="coerce")
        depth = factors.to_numpy(np.float64, na_value=np.nan)[rows]
        depth = np.where((depth > 0) & (depth < np.inf), depth, 1.0)
        for scale, amounts in (("log2", np.exp2(np.minimum(values, 64)) - 1), ("linear", values)):
            counts = amounts * depth
            counts = counts[(counts != 0) & (counts < 1e4)]
            if (
                counts.size
                and counts.min() > 0
                and np.mean(np.abs(counts - counts.round()) < 0.01) > 0.5
            ):
                return scale, depth
    return "", np.ones(values.shape[1])


def normalised_by(adata: AnnData) -> str | None:
    """The column of obs whose groups `pp.normalize` took one by one."""
    how = adata.uns.get(NORMALIZED)
    name = str(how.get("groupby")) if isinstance(how, Mapping) else None
    return name if name in adata.obs.columns else None


def may_be_logs(values: Floats) -> bool:
    """Whether they are small enough."""
    return not (values > _LARGEST_LOG).any()


def looks_like_logs(values: np.ndarray) -> bool:
    """Small, seldom whole, and without the long upper tail that amounts have.

    Given as (samples, features), the features must also differ more than the samples do.
    """
    largest = np.fmax.reduce(values, axis=None, initial=0)
    if not _LARGEST_RATIO < largest <= _LARGEST_LOG or looks_like_counts(values):
        return False
    spread = np.nanvar(gene_means(values.T)) if values.ndim == 2 else np.inf
    return bool(largest < 10 * np.median(values[values > 0]) and spread > np.nanvar(values) / 2)


def known_scale(adata: AnnData, layer: str | None, counts: str, mean: Floats) -> str:
    """What the values are known to be: "log2 counts", some other "log", or "".

    `counts` is from `find_depths`. scanpy's mark of logs does not say which layer it is about.
    """
    mark = adata.uns.get("log1p")
    is_own = isinstance(mark, Mapping) and mark.get("base") == 2 and "size_factor" in adata.obs
    if counts == "log2" or (is_own and layer is None):
        return "log2 counts"
    is_linear = counts == "linear" or (layer is not None and not may_be_logs(mean))
    return "" if mark is None or is_linear else "log"


def looks_like_plate(names: pd.Index, mean: Floats, courses: Courses) -> bool:
    """Wells are named like wells, or are few and rise and fall together over many times."""
    if names.size > _MOST_WELLS:
        return False
    if np.mean([bool(re.fullmatch(r"[A-P]\d\d?", str(name))) for name in names]) > 0.9:
        return True
    total = gene_means(mean[:, courses[0].points].T)
    is_smooth = total.size >= 12 and np.var(np.diff(total)) < 0.5 * np.var(total)
    return bool(is_smooth and total.std() >= _PLATE_MOVES * gene_means(mean).std())


def scale_warnings(
    values: Floats | None, fit: Fit, depth_ratio: float, is_plate: bool
) -> list[str]:
    """At most one about the scale, and one about zeros."""
    warnings: list[str] = []
    normalize = Step("pkf.pp.normalize", "--normalize")
    positive = np.empty(0) if values is None else values[values > 0]
    huge = bool(positive.size and np.median(positive) > _LARGEST_USUAL_COUNT)
    if depth_ratio > _UNEQUAL_DEPTH and not (huge or is_plate):
        warnings.append(
            Message(
                "The values look like raw counts whose library sizes differ "
                f"{depth_ratio:.1f}-fold, which would pass for changes in regulation. Normalise "
                "first: ",
                normalize,
                " for bulk data. Sum cells by sample before that, with ",
                Step("pkf.pp.pseudobulk", "--pseudobulk"),
                "; or use scanpy.pp.normalize_total and log1p.",
            )
        )
    if values is None or is_plate or not positive.size or (values < 0).any():
        return warnings
    are_counts = looks_like_counts(values) and not huge
    is_panel = len(values) < FEWEST_GENES
    if (not are_counts or len(values) < _FEWEST_FEATURES) and _is_unlogged(fit, huge):
        warnings.append(
            Message(
                "The values look like FPKM or intensities that are not logged: their noise grows "
                "with their size, which distorts the tests. Take logs with ",
                normalize,
                *(" and ", Option("size_factors", 1)) * is_panel,
                ". Only rates need a linear scale.",
            )
        )
    if not are_counts and (zeros := _stray_zeros(values, positive)):
        warnings.append(
            Message(
                f"Some values are exactly 0, far below all the others ({zeros:.1%} of those "
                "checked), "
                "so they look like missing values and would pass for changes. Make them missing: "
                "read the table with ",
                Option("na_values", "0"),
                ", or set adata.X[adata.X == 0] = np.nan.",
            )
        )
    return warnings


def _is_unlogged(fit: Fit, huge: bool) -> bool:
    mean, (var, df) = gene_means(fit.moments.mean), pooled_variance(fit)
    if not df.any():
        var = gene_means(np.diff(fit.moments.mean, axis=1) ** 2) / 2
    used = (mean > 0) & (var > 0)
    if np.count_nonzero(used) < _SMALLEST_PANEL:
        return False
    mean, sd = np.log(mean[used]), np.log(var[used]) / 2
    if np.median(sd - mean) < np.log(0.03) or mean.max() < np.log(50):
        return False
    return huge or bool(mean.std() > 1 and np.polyfit(mean, sd, 1)[0] > 0.6)


def _stray_zeros(values: Floats, positive: Floats) -> float:
    """The share of zeros, if the other values stop well short of zero."""
    share = float(np.mean(values == 0))
    if share == 0 or len(values) < _FEWEST_FEATURES // 2:
        return 0.0
    others = np.where(values > 0, values, np.nan)
    steps = np.abs(np.diff(others, axis=1))
    noise = np.median(steps[steps > 0]) if (steps > 0).any() else np.inf
    return share if positive.min() > min(max(10 * noise, 4), 1000) else 0.0


def dropout_warnings(values: Floats, scale: str, depth: Floats, strata: Strata) -> list[str]:
    """If normalised counts have zeros that counting cannot explain."""
    if not scale or np.median(strata.counts) >= MOST_BULK_REPLICATES:
        return []
    share = dropout_share(
        (np.exp2(values) - 1 if scale == "log2" else values) * depth, depth, strata
    )
    return [
        Message(
            f"Where a gene's other replicates have plenty of counts, {share:.0%} of the values are "
            "0. They look like dropouts, which pass for changes and give false calls. Make zeros "
            "missing before normalising: read the table with ",
            Option("na_values", "0"),
            ", or set adata.X[adata.X == 0] = np.nan. A true fall to zero is then not found.",
        )
    ] * (share > DROPOUT_SHARE)


def missing_warnings(fit: Fit, expected: Ints) -> list[str]:
    """If values are missing because they are low."""
    if (fit.moments.n == expected).all() or not follows_intensity(fit, expected):
        return []
    return [
        Message(
            "Values are missing mostly where the intensity is low, so they seem to be below "
            "detection, and a feature that falls below it would pass for unchanged. Pass ",
            Option("missing", "low"),
            ".",
        )
    ]


def quality_warnings(names: pd.Index, noise: Floats) -> list[str]:
    """Name the samples that stand out."""
    if not names.size:
        return []
    subject, them = "The samples {} stand out, with up to", "them"
    if names.size == 1:
        subject, them = "The sample {} stands out, with", "it"
    return [
        Message(
            f"{subject.format(listing(names[np.argsort(-noise)]))} {noise.max():.0f} times the "
            f"usual variance. Check {them} for a swap or poor quality",
            Step(" with pkf.pl.samples", " in the figure of samples"),
            f", and drop {them} or pass ",
            Option("quality_weights", True),
            ".",
        )
    ]
