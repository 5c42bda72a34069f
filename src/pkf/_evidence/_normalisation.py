"""Warn where a series shows that its values were not normalised well."""

from collections.abc import Sequence

import numpy as np

from pkf._core.compiled import Ints
from pkf._core.inference import Estimates
from pkf._core.moments import gene_means
from pkf._core.replicates import SHIFT_GENES, Shift, common_shift
from pkf._design import Contrast
from pkf._measure import may_be_logs
from pkf._messages import Message, Option, Step, listing, warn
from pkf._store import Result

# Chosen. Groups are unlike, as cell types are, if their typical gene differs by this much in log2.
_UNLIKE = 0.5
_NORMALIZE = Step("pkf.pp.normalize", "--normalize")


class NormalisationCheck:
    """Collects the series whose unchanged genes move together, to name them in one warning."""

    def __init__(self, result: Result) -> None:
        self.result, self.shifts = result, dict[str, Shift]()
        self.unanchored: list[str] = []
        self.how = result.note("size_factors") or {}
        mean = result.array("data_mean")
        is_chosen = self.how.get("method", "all genes") != "all genes"
        is_log = may_be_logs(mean) and not (np.abs(np.nan_to_num(mean) - 0.5) < 0.6).all()
        self.applies = is_log and not is_chosen and result.params["model"] != "birth_death"

    def add(
        self, contrast: Contrast, blocks: Sequence[tuple[Ints, Estimates]], offset: bool
    ) -> None:
        """With `offset`, a constant is no shift."""
        if not (self.applies and blocks):
            return
        step = -(-sum(rows.size for rows, _ in blocks) // SHIFT_GENES[1])
        some = [data.take(np.arange(0, rows.size, max(step, 1))) for rows, data in blocks]
        mean = np.concatenate([data.mean for data in some])
        variances = (data.point_variances() for data in some)
        var = np.concatenate(
            [own + (not offset) * mean.shape[1] * shared[:, None] for own, shared in variances]
        )
        whole = (var > 0).all(axis=1)
        if whole.sum() >= SHIFT_GENES[0] and mean.shape[1] > offset:
            self.shifts[contrast.name] = shift = common_shift(mean[whole], var[whole], offset)
            self.unanchored += [contrast.name] * (len(contrast.weights) == 1 and shift.is_loose)

    def warn(self) -> None:
        """Say what was found, and how to normalise instead."""
        shifted = {name: shift.size for name, shift in self.shifts.items() if shift.matters}
        if shifted:
            warn(
                Message(
                    f"In {listing(shifted)}, most genes that do not otherwise change move "
                    f"together, by up to {max(shifted.values()):.2f}. That is usually a fault of "
                    "normalisation, and gives false calls. ",
                    self._cure(),
                )
            )
        elif self.how and self.unanchored:
            warn(
                Message(
                    f"In {listing(self.unanchored)}, nearly every gene moves, so the size factors "
                    "have no unchanged genes to go by. A change that all genes share cannot be "
                    "told, and changes are relative to the typical gene. For absolute ones, name "
                    "spike-ins in ",
                    Option("control_genes"),
                    Step(" of pkf.pp.normalize.", "."),
                )
            )

    def _cure(self) -> Message:
        if not self.how and self.result.are_cells:
            return Message(
                "The mean of logs follows the cells' depth, so sum their counts by sample with ",
                Step("pkf.pp.pseudobulk", "--pseudobulk"),
                ", and then use ",
                _NORMALIZE,
                ".",
            )
        factor = None if self.how.get("groupby") else self._unlike_factor()
        option = Option("groupby", factor) if factor else Option("control_genes", "stable")
        return Message("Give the unlogged values to ", _NORMALIZE, " with ", option, ".")

    def _unlike_factor(self) -> str | None:
        """The column of `condition_key` whose groups differ most, if they are unlike."""
        mean, gaps = self.result.array("data_mean"), {}
        levels = np.array([gene_means(mean[:, course.points]) for course in self.result.courses])
        for name, labels in self.result.factors.items():
            means = np.array([levels[labels == label].mean(axis=0) for label in labels.unique()])
            apart = np.diff(means[:, means.any(axis=0)], axis=0)
            gaps[str(name)] = (
                np.median(np.abs(apart - np.median(apart, axis=1, keepdims=True)))
                if apart.size
                else 0
            )
        return max((x for x in gaps if gaps[x] > _UNLIKE), key=gaps.__getitem__, default=None)
