"""Parse numbers as people write them: decimal commas, grouped digits, many words for missing."""

import re
from collections.abc import Callable, Collection, Iterable
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pkf._core.compiled import Bools, Floats
from pkf._messages import Message, Option

MISSING = frozenset(
    [
        *("", "na", "n/a", "n.a.", "n.a", "nan", "-nan", "null", "none", "nil", "<na>", "\\n"),
        *("-", "--", "---", "–", "—", ".", "?", "nd", "n.d.", "n/d", "missing", "filtered"),
        *("#n/a", "#na", "#nv", "#num!", "#div/0!", "#value!", "#null!"),
    ]
)
FORMULA = "\ue000"
"""Marks a workbook's formula that has no stored value."""
_USUAL_MISSING = pa.array(["", "NA", "NaN", "N/A", "null"])
_PLAIN = r"^-?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$"
_SIGNS = str.maketrans({"−": "-", "–": "-", "\xa0": " ", "\u202f": " ", "\u2009": " ", "’": "'"})
_SIGNS |= {0xFEE0 + code: chr(code) for code in b"0123456789.,+-"}  # Full-width forms.
_CLEAR_POINT = re.compile(r"\.\d\d?(?!\d)|\.\d{4}|(?<!\d)0\.|\d{4}\.")


def _grammar(decimal: str, grouping: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{grouping} ']\d{{3}})+)"
    digits = rf"(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)"
    return re.compile(rf"[-+]?(?:{digits}(?:e[-+]?\d+)?|inf|infinity)", re.IGNORECASE | re.ASCII)


_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}


def _bare(text: str) -> str:
    """The text with plain signs and digits, and without the quoting that spreadsheets add."""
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
    bare = _bare(text)
    return bool(_GRAMMARS["."].fullmatch(bare) or _GRAMMARS[","].fullmatch(bare))


def holds(cells: pa.Array, character: bytes) -> bool:
    """Whether any cell has this character."""
    data = cells.buffers()[2]
    return data is not None and character in data.to_pybytes()


def to_numbers(
    cells: pa.Array, decimal: str | None, missing: Collection[str] = ()
) -> tuple[Floats, Bools]:
    """The values, and where there is text that is no number. Without a mark, either will do."""
    plain = cells
    if decimal == ",":
        dotted = pc.replace_substring(cells, ".", "'.") if holds(cells, b".") else cells
        plain = pc.replace_substring(dotted, ",", ".")
    values, bad = None, np.zeros(len(cells), bool)
    # A cast that fails goes on to the end, slowly, so a few cells are tried first.
    with suppress(pa.ArrowInvalid):
        if pc.any(usual := pc.is_in(plain, _USUAL_MISSING)).as_py():
            plain = pc.if_else(usual, None, plain)
        plain[:: len(plain) // 50 + 1].cast(pa.float64())
        values = plain.cast(pa.float64()).to_numpy(zero_copy_only=False, writable=True)
    if values is None:
        is_plain = pc.match_substring_regex(plain, _PLAIN).fill_null(False)
        values = pc.if_else(is_plain, plain, None).cast(pa.float64())
        values = values.to_numpy(zero_copy_only=False, writable=True)
        odd = np.flatnonzero(~is_plain.to_numpy(zero_copy_only=False))
        coded = cells.take(odd).dictionary_encode()
        read = [
            np.nan if text in missing else _read_either(text, decimal)
            for text in coded.dictionary.to_pylist()
        ]
        values[odd] = np.array(read, float)[coded.indices.to_numpy()]
        bad[odd] = np.array([value is None for value in read], bool)[coded.indices.to_numpy()]
    for text in filter(is_number, missing):
        values[values == _read_either(text, None)] = np.nan
    return values, bad


def _read_either(text: str, decimal: str | None) -> float | None:
    value = _read(text, decimal or ".")
    return _read(text, ",") if value is None and decimal is None else value


def find_decimal(cells: Iterable[str], delimiter: str, locate: Callable[[str], str]) -> str:
    """The decimal mark that most of these cells need. `locate` gives a cell's place."""
    distinct = list(dict.fromkeys(cells))
    joined = "\n".join(distinct)
    # 1.234 beside 567 can be a count of over a thousand.
    counts = delimiter == ";" or re.search(r"(?m)^[1-9]\d\d?\d?$", joined)
    grouped = delimiter and "." in joined and not _CLEAR_POINT.search(joined) and counts
    if "," not in joined and not grouped:
        return "."
    votes, unclear, ungrouped = {".": 0, ",": 0}, "", False
    for text in distinct:
        fits = [mark for mark, grammar in _GRAMMARS.items() if grammar.fullmatch(_bare(text))]
        if len(fits) == 1:
            votes[fits[0]] += 1
        elif fits and ("," in text or "." in text):
            unclear = unclear or text
        elif fits:
            ungrouped |= len(text) > 3 and text.isdigit()
    if any(votes.values()) or not unclear:
        return max(votes, key=lambda mark: votes[mark])
    if ungrouped:
        # Thousands are written without a mark elsewhere, so this one is a decimal mark.
        return "," if "," in unclear else "."
    raise ValueError(
        Message(
            f"{locate(unclear)} can be read two ways, with a decimal mark or with a mark for "
            "thousands. Pass ",
            Option("decimal", "."),
            " or ",
            Option("decimal", ","),
            " to say which is the decimal mark.",
        )
    )
