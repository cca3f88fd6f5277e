"""`cryptorec-plus`: a more accurate model for the same protocols."""
