"""The records and screens of `serve` and `keys`."""
