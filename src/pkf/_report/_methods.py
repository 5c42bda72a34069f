"""What a reader needs to repeat and to cite an analysis."""

import platform
import re
from importlib.metadata import version
from typing import Any

import numpy as np

from pkf import __version__
from pkf._docs import REFERENCES
from pkf._messages import counted
from pkf._report._summary import Summary
from pkf._store import Result

_MODELS = {
    "constant_regulation": "the constant-regulation model",
    "birth_death": "the birth-death model",
}
_DECAY = "with a delay and a floor integrated out under priors that were learned from all features."
_KINETICS = {
    "decay": f"Half-lives were estimated from an exponential decay, {_DECAY}",
    "labelling": f"Half-lives were estimated from the decay of the old fraction, {_DECAY}",
    "growth": "The greatest specific growth rate, lag and capacity were averaged over logistic, "
    "Gompertz (Zwietering et al., 1990) and Baranyi curves (Baranyi and Roberts, 1994).",
}


def _text(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{name} = {_text(each)}" for name, each in value.items())
    return ", ".join(map(str, np.ravel(value)))


def design_notes(result: Result) -> list[str]:
    """A sentence for each way in which the samples were said to be related."""
    sentences = {
        "sample_key": "Observations with the same {} were averaged into one replicate.",
        "batch_key": "Each gene was given an offset for each {}.",
        "covariates": "Values were adjusted for {}.",
        "baseline": "The samples labelled {} are the shared start of the courses.",
        "weight_key": "Observations were weighted by {}.",
    }
    params = result.params
    notes = [
        text.format(f"“{_text(params[name])}”")
        for name, text in sentences.items()
        if params.get(name) is not None
    ]
    if params.get("quality_weights"):
        notes.append("Each sample was weighted by its quality, as estimated from all genes.")
    if params.get("missing") == "low":
        notes.append("Missing values were taken to be below detection.")
    return notes


def _test_settings(summary: Summary) -> dict[str, Any]:
    """Those of the plain test, and of the comparison if there is one."""
    result = summary.result
    found = {"min_change": result.tool("responses").settings["min_change"]}
    for comparison in summary.comparisons[1:]:
        compared = result.tool("responses", comparison).settings
        found |= {
            "reference": summary.reference,
            "allow_offset": compared["allow_offset"],
        } | comparison.arguments
        found["min_change, against the reference"] = compared["min_change"]
    return found


def options(summary: Summary) -> dict[str, str]:
    """The arguments that have a value."""
    given = {**summary.result.params, **_test_settings(summary), "fdr": summary.fdr}
    given.pop("version", None)
    return {name: text for name, x in given.items() if x is not None and (text := _text(x))}


def versions(result: Result) -> dict[str, str]:
    """Of the pkf that filtered, and of what wrote the report."""
    libraries = {name: version(name) for name in ("anndata", "numba", "numpy", "scipy", "plotly")}
    return {
        "pkf": __version__,
        "pkf, for the filter": result.params.get("version", "several"),
        "Python": platform.python_version(),
        **libraries,
    }


def _reference(summary: Summary) -> str:
    compared = summary.comparisons[-1]
    if not isinstance(compared.reference, dict):
        return f"“{compared.reference}”"
    if compared.interaction:
        return f"additive effects of {' and '.join(compared.reference)}"
    return f"the matching condition with {_text(compared.reference)}"


def _normalisation(result: Result) -> list[str]:
    how = result.note("size_factors") or {}
    factors = {
        "all genes": "median-of-ratios size factors (Anders and Huber, 2010)",
        "control genes": "size factors from control genes (Anders and Huber, 2010)",
    }.get(how.get("method", ""), "size factors")
    within = f" within each “{how['groupby']}”" if how.get("groupby") else ""
    logged = " and transformed as log2(x + 1)" * result.is_log2
    return [f"Counts were divided by {factors}{within}{logged}."] * bool(how or logged)


def references(methods: str) -> list[str]:
    """Those that the paragraph cites."""
    return [
        text
        for name, text in REFERENCES.items()
        if re.search(rf"{name[:-4]}[^.;]{{0,25}}\.?,? \(?{name[-4:]}", methods)
    ]


def _rhythms(summary: Summary) -> list[str]:
    if not summary.has("rhythms"):
        return []
    period = f"{summary.result.tool('rhythms').settings['period']:g} {summary.result.time_unit}"
    compared = ", and differences from the reference by the equality of their coefficients"
    return [
        f"Rhythms with a period of {period.strip()} were tested by harmonic regression "
        f"(Cornelissen, 2014){compared * summary.has('rhythms_vs_reference')}."
    ]


def _kinetics(summary: Summary) -> list[str]:
    if not summary.has("kinetics"):
        return []
    experiment = summary.result.tool("kinetics").settings["experiment"]
    compared = "Rates were compared with the reference's by their profile likelihoods."
    return [_KINETICS[experiment], *[compared] * summary.has("kinetics_vs_reference")]


def paragraph(summary: Summary) -> str:
    """The methods, to paste into a paper."""
    result, tests = summary.result, _test_settings(summary)
    params = result.params
    model = _MODELS.get(str(params["model"]), "a user-defined model")

    def beyond(name: str) -> str:
        return f" exceeding {tests[name]:g}" if tests[name] else ""

    grows = params["model"] == "birth_death"
    between = "piecewise " + (
        "exponential growth" if grows else "constant expression with first-order decay"
    )
    compared = ""
    if "reference" in tests:
        compared = (
            f", and for a difference{beyond('min_change, against the reference')} from "
            f"{_reference(summary)}"
            + (" other than a constant one" if tests["allow_offset"] else " at any time")
        )
    runs = [params, *(result.tool(x).settings for x in ("responses", "switches", "smooth"))]
    releases = {run["version"] for run in runs if "version" in run}
    sentences = [
        f"Time courses of {counted(result.tool('responses').n_genes, 'feature')} in "
        f"{counted(len(result.conditions), 'condition')} were analysed with pkf "
        f"{' and '.join(sorted(releases))}, an independent implementation of the "
        "Pathspace Kalman Filter (Agrahar et al., 2024).",
        *_normalisation(result),
        *design_notes(result),
        "The filter ran for "
        f"{'up to ' * (params.get('tol') is not None)}{counted(params['n_iter'], 'iteration')} "
        f"under {model}, with "
        f"{params['variance']} variances, to give the process uncertainty Q.",
        f"Each feature was tested for a change over time{beyond('min_change')}{compared}, by a "
        "Bayes factor over "
        "sharp, smooth and rhythmic shapes that was referred to its null distribution, with "
        "variances "
        "moderated by empirical Bayes (Smyth, 2004).",
        "P-values were adjusted within each condition by the method of Benjamini and Hochberg "
        f"(1995), and called at a false discovery rate of {summary.level}.",
        "Switches of regulation were inferred by summing over their number, times and sizes under "
        f"{between}, "
        f"and listed at a Bayesian false discovery rate of {summary.level}.",
        "Each responding feature's onset was estimated by averaging over curves that leave a "
        "constant level at any time.",
        *_rhythms(summary),
        *_kinetics(summary),
        "Paths and their pointwise 95% intervals are averages over Gaussian processes, weighted "
        "by empirical Bayes.",
    ]
    return " ".join(sentences)
