"""The rates of the model, window by window."""

import numbers

import numpy as np
from anndata import AnnData

from pkf import _store
from pkf._core.compiled import Ints
from pkf._core.inference import (
    Estimates,
    growth_misfit,
    growth_rates,
    inner_triples,
    relaxation_rates,
)
from pkf._core.moments import Course
from pkf._docs import documented
from pkf._evidence import Evidence, map_courses
from pkf._filtering import built_in_model
from pkf._messages import noting_warnings, warn
from pkf.models import BirthDeath


@documented
@noting_warnings
def rates(
    adata: AnnData,
    *,
    level: float = 0.95,
    key: str = "pkf",
    n_jobs: int | None = None,
    copy: bool = False,
) -> AnnData | None:
    """Estimate the model's rates in each window of three consecutive points.

    Constant regulation gives the posterior of the decay rate, the expression rate and the
    half-life; birth-death gives the net growth rate. The noise of all three points counts.
    Rates need values on a linear scale, not logs. Most windows of most genes cannot identify a
    decay rate, because nothing changes in them, and they are flagged. See :doc:`/models`.

    Parameters
    ----------
    adata
        With a result of :func:`pkf.tl.filter` under a built-in model.
    level
        The probability that an interval holds the true rate.
    $key
    $n_jobs
    $copy

    Returns
    -------
    `None`, or with `copy` the new object. With the default `key`, it sets:

    `varm["pkf_rate"]`, and `_lower` and `_upper`
        Genes by points: the rate of decay or of net growth, with its interval.
    `varm["pkf_rate_exp"]`, and `_exp_lower` and `_exp_upper`
        The rate of expression, under constant regulation.
    `varm["pkf_rate_flag"]`
        The code of whether the window identifies its rate.

    See Also
    --------
    pkf.get.rates : The result as a table.
    pkf.tl.kinetics : Half-lives and growth rates from the whole course, which is far more precise.

    References
    ----------
    $Agrahar2024

    Examples
    --------
    >>> adata = pkf.datasets.population()
    >>> pkf.tl.filter(adata, "time", model="birth_death")
    >>> pkf.tl.rates(adata)
    >>> pkf.get.rates(adata).set_index("time").loc[[7, 17], "k_growth"].round(2).tolist()
    [0.1, -0.35]
    """
    if not (isinstance(level, numbers.Real) and 0 < level < 1):
        raise ValueError(f"level must be between 0 and 1, such as 0.95, not {level!r}.")
    result = _store.Result(adata, key)
    model = built_in_model(result.params, "rates")
    evidence = Evidence(result, n_jobs)
    evidence.warn_if_approximate("intervals")
    if result.scale:
        warn(
            "uns['log1p'] or the size factors show that the values are logs, and rates need a "
            "linear scale. "
            "Filter values from pkf.pp.normalize(adata, log=False), or a layer that is not logged."
        )
    rate, expression = np.full((2, 3, *evidence.moments.mean.shape), np.nan)
    flag = np.full(evidence.moments.mean.shape, -1, np.int8)

    def estimate(rows: Ints, data: Estimates, _condition: int, course: Course) -> None:
        triples = inner_triples(data, course.times)
        if isinstance(model, BirthDeath):
            found = growth_rates(triples, growth_misfit(triples).t, level)
        else:
            found = relaxation_rates(triples, model._range, level)
        place = rows[triples.gene], course.points.start + triples.windows.point
        flag[place] = found.flag
        rate[:, *place] = found.rate
        if found.expression is not None:
            expression[:, *place] = found.expression

    map_courses(evidence, estimate, "Estimating rates")
    found = [*rate] if isinstance(model, BirthDeath) else [*rate, *expression]
    fields = dict(zip(_store.FIELDS["rates"].rows, found, strict=False), rate_flag=flag)
    return _store.write_tool(adata, key, "rates", {"level": float(level)}, fields, copy)
