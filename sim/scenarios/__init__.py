"""The inputs of a study: shapes, rows and twin models."""
