"""Broken variants that the distinguishers must catch."""
