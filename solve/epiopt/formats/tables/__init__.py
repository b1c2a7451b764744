"""The one reader of CSV, TSV and .xlsx files, as people save them.

A row with data in it is used, or refused, or named in a note.
"""

from epiopt.formats.tables.labelled import read_labels, read_long, read_vector
from epiopt.formats.tables.matrix import read_matrix
from epiopt.formats.tables.query import Query
from epiopt.formats.tables.series import Readings, read_series
from epiopt.formats.tables.table import Table, read_table

__all__ = [
    "Query",
    "Readings",
    "Table",
    "read_labels",
    "read_long",
    "read_matrix",
    "read_series",
    "read_table",
    "read_vector",
]
