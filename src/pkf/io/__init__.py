"""Read the tables that bulk data come in."""

from pkf.io._read_table import read_table
from pkf.io._roles import has_role as has_role
from pkf.io._samples._name_times import UnclearNamesError as UnclearNamesError
from pkf.io._samples._obs import column_for as column_for

__all__ = ["read_table"]
