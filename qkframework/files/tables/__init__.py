"""Tables of numbers in delimited text, as instruments, scripts and spreadsheets save them."""

from qkframework.files.tables.reading import read_table
from qkframework.files.tables.table import Table

__all__ = ["Table", "read_table"]
