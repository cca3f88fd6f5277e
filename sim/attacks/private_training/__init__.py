"""The audit of private training, and the broken variants that it must catch."""
