"""Child processes, worker pools, and the two programs of a metered run."""
