"""Plug-ins: a reader for `phe`, a reader for SEAL, and the hooks for any other scheme."""
