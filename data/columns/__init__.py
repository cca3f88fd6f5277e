"""Rows to ratings: headings, roles, ids and scales."""
