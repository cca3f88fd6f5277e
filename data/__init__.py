"""Ratings in: readers, named datasets, splits and synthetic stand-ins."""
