"""Read what one tool stored."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from pkf._messages import warn
from pkf._store._fields import FIELDS
from pkf._store._origin import GENE_SET, N_GENES, SETTINGS, loaded


class ToolResult:
    """A tool's settings from uns, and its (genes, ...) arrays by their names in `FIELDS`."""

    def __init__(
        self, tool: str, entry: Mapping[str, Any], varm: Any, names: Mapping[str, str]
    ) -> None:
        self.tool, self._entry, self._varm, self._names = tool, entry, varm, names

    @cached_property
    def settings(self) -> dict[str, Any]:
        """What the tool recorded."""
        return loaded(self._entry)

    def get(self, field: str) -> np.ndarray | None:
        """An array that is stored only where it applies, or only by later formats."""
        name = self._names[field]
        return np.ascontiguousarray(self._varm[name]) if name in self._varm else None

    def __getitem__(self, field: str) -> np.ndarray:
        if (array := self.get(field)) is None:
            raise KeyError(
                f"adata.varm has no {self._names[field]!r}. Run pkf.tl.{self.tool} first."
            )
        return array

    def rows(self) -> dict[str, np.ndarray]:
        """The fields of its main table. Those that an older release did not store are NaN."""
        first, *others = FIELDS[self.tool].rows
        found = {first: self[first]} | {field: self.get(field) for field in others}
        blank = np.broadcast_to(np.nan, self[first].shape)
        return {field: blank if array is None else array for field, array in found.items()}

    @property
    def n_genes(self) -> int:
        """How many genes it ran on, before any subsetting. Formats 1 and 2 do not say."""
        if (runs := self.get("origin")) is None:
            return len(self[FIELDS[self.tool].rows[0]])
        return int(runs[np.unique(runs[:, GENE_SET], return_index=True)[1], N_GENES].sum())

    @cached_property
    def _stamps(self) -> np.ndarray:
        """The checksum of each gene's own settings, or NaN. Formats 1 and 2 have none."""
        runs = self.get("origin")
        return np.full(int("origin" in self._entry), np.nan) if runs is None else runs[:, SETTINGS]

    @property
    def is_whole(self) -> bool:
        """False if genes without this result were concatenated to those with it."""
        return not np.isnan(self._stamps).any()

    def warn_if_mixed(self) -> None:
        """Say so if some genes are from a run that `settings` does not describe."""
        if np.any(self._stamps != loaded(self._entry.get("origin"))):
            warn(
                f"These genes come from runs of pkf.tl.{self.tool} that differ, and all are "
                f"described as the first run's. Run pkf.tl.{self.tool} again."
            )
