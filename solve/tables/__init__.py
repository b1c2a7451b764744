"""The one reader of CSV, TSV and .xlsx files, as people save them."""

from epiopt.tables.labelled import read_labels, read_matrix, read_vector
from epiopt.tables.table import Table, read_table

__all__ = ["Table", "read_labels", "read_matrix", "read_table", "read_vector"]
