"""Protocols from outside the package. `harness.plugins` is their public face."""
