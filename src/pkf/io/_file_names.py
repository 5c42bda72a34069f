"""Sample names that are paths of files."""

import re
from collections.abc import Sequence

_ENDING = re.compile(
    r"(_S\d+)?(_R[12])?(_001)?\.f(ast)?q(\.gz)?$|_R[12]_001$"
    r"|[._-]?(Aligned|ReadsPerGene)?([._-](sortedByCoord|sorted|sort|markdup|dedup|trimmed|out|counts?))*"
    r"\.(bam|sam|cram|txt|tsv|tab|csv|sf|cel|raw|mzml|wiff|(genes|isoforms)\.results)(\.gz)?$",
    re.IGNORECASE,
)


def base_names(names: Sequence[str]) -> list[str]:
    """Without file endings, and with only the folders that are needed to tell the files apart."""
    parts = [
        re.split(r"[/\\]", _ENDING.sub("", name)) if _ENDING.search(name) else [name]
        for name in names
    ]
    kept: list[list[str]] = []
    for depth in range(1, min(map(len, parts), default=0) + 1):
        level = [part[-depth] for part in parts]
        if len(set(zip(level, *kept, strict=True))) > max(len(set(zip(*kept, strict=True))), 1):
            kept.insert(0, level)
    return ["_".join(words) for words in zip(*kept, strict=True)] or [part[-1] for part in parts]
