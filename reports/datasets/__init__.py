"""The records and screens of `data`."""
