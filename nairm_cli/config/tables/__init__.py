"""Tables of numbers, as spreadsheets, pandas, R, NumPy and MATLAB save them.

delimited and arrays turn a file into a Table, and labels says what a column's name means. state takes one
state from a Table, and series a function of time, which misreadings checks.
"""

from nairm_cli.config.tables.files import read_table
from nairm_cli.config.tables.series import Series, read_series
from nairm_cli.config.tables.table import Table

__all__ = ["Series", "Table", "read_series", "read_table"]
