"""Launching the two parties, and measuring them."""
