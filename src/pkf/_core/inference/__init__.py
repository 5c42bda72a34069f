"""The points' means with their covariance, and the tests and rates that follow from them."""

from pkf._core.inference._alignment import Alignment, Term, align, weighted_sum
from pkf._core.inference._change_points import growth_misfit, peak_pvalues, relaxation_misfit
from pkf._core.inference._compare import offset_test
from pkf._core.inference._constants import FEWEST_BETWEEN_DF, NEARLY_NORMAL_DF
from pkf._core.inference._covariance import Between, between_variance, with_drift, with_nuisance
from pkf._core.inference._estimates import (
    Estimates,
    coarse_times,
    estimates,
    in_parts,
    standard_errors,
)
from pkf._core.inference._lack_of_fit import growth_test, relaxation_test
from pkf._core.inference._rates import FLAGS, IDENTIFIED, growth_rates, relaxation_rates
from pkf._core.inference._significance import adjust_pvalues, t_quantile, t_tail
from pkf._core.inference._triples import MAX_REACH, inner_triples

__all__ = [
    "FEWEST_BETWEEN_DF",
    "FLAGS",
    "IDENTIFIED",
    "MAX_REACH",
    "NEARLY_NORMAL_DF",
    "Alignment",
    "Between",
    "Estimates",
    "Term",
    "adjust_pvalues",
    "align",
    "between_variance",
    "coarse_times",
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
    "t_tail",
    "weighted_sum",
    "with_drift",
    "with_nuisance",
]
