"""Group columns into blocks of one kind, such as counts, FPKM or ratios, and choose one block."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from fnmatch import fnmatchcase
from typing import NamedTuple

import numpy as np

from pkf._core.kinetics import MIN_POINTS
from pkf._messages import Message, Option, listing, logger
from pkf.io import _scores as scores
from pkf.io._grid._table import Table
from pkf.io._request import Request
from pkf.io._samples._file_names import base_names

# Kinds of measurement, the most preferred first. A space stands for any separator, or none.
_MEASURES = [
    r"(max )?lfq( intensity)?|reporter intensity corrected|avg signal",
    r"abundances? normali[sz]ed|normali[sz]ed abundances?",
    r"(reporter )?intensit(y|ies)|(raw )?abundances?|quantity"
    r"|(raw |read |expected |est )?counts?|(num )?reads",
    r"ibaq|tpm|normali[sz]ed|norm counts?",
    r"cpm|[fr]pkm",
    r"rlog|vst|log(2|10)",
    r"means?|average|avg|median",
]
_DERIVED = (
    r"ratios?|fold( change)?|log2? (fc|fold change)|(adj )?[pq] val(ue)?s?|padj|fdr|vs|z score"
    r"|st(d| )?dev|std err(or)?|variance|conf (lo|hi)|detection"
    r"|peptides|psms?|ms ms|spectral|sequence coverage|score|razor|unique"
    r"|total(?= intensity)|variability"
)
# These may name a statistic or a condition, so the values must decide.
_DOUBTFUL = re.compile(
    r"(?<![a-z])(sd|se|sem|std|err(or)?|cv|fc|raw|norm|p|diff|delta)(?![a-z])", re.I
)
_WORDS = re.compile(
    r"(?<![a-z])(?:{})(?![a-z])".format(
        "|".join(f"(?P<rank{i}>{x})" for i, x in enumerate([*_MEASURES, _DERIVED], 1))
    ).replace(" ", r"[\W_]{0,2}"),
    re.IGNORECASE,
)
_DERIVED_RANK = len(_MEASURES) + 1
# Values of `distance`: from the first, columns differ in scale; from the second, in what they hold.
_OTHER_SCALE, OTHER_KIND = 1, 3
# Scales are compared on fewer rows if the groups also differ in their number of columns.
_FEWEST_ROWS_FOR_SCALE, _FEWEST_ROWS_IF_UNEQUAL = 20, 4
_FEWEST_VALUES_FOR_KIND = 30
_SMALL_SHARE = 0.2


class Block(NamedTuple):
    """Columns of one kind."""

    label: str
    rank: int
    columns: list[int]
    names: list[str]
    stems: list[str]
    """The names with the block's own words blanked out."""

    def only(self, places: Iterable[int]) -> "Block":
        """The block with only the columns at these places in it."""
        own = [(self.columns[i], self.names[i], self.stems[i]) for i in places]
        return Block(self.label, self.rank, *map(list, zip(*own, strict=True)))


def rank_of(heading: str) -> int:
    """The rank of the measure that a heading names: 1 is the most preferred, and 0 is none."""
    return max((int(str(match.lastgroup)[4:]) for match in _WORDS.finditer(heading)), default=0)


def is_derived(heading: str) -> bool:
    """Whether this names a ratio, a test or the like."""
    return rank_of(heading) == _DERIVED_RANK


def blocks_of(table: Table, columns: list[int], request: Request) -> list[Block]:
    """Group columns by the measure that their headings name, and then by their values' scale."""
    if request.values:
        columns = chosen_columns(table, columns, request.values)
    groups, pattern = defaultdict(list), request.pattern
    names = base_names([table.header[column] for column in columns])
    for column, name in zip(columns, names, strict=True):
        words = name
        if pattern is not None:
            if not (match := pattern.search(name) or pattern.search(table.header[column])):
                continue
            # Text that the pattern captures is part of the design, so it names no measure.
            for part in filter(None, match.groupdict().values()):
                words = words.replace(part, " ")
        label = "" if request.values else _label(words)
        groups[label].append((column, name, _WORDS.sub(lambda word: " " * len(word[0]), name)))
    blocks = [Block(x, rank_of(x), *map(list, zip(*own, strict=True))) for x, own in groups.items()]
    if request.values or pattern is not None:
        return [_unblanked_if_needed(block) for block in blocks]
    has_means = any(re.search("mean|av[eg]|median", label) for label in groups)
    return [part for block in blocks for part in _split_by_values(table, block, has_means)]


def _label(name: str) -> str:
    return " ".join(re.sub(r"[\W_]+", " ", match[0].casefold()) for match in _WORDS.finditer(name))


def _unblanked_if_needed(block: Block) -> Block:
    """Keep the measures' words if the user chose several kinds, since they tell columns apart."""
    return block._replace(stems=block.names) if len(set(map(_label, block.names))) > 1 else block


def chosen_columns(table: Table, candidates: list[int], values: Sequence[str]) -> list[int]:
    """The columns that `values` names: by heading, block, wildcard or part of the heading."""
    tests: list[Callable[[str, str], bool]] = [
        lambda heading, text: heading == text,
        lambda heading, text: _label(heading) == re.sub(r"[\W_]+", " ", text).strip(),
        fnmatchcase,
        lambda heading, text: text in heading,
    ]
    chosen: set[int] = set()
    for text in values:
        for test in tests:
            among = range(len(table.header)) if test is tests[0] else candidates
            if found := [c for c in among if test(table.titles[c].casefold(), text.casefold())]:
                break
        chosen.update(found or [table.place_of(text, "values")])
    return sorted(chosen)


def _split_by_values(table: Table, block: Block, has_means: bool) -> list[Block]:
    """Split off columns that repeat a block's times but hold another kind of number.

    Columns are grouped by the words in their headings. A group with a word of its own, such as SD,
    is taken for a condition unless its values differ in scale or kind from the main group's.
    """
    families = defaultdict(list)
    for place, stem in enumerate(block.stems):
        families[frozenset(re.findall(r"[^\W\d_]{2,}|(?<![^\W_])[pP](?![^\W_])", stem))].append(
            place
        )
    main_words, main = max(
        families.items(), key=lambda item: (not _DOUBTFUL.search(" ".join(item[0])), len(item[1]))
    )
    if has_means and not block.rank and (word := _DOUBTFUL.search(" ".join(main_words))):
        return [block._replace(label=word[0].casefold(), rank=_DERIVED_RANK)]
    if len(main) < MIN_POINTS:
        return [block]

    def numbers(places: list[int]) -> set[str]:
        return {digits for place in places for digits in re.findall(r"\d+", block.stems[place])}

    labels = dict.fromkeys(range(len(block.columns)), (block.label, block.rank))
    for words, places in families.items():
        if places is main or len(places) < 2 or len(numbers(places) & numbers(main)) < 2:
            continue
        own = [
            word
            for word in re.findall(r"[^\W\d_]+", block.stems[places[0]])
            if word in words - main_words
        ]
        is_doubtful = _DOUBTFUL.search(" ".join(own)) is not None
        gap = distance(table, *([block.columns[i] for i in each] for each in (places, main)))
        fewest = _FEWEST_ROWS_FOR_SCALE if len(places) == len(main) else _FEWEST_ROWS_IF_UNEQUAL
        is_statistic = is_doubtful and (gap > _OTHER_SCALE or has_means)
        if own and (is_statistic or (gap >= OTHER_KIND and len(table) >= fewest)):
            rank = _DERIVED_RANK if is_doubtful else block.rank
            labels |= dict.fromkeys(places, (own[0].casefold(), rank))
    return [
        block.only(i for i in labels if labels[i] == (label, rank))._replace(label=label, rank=rank)
        for label, rank in dict.fromkeys(labels.values())
    ]


def distance(table: Table, some: list[int], others: list[int]) -> float:
    """How unlike two sets of columns are: the log of the ratio of their median magnitudes.

    It is at least `OTHER_KIND` if they differ in kind, as whole numbers do from fractions.
    """
    a, b = (x[np.isfinite(x) & (x != 0)] for x in (table.glance.values[c] for c in (some, others)))
    if min(np.unique(a).size, np.unique(b).size) < 2:
        return 0
    # Near the ends of the floats' range, a ratio or np.median's mean would overflow.
    gap = np.ptp([np.log(np.quantile(np.abs(x), 0.5)) for x in (a, b)])
    signs = sorted([(a < 0).mean(), (b < 0).mean()])
    wholes = sorted([(a % 1 == 0).mean(), (b % 1 == 0).mean()])
    differ = (signs[0] == 0 and signs[1] > _SMALL_SHARE and gap > _OTHER_SCALE) or (
        wholes[0] < _SMALL_SHARE
        and wholes[1] == 1
        and min(a.size, b.size) >= _FEWEST_VALUES_FOR_KIND
    )
    return float(max(gap, OTHER_KIND * differ))


class Choice(NamedTuple):
    """The block that is taken, and those that might have been."""

    block: Block
    passed_over: list[Block]
    is_clear: bool

    def confirm(self, table: Table, taken: list[int]) -> None:
        """Raise if the choice is unclear; otherwise warn of any blocks that were passed over."""
        if not self.passed_over:
            return
        own, *others = (_option(table, block) for block in (self.block, *self.passed_over))
        firsts = [table.header[block.columns[0]] for block in self.passed_over]
        if not self.is_clear:
            raise ValueError(
                Message(
                    f"In {table.name}, columns such as {table.header[self.block.columns[0]]!r} and "
                    f"{firsts[0]!r} hold different kinds of number. Choose with ",
                    own,
                    " or ",
                    others[0],
                    "; or if they are conditions, pass ",
                    Option("values", "*"),
                    ".",
                )
            )
        logger.warning(
            Message(
                f"Took the {len(taken)} columns such as {table.header[taken[0]]!r} "
                f"for the samples. Those such as {listing(firsts)} went to var; "
                "to take them, pass ",
                others[0],
                ".",
            )
        )


def _option(table: Table, block: Block) -> Option:
    """The shortest `values` that gives this block."""
    everything = list(range(len(table.header)))
    for text in (block.label, *re.findall(r"[^\W\d_]{2,}", block.names[0])):
        if text and chosen_columns(table, everything, [text]) == block.columns:
            return Option("values", text)
    return Option("values", [table.titles[column] for column in block.columns])


def choose_block(blocks: list[Block], n_samples: Callable[[Block], int]) -> Choice:
    """The preferred kind among the blocks that have about the most samples."""
    counts = [n_samples(block) for block in blocks]
    real = [(n, b) for n, b in zip(counts, blocks, strict=True) if n > 1]
    found = real or [(len(block.columns), block) for block in blocks]
    merits = [(n * (scores.DERIVED_WEIGHT if b.rank == _DERIVED_RANK else 1), b) for n, b in found]
    enough = scores.NEARLY_MOST * max(merit for merit, _ in merits)
    best, *rest = sorted(merits, key=lambda pair: (pair[0] < enough, pair[1].rank, -pair[0]))
    ties = [b for merit, b in rest if merit >= enough and b.rank == best[1].rank == 0]
    return Choice(best[1], [block for _, block in rest] if real else [], not (ties and real))
