"""The one reader of CSV, TSV and .xlsx files, as people save them."""

from epiopt.formats.tables.labelled import read_labels, read_matrix, read_vector
from epiopt.formats.tables.table import Table, read_table

__all__ = ["Table", "read_labels", "read_matrix", "read_table", "read_vector"]
