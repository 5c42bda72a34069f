"""The stored format: the only folder that knows where results live in an AnnData."""

from pkf._store._copies import detach, make_writable, sharing
from pkf._store._fields import FIELDS, REASONS, STATUSES, with_bounds
from pkf._store._layers import make_layers, wants_layers
from pkf._store._measurements import (
    read_log_measurements,
    read_measurements,
    stored_effects,
    stored_ratio,
    stored_strata,
)
from pkf._store._origin import Entry, checksum
from pkf._store._result import Result
from pkf._store._tool_result import ToolResult
from pkf._store._writing import (
    check_key,
    of_all,
    side_by_side,
    write_both,
    write_filter,
    write_tool,
)

__all__ = [
    "FIELDS",
    "REASONS",
    "STATUSES",
    "Entry",
    "Result",
    "ToolResult",
    "check_key",
    "checksum",
    "detach",
    "make_layers",
    "make_writable",
    "of_all",
    "read_log_measurements",
    "read_measurements",
    "sharing",
    "side_by_side",
    "stored_effects",
    "stored_ratio",
    "stored_strata",
    "wants_layers",
    "with_bounds",
    "write_both",
    "write_filter",
    "write_tool",
]
