"""The points' means with their covariance, and the tests and rates that follow from them."""

from pkf._core.inference._alignment import align, aligned_differences
from pkf._core.inference._change_points import growth_misfit, peak_pvalues, relaxation_misfit
from pkf._core.inference._compare import differences, offset_test
from pkf._core.inference._covariance import Between, between_variance, with_drift, with_nuisance
from pkf._core.inference._estimates import (
    Estimates,
    adjust_pvalues,
    estimates,
    in_parts,
    standard_errors,
    t_quantile,
)
from pkf._core.inference._lack_of_fit import growth_test, relaxation_test
from pkf._core.inference._rates import FLAGS, IDENTIFIED, growth_rates, relaxation_rates
from pkf._core.inference._triples import MAX_REACH, inner_triples

__all__ = [
    "FLAGS",
    "IDENTIFIED",
    "MAX_REACH",
    "Between",
    "Estimates",
    "adjust_pvalues",
    "align",
    "aligned_differences",
    "between_variance",
    "differences",
    "estimates",
    "growth_misfit",
    "growth_rates",
    "growth_test",
    "in_parts",
    "inner_triples",
    "offset_test",
    "peak_pvalues",
    "relaxation_misfit",
    "relaxation_rates",
    "relaxation_test",
    "standard_errors",
    "t_quantile",
    "with_drift",
    "with_nuisance",
]
