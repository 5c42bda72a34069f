"""Numbers as people write them: decimal commas, grouped digits, and many words for missing."""

import re
from collections.abc import Callable

import numpy as np
import pandas as pd

from pkf._core.compiled import Floats
from pkf._messages import Message, Option

MISSING = frozenset(
    [
        *("", "na", "n/a", "n.a.", "n.a", "nan", "-nan", "null", "none", "nil", "<na>", "\\n"),
        *("-", "--", "---", "–", "—", ".", "?", "nd", "n.d.", "n/d", "missing", "filtered"),
        *("#n/a", "#na", "#nv", "#num!", "#div/0!", "#value!", "#null!"),
    ]
)
_SIGNS = str.maketrans({"−": "-", "–": "-", "\xa0": " ", "\u202f": " ", "\u2009": " ", "’": "'"})
_SIGNS |= {0xFEE0 + code: chr(code) for code in b"0123456789.,+-"}  # Full-width forms.
_CLEAR_POINT = re.compile(r"\.\d\d?(?!\d)|\.\d{4}|(?<!\d)0\.|\d{4}\.")


def _grammar(decimal: str, grouping: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{grouping} ']\d{{3}})+)"
    digits = rf"(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)"
    return re.compile(rf"[-+]?(?:{digits}(?:e[-+]?\d+)?|inf|infinity)", re.IGNORECASE | re.ASCII)


_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}


def _bare(text: str) -> str:
    """Without what spreadsheets add to keep a number as text."""
    text = text.translate(_SIGNS).removeprefix("'")
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text


def _read(text: str, decimal: str) -> float | None:
    if text.casefold() in MISSING:
        return np.nan
    if not _GRAMMARS[decimal].fullmatch(text := _bare(text)):
        return None
    grouping = "," if decimal == "." else "."
    return float(re.sub(f"[{grouping} ']", "", text).replace(",", "."))


def is_number(text: str) -> bool:
    """Whether this is a number under either decimal mark."""
    return any(grammar.fullmatch(_bare(text)) for grammar in _GRAMMARS.values())


def is_numeric(column: np.ndarray) -> bool:
    """Whether at least half of a column's cells, missing ones aside, are numbers."""
    given = [cell for cell in column[:: column.size // 200 + 1] if cell.casefold() not in MISSING]
    return 2 * sum(map(is_number, given)) >= len(given)


def to_numbers(
    cells: np.ndarray, decimal: str | None, delimiter: str, locate: Callable[[int], str]
) -> Floats:
    """Convert an array of text; `locate` names the place of a flat index for an error."""
    codes, distinct = pd.factorize(cells.ravel())

    def fault(which: int, problem: str) -> ValueError:
        place = locate(int(np.argmax(codes == which)))
        return ValueError(Message(f"{place}: {distinct[which][:60]!r} ", problem))

    joined = "\n".join(distinct)
    if decimal is None:
        # 1.234 beside 567 can be a count of over a thousand.
        counts = delimiter == ";" or re.search(r"(?m)^[1-9]\d\d?\d?$", joined)
        grouped = delimiter and "." in joined and not _CLEAR_POINT.search(joined) and counts
        suspect = "," in joined or grouped
        decimal = _find_decimal(distinct, fault) if suspect else "."
    if decimal == "." and not re.search(r"[,_]|[^\x00-\x7f]", joined):
        # Python's own parser is quick, and without those characters no laxer than the grammar.
        read: Callable[[str, str], float | None] = _read_plain
    else:
        read = _read
    values = [read(text, decimal) for text in distinct]
    if None in values:
        which = values.index(None)
        if is_number(distinct[which]):
            raise fault(which, f"does not have the decimal mark {decimal!r} of the other numbers.")
        raise fault(which, "is not a number. Correct it, or write NA if it is missing.")
    return np.array(values, np.float64)[codes].reshape(cells.shape)


def _read_plain(text: str, decimal: str) -> float | None:
    try:
        return float(text)
    except ValueError:
        return _read(text, decimal)


def _find_decimal(distinct: np.ndarray, fault: Callable[[int, str], ValueError]) -> str:
    votes, unclear, ungrouped = {".": 0, ",": 0}, None, False
    for which, text in enumerate(distinct):
        fits = [mark for mark, grammar in _GRAMMARS.items() if grammar.fullmatch(_bare(text))]
        if len(fits) == 1:
            votes[fits[0]] += 1
        elif fits and ("," in text or "." in text):
            unclear = which if unclear is None else unclear
        elif fits:
            ungrouped |= len(text) > 3 and text.isdigit()
    if any(votes.values()) or unclear is None:
        return max(votes, key=lambda mark: votes[mark])
    if ungrouped:
        # Thousands are written without a mark elsewhere, so this one is a decimal mark.
        return "," if "," in distinct[unclear] else "."
    raise fault(
        unclear,
        Message(
            "can be read two ways, with a decimal mark or with a mark for thousands. Pass ",
            Option("decimal", "."),
            " or ",
            Option("decimal", ","),
            " to say which is the decimal mark.",
        ),
    )
