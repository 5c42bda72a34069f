"""Which of some further terms would explain the differences between replicates.

A term with q degrees of freedom takes a share of a gene's residual sum of squares, which by chance
is Beta(q / 2, (df - q) / 2). Those shares are averaged over genes, and terms are added in turn, the
one with the largest F first.
"""

import numpy as np

from pkf._core.compiled import Floats, row_sums
from pkf._core.moments import Readings, Strata, fit_sources
from pkf._core.replicates._constants import EXPLAINED_SES, MUCH_EXPLAINED, UNBALANCED


def _residuals(values: Floats, strata: Strata) -> tuple[Floats, Floats]:
    """Scaled to equal variances; and each row's degrees of freedom."""
    solution = fit_sources(Readings.of_replicates(values, strata), strata)
    return solution.residuals * np.sqrt(solution.stratum_weight), solution.stratum_df.sum(axis=1)


def omitted_terms(values: Floats, strata: Strata, terms: dict[str, Floats]) -> dict[str, float]:
    """The terms that matter, each with the share of the remaining variance that it explains.

    `values` are (genes, strata), and each term is (columns, strata).
    """
    left, unbalanced, df = {}, {}, 0.0
    for name, term in terms.items():
        left[name], (df, *_) = _residuals(term, strata)
        between = (
            1
            - np.sum(_residuals(term, Strata.plain(strata.source, strata.source * 0 - 1))[0] ** 2)
            / term.var(axis=1).sum()
            / term.shape[1]
        )
        unbalanced[name] = between > UNBALANCED
    residuals, found = _residuals(values, strata)[0], {}
    while left:
        squares = row_sums(residuals, residuals)
        unit = residuals[squares > 1e-12] / np.sqrt(squares[squares > 1e-12, None])
        best = 0.0, "", 0.0, unit
        for name, term in left.items():
            _, strength, directions = np.linalg.svd(term, full_matrices=False)
            basis = directions[strength > 1e-6]
            if not (0 < (q := len(basis)) <= df - 2 and len(unit)):
                continue
            taken, chance = min(np.sum((unit @ basis.T) ** 2) / len(unit), 1 - 1e-12), q / df
            se = np.sqrt(2 * chance * (1 - chance) / (df + 2) / len(unit))
            F, share = taken / chance * (1 - chance) / (1 - taken), (taken - chance) / (1 - chance)
            matters = share > MUCH_EXPLAINED or (unbalanced[name] and 1 + q**-0.5 < F)
            if matters and taken - chance > EXPLAINED_SES * se and best[0] < F:
                best = F, name, share, basis
        _, name, share, basis = best
        if not name:
            break
        found[name], df = share, df - len(basis)
        residuals = residuals - residuals @ basis.T @ basis
        left = {other: x - x @ basis.T @ basis for other, x in left.items() if other != name}
    return found
