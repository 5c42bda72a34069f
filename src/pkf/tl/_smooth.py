"""The best estimate of each path, with intervals that hold."""

import numpy as np
from anndata import AnnData

from pkf import _store
from pkf._core.compiled import Ints
from pkf._core.inference import Estimates
from pkf._core.moments import Course, gene_means
from pkf._core.noise import Noise
from pkf._core.smoother import (
    DRIFT_KEPT,
    Observed,
    Weighed,
    evaluate,
    learn_prior,
    noisy_rows,
    unreplicated_df,
    widening_for,
)
from pkf._docs import documented
from pkf._evidence import Evidence, map_courses
from pkf._messages import in_turn, noting_warnings


@documented
@noting_warnings
def smooth(
    adata: AnnData, *, key: str = "pkf", n_jobs: int | None = None, copy: bool = False
) -> AnnData | None:
    """Estimate each gene's whole path, with a variance that is an error bar.

    The posterior averages over smooth, rhythmic, relaxing and switching paths of many speeds and
    sizes, weighted by how well each explains the gene and by how common it is among the other
    genes. Under the birth-death model it works on a log scale. See :doc:`/statistics`.

    Parameters
    ----------
    $adata
    $key
    $n_jobs
    $copy

    Returns
    -------
    `None`, or with `copy` the new object. With the default `key`, it sets:

    `varm["pkf_smooth_mean"]`, `varm["pkf_smooth_var"]`
        Genes by points: the posterior mean and variance of the path.
    `uns["pkf"]["smooth"]`, and other arrays `varm["pkf_smooth_…"]`
        The learned prior, and what else it takes to evaluate the path at other times.

    See Also
    --------
    pkf.get.smoothed : The path at any times.
    pkf.pl.trajectory : Draw it.

    References
    ----------
    $Rasmussen2006

    Examples
    --------
    >>> adata = pkf.datasets.population()
    >>> pkf.tl.filter(adata, "time", model="birth_death")
    >>> pkf.tl.smooth(adata)
    >>> adata.varm["pkf_smooth_mean"][0, :3].round()
    array([100., 100., 100.])
    """
    result = _store.Result(adata, key)
    evidence = Evidence(result, n_jobs)
    evidence.warn_if_approximate("intervals")
    data_mean = evidence.moments.mean
    noise = np.where(result.array("data_var") == 0, 0.0, np.nan)
    df = np.column_stack([each.outside_df for each in evidence.noises])
    widening = widening_for(np.column_stack([each.df.sum(axis=1) for each in evidence.noises]))

    shared = np.zeros_like(df)

    def note_noise(rows: Ints, data: Estimates, condition: int, course: Course) -> None:
        noise[rows, course.points], common = data.point_variances()
        shared[rows, condition] = common * (
            1 if data.between_df is None else widening_for(data.between_df)
        )
        lone = rows[evidence.noises[condition].unreplicated[rows]]
        df[lone, condition] = unreplicated_df(
            data_mean[lone, course.points], noise[lone, course.points], df[lone, condition]
        )
        if evidence.drift is not None:
            slow = gene_means(noise[rows, course.points] - data.spread * data.level[:, None])
            shared[rows, condition] += DRIFT_KEPT * slow

    map_courses(evidence, note_noise, "Preparing to smooth", Noise.from_outside)
    mean, var, priors = np.empty_like(noise), np.empty_like(noise), {}
    names = np.full(df.shape, -1, np.int64)
    for i, (points, times) in enumerate(in_turn(result.courses, "Smoothing", "condition")):
        data, prior = Observed(times, data_mean[:, points], noise[:, points], df[:, i]), None
        weighed: list[Weighed] = []
        if (rows := noisy_rows(data)).size:
            prior, weighed = learn_prior(
                data.take(rows), result.params["model"] == "birth_death", n_jobs
            )
            # Under its checksum, so that genes of several runs keep their own when concatenated.
            names[:, i] = name = _store.checksum(prior._asdict())
            priors[str(name)] = prior._asdict()
        mean[:, points], var[:, points] = evaluate(
            data, prior, widening[:, i], times, n_jobs, weighed
        )
        var[:, points] += shared[:, [i]]
    fields = {
        "mean": mean,
        "var": var,
        "noise": noise,
        "df": df,
        "widening": widening,
        "shared": shared,
        "data": data_mean,
        "prior": names,
        "limits": np.tile(result.detectable_range(), (adata.n_vars, 1)),
    }
    return _store.write_tool(adata, key, "smooth", {"priors": priors}, fields, copy)
