"""The one reader of tables, for edge lists, contacts and case data: files as people save them, and DataFrames."""

from symepi.tables.columns import Column
from symepi.tables.dates import Times
from symepi.tables.table import DataTable, read_table

__all__ = ["Column", "DataTable", "Times", "read_table"]
