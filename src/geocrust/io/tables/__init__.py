"""The one reader of users' tables."""

from geocrust.io.tables.table import Table, read_table

__all__ = ["Table", "read_table"]
