"""Bytes to rows: encodings, archives, delimited text, workbooks and Parquet."""
