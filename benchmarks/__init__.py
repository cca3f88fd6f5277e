"""Timed comparisons. They run from a checkout, and are no part of the package or of its tests."""
