"""The work behind `train`, `serve` and `query`."""
