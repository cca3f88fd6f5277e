"""The default effort. `--help` shows it, so this imports nothing."""

TRIALS, FULL_SIZE_TRIALS = 36, 2
QUERIES, FULL_SIZE_QUERIES = 1024, 256
SMALL_DIM = 16
ITERATIONS = 2
"""From the second step on, one feeds the next. Four would take far longer."""
