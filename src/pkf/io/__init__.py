"""Read the tables that bulk data come in."""

from pkf.io._read_table import read_table

__all__ = ["read_table"]
