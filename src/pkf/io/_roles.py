"""Tell a column's role (time, condition, ...) from its heading, and tidy the labels in it."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import lru_cache

import numpy as np
import pandas as pd

from pkf._design import read_labels
from pkf._messages import logger

_UNIT = r"(h|hrs?|hours?|mins?|minutes?|s|secs?|seconds?|d|days?|weeks?)"
# Within a role, an earlier pattern wins. Headings are compared without case or punctuation.
_HEADINGS = {
    "time": [
        "time",
        rf"(time|timepoint|elapsedtime)s?(in)?{_UNIT}?",
        r"(hours?|hrs?|minutes?|days?|weeks?)((post|after)\w+)?|zt|tp|hpi|dpi|hpf",
        "ct|t|date|datetime",
    ],
    "clock": [
        rf"(elapsed|frame|cycle|scan|slice|step|read|index|time)(time|nr|no|number)?(in)?{_UNIT}?"
    ],
    "condition": ["conditions?", "cond"],
    "replicate": ["replicates?", r"(bio(logical)?)?(rep|repl|replicate)(id|no|number)?"],
    "sample": [r"sample(id|name)?"],
    "feature": [
        r"(feature|gene|probe|probeset|protein|transcript|target|tracking|ensembl(gene)?)ids?",
        r"features?|genes?|probes?|proteins?|transcripts?|variable|analyte|metabolite|compound"
        r"|targets?",
        r"(gene|feature|protein)?(name|symbol)s?|idref",
        "id",
    ],
    "value": ["values?", r"expression|counts?|intensity|abundance|measurement|signal|tpm|y"],
    "subject": [
        r"(mouse|animal|donor|subject|patient|individual|batch|plate|well|lane)(id|nr|no|number)?"
    ],
    "label": [r"(mouse|animal|donor|subject|batch|cycle)(id|nr|no)?|id|dose|conc|temp\w*|t\d00"],
    "factor": [
        r"(patient|individual|plate|well|strain|genotype|treatment|medi(um|a)|group|line|cell(line|type)?"
        r"|tissue|sex|drug|species|diet|experiment|run|library|concentration|clone|culture|plant)(id|name|nr|no|number)?"
    ],
    "annotation": [
        r"chr|chrom|chromosome|seqnames|(gene|tx|transcript)?(start|end|stop)|strand|width|taxid"
        r"|(gene|effective|transcript|sequence)?length|(entrez|ncbi)(gene)?(id)?|gc(content)?|index"
        r"|(base)?mean|average|sum|total|sd|log2?(fc|foldchange)|[pq]val(ue)?|padj|fdr|x|x1|v1|no"
    ],
}
_ANNOTATION_WORD = re.compile(
    r"(?<![a-z])(start|end|length|position|bp|log2?fc|log10|p.?val(ue)?|padj|fdr)(?![a-z])", re.I
)
UNTIMED = (
    r"(?:pre|post|early|late|ctrl|control|baseline|basal|mock|untreated|naive|blank|qc|pool(?:ed)?"
    r"|input|ref(?:erence)?|ntc|water|unstim\w*|async\w*|start|end|before|after)"
)
"""Words that name a sample but no time."""
WELL = re.compile(r"[A-P](?:0?[1-9]|1\d|2[0-4])")
# By case, since Na and null are conditions.
_NO_LABEL = {"", "NA", "N/A", "n/a", "NaN", "nan", "#N/A", "<NA>"}


@lru_cache(4096)
def _plain(heading: str) -> str:
    return re.sub(r"[\W_]ch\d$|[\W_]", "", heading.casefold())


def has_role(heading: str, role: str) -> bool:
    """Whether a heading is a usual one for this role."""
    if role == "annotation" and re.search(r"\d|\W", heading) and _ANNOTATION_WORD.search(heading):
        return not re.match(r"(?i)(start|end)[ _.-]?(r|rep)?\d", heading)
    return any(re.fullmatch(pattern, _plain(heading)) for pattern in _HEADINGS[role])


def find_column(header: Sequence[str], role: str, among: Iterable[int] | None = None) -> int | None:
    """The column whose heading suits a role best."""
    columns = list(range(len(header)) if among is None else among)
    for pattern in _HEADINGS[role]:
        for column in columns:
            if re.fullmatch(pattern, _plain(header[column])):
                return column
    return None


def as_labels(
    cells: Iterable[str | None], what: str, may_be_missing: bool = True
) -> pd.Categorical:
    """Labels in natural order. Spellings that differ in case, spacing or a last dot become one."""
    texts = [" ".join((cell or "").split()) for cell in cells]
    if what == "replicate":
        texts = [re.sub(r"(?<=\d)[.,]0$", "", text) for text in texts]
    usual: dict[str, str] = {}
    for text, _ in Counter(texts).most_common():
        if may_be_missing and text in _NO_LABEL:
            continue
        kept = usual.setdefault(_without_case(text), text)
        if kept != text:
            logger.warning(f"Took the {what} {text!r} to be {kept!r}.")
    merged = [
        None if may_be_missing and text in _NO_LABEL else usual[_without_case(text)]
        for text in texts
    ]
    codes, names = read_labels(pd.Series(merged, dtype=object))
    return pd.Categorical.from_codes(codes, pd.Index(names, dtype=object))


def _without_case(text: str) -> str:
    """The form in which labels are compared: without case, unless case tells them apart."""
    text = unicodedata.normalize("NFKC", text).removesuffix(".")
    # Genotypes such as Aa and aa, and doses in mM and MM, differ by case alone.
    genetic = len(text) == 2 and text[0].casefold() == text[1].casefold()
    return text if genetic or re.search(r"\d\s?[mM]", text) else text.casefold()


def numbered_within(keys: pd.DataFrame) -> np.ndarray:
    """1, 2, ... for the rows that have the same keys."""
    return keys.groupby(list(keys), dropna=False, observed=True).cumcount().to_numpy() + 1
