"""The emulated latency against its projection, and the harness's own overhead."""
