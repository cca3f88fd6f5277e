"""Bytes to rows: encodings, archives, delimited text, JSON, workbooks and Parquet."""
