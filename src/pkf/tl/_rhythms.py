"""Which genes follow a known period, and when do they peak?"""

from numbers import Real
from typing import Any

import numpy as np
from anndata import AnnData

from pkf import _store
from pkf._core.compiled import Ints
from pkf._core.inference import Estimates, adjust_pvalues
from pkf._core.noise import Noise
from pkf._core.rhythms import (
    Harmonics,
    Waves,
    compared,
    described,
    fit_harmonics,
    kind_of_change,
    with_noise,
)
from pkf._design import Contrast, unit_of
from pkf._docs import documented
from pkf._evidence import Evidence, joint_courses, warn_of_unmatched
from pkf._messages import Message, Option, in_turn, listing, noting_warnings, warn
from pkf._store import REASONS, Result

_Fields = dict[str, np.ndarray]
_PER_HOUR = {"s": ("seconds", 3600), "min": ("minutes", 60), "d": ("days", 1 / 24)}
# Periods in this range were probably meant as hours. A course of fewer cycles is too short.
_LIKE_HOURS, _FEWEST_CYCLES = (8, 32), 0.7


@documented
@noting_warnings
def rhythms(
    adata: AnnData,
    period: float = 24,
    reference: Any = None,
    *,
    key: str = "pkf",
    n_jobs: int | None = None,
    copy: bool = False,
) -> AnnData | None:
    """Test each gene for a rhythm of a known period, and give its level, amplitude and phase.

    This is harmonic regression, or the cosinor, with moderated variances. See :doc:`/rhythms`.

    Parameters
    ----------
    $adata
    period
        In the unit of the times.
    reference
        A condition, or `{factor: level}`. Each rhythm is then also compared with the reference's.
    $key
    $n_jobs
    $copy

    Returns
    -------
    `None`, or with `copy` the new object. With the default `key`, it sets:

    `varm["pkf_rhythm_stat"]`, and `_pval`, `_pval_adj` and `_reason`
        Genes by conditions: the test's statistic, its p-values, and the code of why there is none.
    `varm["pkf_rhythm_level"]`, and `_level_lower` and `_level_upper`
        The middle of the wave, with its 95% interval.
    `varm["pkf_rhythm_amplitude"]`, and `_amplitude_lower` and `_amplitude_upper`
        Half the distance from trough to peak.
    `varm["pkf_rhythm_phase"]`, and `_phase_lower` and `_phase_upper`
        The time of the peak.
    `uns["pkf"]["rhythms"]`
        The period.

    A `reference` adds a second set, whose names end in `_vs_` and a tag. It has the test of a
    difference; `_amplitude_change`, `_amplitude_change_lower` and `_amplitude_change_upper`;
    `_phase_shift`, `_phase_shift_lower` and `_phase_shift_upper`; and for the verdict,
    `_reference_amplitude`, `_reference_phase`, `_either_pval_adj` and `_kind`.

    See Also
    --------
    pkf.get.rhythms : The result as a table.
    pkf.pl.rhythms : The phases on a clock face.

    References
    ----------
    $Cornelissen2014
    $Smyth2004

    Examples
    --------
    >>> adata = pkf.datasets.circadian(500)
    >>> pkf.pp.normalize(adata)
    >>> pkf.tl.filter(adata, "time", "condition")
    >>> pkf.tl.rhythms(adata, period=24, reference="clock_on")
    >>> pkf.get.rhythms(adata, reference="clock_on")["verdict"][0]
    'lost'
    """
    result = Result(adata, key)
    comparison = result.comparison(reference)
    _check_period(result, period)
    evidence = Evidence(result, n_jobs)
    evidence.warn_if_approximate("p-values")
    warn_of_unmatched(comparison)
    plain = result.comparison().contrasts
    courses = [_fit(evidence, x, period) for x in in_turn(plain, "Fitting", "condition")]
    pairs = [_compare(evidence, x, period, courses) for x in comparison.contrasts if comparison.tag]
    return _store.write_both(
        adata, key, "rhythms", {"period": float(period)}, courses, pairs, copy, comparison
    )


def _check_period(result: Result, period: Any) -> None:
    """Refuse a period that no condition's times can show, and doubt one in the wrong unit."""
    given = Option("period", period)
    if isinstance(period, bool) or not (isinstance(period, Real) and 0 < float(period) < np.inf):
        raise ValueError(Message(given, " must be a positive number, in the unit of the times."))
    hours, courses = float(period), dict(zip(result.conditions, result.courses, strict=True))
    terms = {name: Harmonics.at(course.times, hours, True) for name, course in courses.items()}
    step = np.median(np.concatenate([np.diff(course.times) for course in result.courses]))
    short = [name for name, x in terms.items() if x.cycles < _FEWEST_CYCLES]
    unit = result.time_unit or unit_of(str(result.params["time_key"]))
    guess = unit or ("min" if step > hours / 2 else "d" if len(short) == len(terms) else "")
    hint = Message("")
    if guess in _PER_HOUR and _LIKE_HOURS[0] <= hours <= _LIKE_HOURS[1]:
        name, factor = _PER_HOUR[guess]
        start = (
            f"The times are in {name}. If the period is"
            if unit
            else f"If the times are {name} and the period is"
        )
        hint = Message(
            f" {start} {hours:g} hours, pass ", Option("period", round(hours * factor, 9)), "."
        )
    if not any(x.tell_phase(np.ones((1, len(x.rhythm))))[0] for x in terms.values()):
        cause = " cannot be seen: the times must fall at three or more parts of the cycle."
        raise ValueError(
            Message(given, cause, hint or " Check that it is in the unit of the times.")
        )
    if short:
        cause = (
            f" is longer than the course of {listing(short)}, so any trend will pass for a rhythm."
        )
        warn(Message(given, cause, hint))
    elif hint:
        warn(Message(given, " is taken in the unit of the times.", hint))


def _fit(evidence: Evidence, contrast: Contrast, period: float) -> _Fields:
    """The columns of one course, or of its difference from a reference."""
    joint = joint_courses(evidence, contrast, Noise.for_weights)
    courses = [(x.columns, Harmonics.at(x.times, period, joint.replicated)) for x in joint.terms]

    def block(rows: Ints, data: Estimates) -> tuple[Ints, Waves]:
        seen = np.all([terms.tell_phase(data.present[:, at]) for at, terms in courses], axis=0)
        joint.reasons[rows[~seen]] = REASONS.index("too_few_points")
        return rows[seen], fit_harmonics(data.with_between_df().take(np.flatnonzero(seen)), courses)

    parts = joint.map(block) or [(np.zeros(0, int), Waves.of_none(len(courses)))]
    rows, fits = np.concatenate([rows for rows, _ in parts]), (waves for _, waves in parts)
    waves = Waves._make(map(np.concatenate, zip(*fits, strict=True)))
    waves = with_noise(waves, joint.noise.unreplicated[rows])
    columns = (compared if courses[1:] else described)(waves, period)
    found = {name: _store.of_all(x, rows, joint.reasons.size) for name, x in columns.items()}
    return found | {"pval_adj": adjust_pvalues(found["pval"]), "reason": joint.reasons}


def _compare(
    evidence: Evidence, contrast: Contrast, period: float, courses: list[_Fields]
) -> _Fields:
    own, other = (courses[i] for i in contrast.weights)
    found = _fit(evidence, contrast, period)
    # A course that is constant has no rhythm.
    flat = (
        {"pval": np.nan_to_num(x["pval"], nan=1), "amplitude": np.nan_to_num(x["amplitude"])}
        for x in (own, other)
    )
    found |= {
        "kind": kind_of_change(*flat),
        "either_pval_adj": np.fmin(own["pval_adj"], other["pval_adj"]),
    }
    for name in ("amplitude", "phase"):
        found |= {name: own[name], f"reference_{name}": other[name]}
    return found
