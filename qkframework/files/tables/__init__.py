"""Tables of numbers, as instruments, scripts and spreadsheets save them.

The reader keeps five rules. A setting is never a header. Names match the columns one for one. An axis looks like an
axis. Whatever is left out is counted. Where two readings remain, it asks for one by name.
"""

from qkframework.files.tables.reading import name_of, read_scans, read_table
from qkframework.files.tables.table import Table

__all__ = ["Table", "name_of", "read_scans", "read_table"]
