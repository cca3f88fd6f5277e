"""The algorithms as the paper wrote them, timed here and projected to full size."""
