"""Read the tables that bulk data come in."""

from pkf.io._draft import draft_sheet as draft_sheet
from pkf.io._read_table import read_table
from pkf.io._read_table import read_with as read_with
from pkf.io._roles import has_role as has_role
from pkf.io._samples._obs import column_for as column_for

__all__ = ["read_table"]
