"""The one reader of users' tables."""

from geocrust.io.tables.format import Csv
from geocrust.io.tables.table import Table, read_table

__all__ = ["Csv", "Table", "read_table"]
