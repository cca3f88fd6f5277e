"""The work behind `run`, `costs`, `claims`, `accuracy`, `security` and `sweep`."""
