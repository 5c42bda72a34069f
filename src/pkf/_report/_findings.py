"""What was found, as small tables that the command prints and the report shows."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from pkf._report._summary import Summary, View

# So few genes are named, and not counted.
_MOST_NAMED = 4
# With so many combinations of the other factors, counts are laid out by factor.
_FEWEST_ROWS = 2


class Finding(NamedTuple):
    """A table of text, with a row for each series or group, and what to say under it."""

    title: str
    table: pd.DataFrame
    notes: list[str]


def findings(summary: Summary) -> list[Finding]:
    """The overview, if there are several factors, comes first."""
    found = [_by_factor(summary), *_kinetics(summary), _responses(summary), *_rhythms(summary)]
    return [each for each in found if each is not None]


def _called(summary: Summary, name: str, view: View) -> pd.DataFrame:
    table = summary.stored(name, view)
    return table[table["pval_adj"] <= summary.fdr]


def _median(values: pd.Series) -> str:
    if values.isna().all():
        return ""
    return f"{values.median():,.0f}" if values.median() >= 10 else f"{values.median():.2g}"


def _with_unit(heading: str, unit: str) -> str:
    return f"{heading} ({unit})" if unit else heading


def _table(views: Iterable[View], rows: list[dict[str, str]]) -> pd.DataFrame:
    return pd.DataFrame(rows, pd.Index([view.contrast.name for view in views], name="Course"))


def _by_factor(summary: Summary) -> Finding | None:
    """A row for each level of one factor, such as the cell type, and a column for each question."""
    result, compared = summary.result, summary.comparisons[-1]
    factors = result.factors
    fixed = compared.reference if isinstance(compared.reference, dict) else {}
    free = [name for name in factors if name not in fixed]
    if factors.shape[1] < 2 or not free:
        return None
    by = result.keys.groupby if result.keys.groupby in free else factors[free].nunique().idxmax()
    rest, cells = factors.drop(columns=by).agg(" | ".join, axis=1), dict[str, dict[str, str]]()
    for view in summary.views():
        place, *others = view.contrast.weights
        if not others:
            question = f"{rest[place]}, over time"
        elif not fixed:
            continue
        else:
            question = (
                f"{rest[place]}, interaction"
                if others[1:]
                else f"{rest[place]} against {rest[others[0]]}"
            )
        cells.setdefault(question, {})[factors[by][place]] = (
            f"{len(_called(summary, 'responses', view)):,}"
        )
    table = pd.DataFrame(cells).reindex(factors[by].unique()).fillna("").rename_axis(by)
    return Finding(f"Genes that change, by {by}", table, []) if len(table) >= _FEWEST_ROWS else None


def _responses(summary: Summary) -> Finding:
    """How many genes change, which way, how far and when."""
    result, views, rows, notes = summary.result, summary.views(), [], []
    for view in views:
        called, switches = _called(summary, "responses", view), summary.part("switches", view)
        has_onsets = result.tool("switches", view.comparison).get("onset_time") is not None
        onsets = summary.part("onsets", view) if has_onsets else None
        rows.append(
            {
                "Genes tested": f"{summary.stored('responses', view)['pval'].count():,}",
                "Genes that change": f"{len(called):,}",
                "Constant gap": f"{summary.is_constant_gap(view).sum():,}"
                * bool(view.comparison.tag),
                "Up": f"{(called['change'] > 0).sum():,}",
                "Down": f"{(called['change'] < 0).sum():,}",
                _with_unit("Typical change", "log2" * result.is_log2): _median(
                    called["change"].abs()
                ),
                _with_unit("Typical onset", result.time_unit): ""
                if onsets is None
                else _median(onsets["onset"]),
                "Switches": f"{len(switches):,}",
            }
        )
        if onsets is None or len(called) <= _MOST_NAMED:
            notes += _few_by_name(view, onsets, switches, f" {result.time_unit}".rstrip())
    notes.append(
        "A gene changes if it moves over time"
        + ", or differs from its reference at any time; with a constant gap, it is only higher or "
        "lower throughout"
        * (len(summary.comparisons) > 1)
        + ". Its onset is when that starts, and a switch is any change of regulation that can be "
        "placed in time. Typical values are medians."
    )
    table = _table(views, rows).drop(columns=["Constant gap"] * (len(summary.comparisons) == 1))
    return Finding("Which genes change, how far and when", table, list(dict.fromkeys(notes)))


def _rhythms(summary: Summary) -> list[Finding]:
    """How many genes are rhythmic, and then the verdicts against the reference."""
    (plain, compared), result, found = _own_and_compared(summary, "rhythms"), summary.result, []
    if plain:
        period, rows = result.tool("rhythms").settings["period"], []
        for view in plain:
            called = _called(summary, "rhythms", view)
            counts, edges = np.histogram(called["phase"], 6, (0, period))
            busiest = "{:.3g} to {:.3g}".format(*edges[counts.argmax() :]) * bool(counts.any())
            rows.append(
                {
                    "Genes tested": f"{summary.stored('rhythms', view)['pval'].count():,}",
                    "Rhythmic genes": f"{len(called):,}",
                    _with_unit("Typical amplitude", "log2" * result.is_log2): _median(
                        called["amplitude"]
                    ),
                    _with_unit("Commonest peak", result.time_unit): busiest,
                }
            )
        title = f"Rhythms with a period of {period:g} {result.time_unit}".strip()
        note = "The amplitude is half the distance from trough to peak."
        found.append(Finding(title, _table(plain, rows), [note]))
    if compared:
        tables = (summary.part("rhythms", view)["verdict"] for view in compared)
        words = "lost", "gained", "changed", "same"
        rows = [{x.capitalize(): f"{sum(table == x):,}" for x in words} for table in tables]
        note = (
            "A changed rhythm has another amplitude or phase. The same means no difference shown."
        )
        found.append(Finding("Which rhythms differ", _table(compared, rows), [note]))
    return found


def _own_and_compared(summary: Summary, tool: str) -> tuple[list[View], list[View]]:
    views = summary.views_of(tool)
    return [x for x in views if not x.comparison.tag], [x for x in views if x.comparison.tag]


def _kinetics(summary: Summary) -> list[Finding]:
    """The half-lives or doubling times, and then how many differ from the reference's."""
    (plain, compared), result, found = _own_and_compared(summary, "kinetics"), summary.result, []
    if plain:
        rows = [_kinetics_row(summary.part("kinetics", view), result.time_unit) for view in plain]
        note = "A course that is too slow or too fast for the sampling gets only a bound."
        note = "Brackets hold 95% intervals." if result.adata.n_vars == 1 else note
        found.append(Finding("How fast", _table(plain, rows), [note]))
    if compared:
        rows = []
        for table in (summary.part("kinetics", view) for view in compared):
            called = table["stat"][table["pval_adj"] <= summary.fdr]
            counts = {
                "Genes tested": table["pval"].count(),
                "Slower": sum(called < 0),
                "Faster": sum(called > 0),
            }
            rows.append({name: f"{n:,}" for name, n in counts.items()})
            rows[-1]["Typical ratio of rates"] = _typical(table, "ratio")
        note = "A ratio under 1 is slower than the reference."
        found.append(Finding("Which rates differ", _table(compared, rows), [note]))
    return found


def _typical(table: pd.DataFrame, name: str) -> str:
    """The median; or for a single gene, its estimate and interval."""
    if len(table) != 1 or np.isnan(table[f"{name}_lower"].item()):
        return _median(table[name])
    value, lower, upper = (_median(table[name + end]) for end in ("", "_lower", "_upper"))
    return (
        f"{value} ({lower} to {upper})"
        if value
        else f"over {lower}"
        if upper == "inf"
        else f"under {upper}"
    )


def _kinetics_row(table: pd.DataFrame, unit: str) -> dict[str, str]:
    names = {
        "half_life": "half-life",
        "doubling_time": "doubling time",
        "lag": "lag",
        "capacity": "capacity",
    }
    counts = {
        "Genes with a rate": table["rate"].count(),
        "Only a bound": table["rate_lower"].count() - table["rate"].count(),
        "Poor fit": sum(table["status"] == "misfit"),
    }
    row = {name: f"{n:,}" for name, n in counts.items() if len(table) > 1}
    for name in table.columns.intersection(list(names)):
        heading = f"Typical {names[name]}" if len(table) > 1 else names[name].capitalize()
        row[_with_unit(heading, unit * (name != "capacity"))] = _typical(table, name)
    return row


def _few_by_name(
    view: View, onsets: pd.DataFrame | None, switches: pd.DataFrame, unit: str
) -> list[str]:
    """A sentence with each switch, or else each onset, if they are few."""
    if onsets is None:
        return ["This result is older than the onsets. Run pkf.tl.switches again for them."]
    if 0 < len(switches) <= _MOST_NAMED:
        each = [
            f"{x.gene} switches {x.direction} {'by' if x.at_start else 'at'} {x.time:.3g}{unit}"
            for x in switches.itertuples()
        ]
    else:
        each = [
            f"{x.gene} starts {x.direction} between {x.onset_lower:.3g} and "
            f"{x.onset_upper:.3g}{unit}"
            for x in onsets.head(_MOST_NAMED * (len(onsets) <= _MOST_NAMED)).itertuples()
        ]
    return [f"{view.contrast.name}: {'; '.join(each)}."] * bool(each)
