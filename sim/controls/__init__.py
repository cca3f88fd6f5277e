"""Variants that are broken on purpose, to show that the checks can see a leak."""
