"""Recommendation models in the clear: training, re-training and fixed point."""
