"""A grid of `run`, `accuracy` and `security` jobs, on this machine or on a cluster."""
