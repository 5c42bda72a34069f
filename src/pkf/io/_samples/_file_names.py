"""Shorten sample names that are paths of files."""

import re
from collections.abc import Sequence

_ENDING = re.compile(
    r"(_S\d+)?(_R[12])?(_001)?\.f(ast)?q(\.gz)?$|_R[12]_001$"
    r"|[._-]?(Aligned|ReadsPerGene)?"
    r"([._-](sortedByCoord|sorted|sort|markdup|dedup|trimmed|out|(htseq|raw|gene|feature)?[._-]?counts?|htseq|bam))*"
    r"\.(bam|sam|cram|txt|tsv|tab|csv|sf|cel|raw|mzml|wiff|(?-i:d)|(raw\.)?dia|counts?|htseq"
    r"|(genes|isoforms)\.results)(\.gz)?(?=(\.\d+)?$)",
    re.IGNORECASE,
)


def base_names(names: Sequence[str]) -> list[str]:
    """The names without file endings, and with only the folders that tell the files apart."""
    # A replicate can be called d, and is then not a folder of Bruker's.
    lettered = any(name.endswith(".c") for name in names)
    files = [
        i for i, x in enumerate(names) if _ENDING.search(x) and not (lettered and x[-2:] == ".d")
    ]
    parts = [re.split(r"[/\\]", _ENDING.sub("", names[i])) for i in files]
    kept: list[list[str]] = []
    for depth in range(1, min(map(len, parts), default=0) + 1):
        level = [part[-depth] for part in parts]
        if len(set(zip(level, *kept, strict=True))) > max(len(set(zip(*kept, strict=True))), 1):
            kept.insert(0, level)
    short = ["_".join(words) for words in zip(*kept, strict=True)] or [part[-1] for part in parts]
    shortened = dict(zip(files, short, strict=True))
    return [shortened.get(place, name) for place, name in enumerate(names)]
