"""Files in and out: problem files, tables, and output folders."""
