"""The study behind `accuracy`. It runs in the clear, as cells that are cached one by one."""
